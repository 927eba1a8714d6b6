"""Mills drawn at random: peaks and oscillation from the published survey, and all that is unsure from wide ranges."""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from drivetrain.description import Mill
from drivetrain.signals.scaling import USUAL_BENDING_MPA
from drivetrain.simulation.behaviour import Behaviour, healthy, surveyed
from drivetrain.simulation.dynamics.filters import FilterKind
from drivetrain.simulation.dynamics.instruments import Instruments
from drivetrain.simulation.dynamics.machine import Machine

LOGGING_RATES_HZ = (200, 250, 400, 500, 600, 800, 1000, 1200, 2000, 2400)


@dataclass(frozen=True, slots=True)
class Specimen:
    """One mill, how it is run and how it is measured. It has no radio errors, damaged teeth or failed starts."""

    behaviour: Behaviour
    machine: Machine
    instruments: Instruments
    rate_hz: float


def draw(mill: Mill, rng: np.random.Generator, *, is_healthy: bool = False, is_locked: bool = False) -> Specimen:
    """A mill like those of the survey, which should mostly alarm, or one whose loads are all within the limits."""
    machine = _machine(rng, is_gentle=is_healthy or mill.starter == "e-lrs")
    behaviour = _behaviour(mill, machine, rng, is_healthy)
    drop_deg = rng.uniform(95, 170)
    if is_locked:
        # It is the same charge, so nothing before its usual cascade gives it away.
        weight_pct = (behaviour.hump_pct - machine.friction_pct) / math.sin(math.radians(behaviour.cascade_deg))
        behaviour = replace(behaviour, cascade_deg=drop_deg, hump_pct=weight_pct + machine.friction_pct)
    return Specimen(behaviour, machine, _instruments(rng, behaviour), float(rng.choice(LOGGING_RATES_HZ)))


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _sometimes(rng: np.random.Generator, chance: float, low: float, high: float) -> float:
    return rng.uniform(low, high) * (rng.random() < chance)


def _machine(rng: np.random.Generator, is_gentle: bool) -> Machine:
    motor_s = _spread(rng, 0.8, 5)
    return Machine(
        motor_inertia_s=motor_s,
        reducer_inertia_s=motor_s * _spread(rng, 0.08, 0.3),
        mill_inertia_s=_spread(rng, max(1.0, 0.6 * motor_s), min(12.0, 5 * motor_s)),
        natural_hz=_spread(rng, 8, 22),
        damping_ratio=_spread(rng, 0.015, 0.08),
        stiffness_ratio=_spread(rng, 1.5, 6),
        backlash_pct=_spread(rng, 10, 250),
        backlash_open=rng.random(),
        friction_pct=_spread(rng, 2, 10),
        drag_pct=_spread(rng, 2, 12),
        rated_slip_pct=_spread(rng, 0.7, 2),
        breakdown_pct=rng.uniform(220, 320),
        torque_lag_ms=_spread(rng, 2, 8),
        mains_hz=float(rng.choice((50, 60))),
        mains_transient=rng.uniform(0.4, 1.5),
        transient_s=_spread(rng, 0.04, 0.3),
        electrode_curve=rng.uniform(1, 2.2),
        lifting_margin=rng.uniform(1.05, 1.3 if is_gentle else 1.9),
        brush_lag_s=_spread(rng, 0.05, 1.5),
        loosening_deg=_spread(rng, 2, 15),
        slump_deg=_spread(rng, 8, 35),
        landing_pct=_spread(rng, 50, 400),
        liner_weight=_spread(rng, 1, 6),
        run_out_weight=_spread(rng, 0.3, 4),
        girth_weight=_spread(rng, 0.2, 2),
        tooth_impact_ms=_spread(rng, 3, 20),
        bending_load_share=rng.uniform(0.1, 0.9),
        bending_harmonics=rng.uniform(0, 0.2),
    )


