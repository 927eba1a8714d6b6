"""Gives the trends of a simulated history their slow changes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivetrain.arrays import Floats
from service.demo.history import STOPS, Change, Plan

LOADS = ("pinion_torque", "motor_torque", "torque_mean", "shaft_power")
BENDING = ("bending_range", "pinion_bending")
TEMPERATURES = ("pinion_temp_de", "pinion_temp_nde", "feed_trunnion_temp_inner", "feed_trunnion_temp_outer")


def wandering(hours: int, seed: int) -> Floats:
    """About ±1, and smooth over some hours."""
    noise, weights = np.random.default_rng(seed).normal(size=hours + 11), np.hanning(12)
    return np.convolve(noise, weights / np.linalg.norm(weights), "valid")


def with_daily_life(plan: Plan, seed: int) -> Plan:
    """The load follows the ore, and the temperatures the time of day."""
    load, bending, delta_t = (wandering(len(plan.doing), 3 * seed + each) for each in range(3))
    day = 2.5 * np.sin(2 * np.pi * (plan.hours / 86_400 - 0.3))
    for names, change in (
        (LOADS, Change(1 + 0.025 * load)),
        (BENDING, Change(1 + 0.008 * bending)),
        (("pinion_oscillation", "motor_oscillation"), Change(1 + 0.04 * load)),
        (TEMPERATURES, Change(offset=day)),
        (("pinion_temp_de", "delta_t"), Change(offset=0.15 * delta_t * plan.is_running)),
    ):
        plan = plan.changed(names, change)
    return plan


def with_bending(plan: Plan, ranges_mpa: Floats, levels_mpa: Sequence[float]) -> Plan:
    """Each hour's fatigue is that of the episode with the nearest level, and its trend is scaled to the range."""
    nearest = np.abs(np.log(ranges_mpa[:, None] / levels_mpa)).argmin(axis=1)
    return replace(plan, episodes=nearest).changed(BENDING, Change(ranges_mpa / np.array(levels_mpa)[nearest]))


def with_delta_t(plan: Plan, more_k: Floats) -> Plan:
    return plan.changed(("pinion_temp_de", "delta_t"), Change(offset=more_k * plan.is_running))


def drift(plan: Plan, *points: tuple[float, float]) -> Floats:
    """For each hour, the value between points of (days before the end, value)."""
    days, values = zip(*points, strict=True)
    return np.asarray(np.interp((plan.hours - plan.until) / 86_400, np.negative(days), values))


def stop_near(plan: Plan, days_before: float) -> int:
    """The hour of the stop that is nearest to that day."""
    stops = np.flatnonzero(plan.doing == STOPS)
    return int(stops[np.abs(plan.hours[stops] - plan.until + 86_400 * days_before).argmin()])
