"""Puts together what is known of a start."""

import math
from statistics import fmean

from drivetrain.block import LOAD_CHANNELS
from drivetrain.operation.episodes.run_up import (
    SHAFTS,
    Point,
    find_exchange_pct,
    find_hump,
    find_resonance,
    find_run_up_s,
)
from drivetrain.operation.episodes.start import RING_DOWN_S, STEADY_MEAN_S, StartEpisode
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Outcome, ShaftStart, Shock, StartReport
from drivetrain.operation.state.onset import CREEPING, LOADED_PCT, RUNNING
from drivetrain.operation.state.starter_events import EventLog


def report_start(watch: StartEpisode, ratings: Ratings, hints: EventLog) -> StartReport:
    shafts = {
        name: _shaft_start(watch, shaft, ratings, hints)
        for shaft, name in enumerate(SHAFTS)
        if any(point.means[shaft] >= 0 for point in watch.points)
    }
    # A gauge that stays at zero through a start is dead, and its peaks would pass for a gentle start.
    shafts = {name: shaft for name, shaft in shafts.items() if _carried_load(watch, SHAFTS.index(name))}
    lead = shafts.get("pinion") or shafts.get("motor") or ShaftStart(None, (), None, None)
    switch_on = lead.switch_on
    short_circuit = max(lead.short_circuits, key=lambda shock: shock.peak_pct, default=None)
    last_cut_s = lead.short_circuits[-1].after_s if lead.short_circuits else None
    velocity = max((point.velocity for point in watch.points if abs(point.velocity) >= CREEPING), key=abs, default=0)
    run_up_s = None
    if watch.steady_s is not None:
        run_up_s = find_run_up_s(watch.points, watch.steady_s)
        run_up_s = last_cut_s if run_up_s is None else run_up_s
    return StartReport(
        time=watch.time,
        outcome=watch.outcome,
        direction=None if not velocity else "forward" if velocity > 0 else "reverse",
        switch_on_peak_pct=switch_on.peak_pct if switch_on else None,
        switch_on_rise_ms=switch_on.rise_ms if switch_on else None,
        short_circuit_peak_pct=short_circuit.peak_pct if short_circuit else None,
        short_circuit_rise_ms=short_circuit.rise_ms if short_circuit else None,
        at_least=any(shock.at_least for shock in (switch_on, short_circuit) if shock),
        steady_mean_pct=lead.steady_mean_pct,
        run_up_s=run_up_s,
        resonance=find_resonance(_between_shocks(watch)),
        torque_exchange_pct=find_exchange_pct(watch.points, last_cut_s) if ratings.dual and last_cut_s else None,
        rolled_back=not watch.quick_restart and _rolled_back(watch.points, velocity),
        quick_restart=watch.quick_restart,
        standstill_h=watch.stood.standstill_h,
        unbarred_h=watch.stood.unbarred_h,
        standstill_at_least=watch.stood.at_least,
        shafts=shafts,
    )


def outcome_when_cut_off(watch: StartEpisode) -> Outcome:
    """For a start whose drive let go before it was seen to run steadily."""
    speeds = [abs(point.velocity) for point in watch.points if not math.isnan(point.velocity)]
    if speeds:
        return "completed" if max(speeds) >= 0.98 else "failed"
    # A charge that rocks afterwards loads the shafts too, but less.
    driven_s = max((point.after_s for point in watch.points if point.mean > 50), default=0.0)
    return "failed" if driven_s < 15 else "unknown"


def _carried_load(watch: StartEpisode, shaft: int) -> bool:
    return any(point.highs[shaft] > LOADED_PCT for point in watch.points)


def _shaft_start(watch: StartEpisode, shaft: int, ratings: Ratings, hints: EventLog) -> ShaftStart:
    cuts = [shock for shocks in watch.short_circuits if (shock := shocks[shaft])]
    for time, _ in hints.between(watch.time + 1, watch.time + watch.points[-1].after_s - 1, "short_circuit"):
        # The starter knows of a short circuit that was too gentle to stand out.
        near = [p for p in watch.points if -0.3 <= p.after_s - (time - watch.time) <= 1 and p.highs[shaft] >= 0]
        if near and all(abs(watch.time + cut.after_s - time) > 2 for cut in cuts):
            top = max(near, key=lambda point: point.highs[shaft])
            clipped = hints.clipped(LOAD_CHANNELS[shaft], time - 1, time + 1)
            cuts.append(Shock(round(top.after_s, 3), round(top.highs[shaft], 2), None, None, clipped))
    from_s = watch.steady_mean_from_s
    steady = [p for p in watch.points if 0 <= p.after_s - from_s < STEADY_MEAN_S and p.means[shaft] > LOADED_PCT]
    long_enough = steady and steady[-1].after_s - from_s >= 2
    return ShaftStart(
        watch.switch_on[shaft] if watch.switch_on else None,
        tuple(sorted(cuts, key=lambda shock: shock.after_s)),
        None if watch.quick_restart or math.isnan(ratings.mill_deg_per_s) else find_hump(_lifting(watch), shaft),
        round(fmean(point.means[shaft] for point in steady), 2) if long_enough else None,
    )


def _between_shocks(watch: StartEpisode) -> list[Point]:
    shocks_s = [shock.after_s for shocks in watch.short_circuits for shock in shocks if shock]
    end_s = math.inf if watch.steady_s is None else watch.steady_s
    return [
        point
        for point in watch.points
        if watch.top_s + 1 <= point.after_s < end_s
        and point.mean > LOADED_PCT
        and not any(-0.3 <= point.after_s - shock_s <= RING_DOWN_S for shock_s in shocks_s)
    ]


def _lifting(watch: StartEpisode) -> list[Point]:
    """Without a speed to give the angle, the charge is taken to be lifted within 25 s."""
    return [point for point in _between_shocks(watch) if point.after_s < 25 or not math.isnan(point.angle_deg)]


def _rolled_back(points: list[Point], top_velocity: float) -> bool:
    """The mill turned against its final direction, or the drive let go and took hold again, before it ran up."""
    if top_velocity:
        top = next(n for n, point in enumerate(points) if point.velocity == top_velocity)
        if any(point.velocity * math.copysign(1, top_velocity) < -2 * CREEPING for point in points[:top]):
            return True
    loaded_s = [point.after_s for point in points if point.mean > LOADED_PCT and not abs(point.velocity) > 2 * RUNNING]
    slack_s = [point.after_s for point in points if point.mean < LOADED_PCT / 2]
    return bool(loaded_s) and sum(loaded_s[0] < after_s < loaded_s[-1] for after_s in slack_s) >= 5