def _behaviour(mill: Mill, machine: Machine, rng: np.random.Generator, is_healthy: bool) -> Behaviour:
    behaviour, usual, is_vsd = surveyed(mill, rng), healthy(mill.starter), mill.starter == "vsd"
    if is_healthy:
        pinion_pct = rng.uniform(6, 18)
        behaviour = replace(
            behaviour,
            switch_on_pct=usual.switch_on_pct * rng.uniform(0.7, 1),
            other_switch_on_pct=usual.switch_on_pct * rng.uniform(0.7, 1),
            short_circuit_pct=behaviour.steady_pct / 100 * rng.uniform(112, usual.short_circuit_pct),
            other_short_circuit_pct=None,
            pinion_oscillation_pct=pinion_pct,
            motor_oscillation_pct=pinion_pct * rng.uniform(1, 1.5),
        )
    # Only a converter lets a mill run slowly, and so with a light load.
    fill = rng.uniform(0.35, 1) if is_vsd and rng.random() < 0.4 else 1.0
    noise_pct = _spread(rng, 0.05, 2)
    return replace(
        behaviour,
        switch_on_pct=behaviour.switch_on_pct * (rng.uniform(0.1, 1) if is_vsd else 1),
        run_up_s=max(
            usual.run_up_s * _spread(rng, 0.5, 1.6), (1.5 if mill.starter == "clutch" else 4) * machine.inertia_s
        ),
        roll_back=bool(mill.starter == "e-lrs" and rng.random() < 0.5),
        reverse=bool(rng.random() < 0.3),
        steady_pct=fill * behaviour.steady_pct,
        hump_pct=fill * behaviour.steady_pct * rng.uniform(1.03, 1.3),
        pinion_oscillation_pct=fill * behaviour.pinion_oscillation_pct,
        motor_oscillation_pct=fill * behaviour.motor_oscillation_pct,
        speed_pct=rng.uniform(60, 100) if is_vsd else 100.0,
        speed_ramp_pct_per_s=_spread(rng, 0.3, 8),
        load_difference_pct=rng.uniform(-6, 6),
        bending_range_mpa=rng.uniform(8, 28 if is_healthy else 45),
        resonance_hz=machine.natural_hz,
        run_out_pct=_sometimes(rng, 0.0 if is_healthy else 0.15, 0, 12),
        delta_t_k=rng.uniform(-4.5, 4.5),
        barring_peak_pct=len(mill.drives) * behaviour.hump_pct * rng.uniform(0.55, 1),
        barring_speed_pct=_spread(rng, 0.6, 3),
        barring_loads_motor=bool(rng.random() < 0.5),
        barring_ends=("lowered", "held", "released")[rng.integers(3)],
        noise_pct=noise_pct,
        bending_noise_mpa=noise_pct / 100 * USUAL_BENDING_MPA,
        zero_offset_pct=_sometimes(rng, 0.5, -2, 2),
    )


def _instruments(rng: np.random.Generator, behaviour: Behaviour) -> Instruments:
    """A third have the published telemetry. The range is set so that the expected peaks fit."""
    highest_pct = max(behaviour.switch_on_pct, behaviour.other_switch_on_pct or 0, behaviour.short_circuit_pct)
    published = Instruments(
        torque_full_scale_pct=max(_spread(rng, 400, 1000), 1.5 * highest_pct),
        bending_full_scale_mpa=_spread(rng, 150, 500),
        gauge_noise_share=rng.random(),
        hum_pct=_sometimes(rng, 0.4, 0, 1),
        drift_pct_per_h=_sometimes(rng, 0.5, 0, 3),
        cross_talk_pct=_sometimes(rng, 0.6, -4, 4),
        hum_hz=float(rng.choice((50, 60))) + rng.uniform(-0.1, 0.1),
        speed_is_signed=bool(rng.random() < 0.5),
        speed_lag_s=_sometimes(rng, 0.6, 0.01, 0.3),
        speed_noise_pct=_spread(rng, 0.01, 0.5),
        reflector_error=rng.uniform(0, 0.08),
        reflector_width=rng.uniform(0.15, 0.5),
    )
    other = replace(
        published,
        link_hz=int(rng.choice((1276, 2552))),
        bits=int(rng.choice((12, 14, 16))),
        slew_v_per_ms=_spread(rng, 3, 50),
        filter_kind=get_args(FilterKind)[rng.integers(3)],
        filter_order=int(rng.choice((1, 2, 2, 3, 4, 4, 6, 8))),
        cutoff_hz=_spread(rng, 80, 500),
        delay_ms=rng.uniform(0, 10),
    )
    return published if rng.random() < 1 / 3 else other
