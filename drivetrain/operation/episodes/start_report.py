"""Puts together the report of a start from what its episode has measured. All limits here are chosen."""

import math
from statistics import fmean

from drivetrain.block import LOAD_CHANNELS, MOTOR_TORQUE, PINION_TORQUE
from drivetrain.description.parts import Side
from drivetrain.operation.episodes.run_up import (
    Point,
    find_exchange_pct,
    find_hump,
    find_resonance,
    find_run_up_s,
)
from drivetrain.operation.episodes.start import RING_DOWN_S, STEADY_MEAN_S, SWITCH_ON_RINGS_S, StartEpisode
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Outcome, ShaftStart, Shock, StartReport
from drivetrain.operation.state.starter_events import CLIP_LEAD_S, EventLog
from drivetrain.operation.ticks import CREEPING_SPEED, LOADED_PCT, RUNNING_SPEED

_SHAFTS: dict[Side, int] = {"motor": MOTOR_TORQUE, "pinion": PINION_TORQUE}
_LEAST_STEADY_MEAN_S = 2  # A shorter mean would be that of the ripple.
_SHOCK_RISE_S = 0.3  # The torque may begin to rise this long before a short circuit's time.
_LIFTED_WITHIN_S = 25  # Without a speed to give the angle, the charge is taken to be lifted by then.

# A start that was cut off.
_COMPLETED_SPEED = 0.98  # It had run up if it reached this speed.
_DRIVEN_PCT = 50  # Without a speed: a charge that rocks afterwards loads the shafts too, but less...
_SHORTEST_RUN_UP_S = 15  # ...and no mill runs up in less.

# A `short_circuit` event.
_EVENT_MARGIN_S = 1  # Its peak comes within this long. So near the start's ends, it is not looked for.
_SAME_SHORT_CIRCUIT_S = 2  # A shock this near it is the one that it reports.

# A roll-back.
_BACKWARD_SPEED = 2 * CREEPING_SPEED  # Clear of the sensor's zero error.
_EARLY_SPEED = 2 * RUNNING_SPEED  # A mill that turns faster is past rolling back.
_LET_GO_PCT, _LET_GO_TICKS = LOADED_PCT / 2, 5  # Less torque for half a second is no mere ringing.


def report_start(start: StartEpisode, ratings: Ratings, events: EventLog) -> StartReport:
    """The report of a start, as far as it has got."""
    shafts = {
        name: _shaft_start(start, shaft, ratings, events)
        for name, shaft in _SHAFTS.items()
        if _carried_load(start, shaft)
    }
    lead = shafts.get("pinion") or shafts.get("motor") or ShaftStart(None, (), None, None)
    switch_on = lead.switch_on
    short_circuit = max(lead.short_circuits, key=lambda shock: shock.peak_pct, default=None)
    last_short_circuit_s = lead.short_circuits[-1].after_s if lead.short_circuits else None
    velocity = max(
        (point.velocity for point in start.points if abs(point.velocity) >= CREEPING_SPEED), key=abs, default=0
    )
    run_up_s = None
    if start.steady_s is not None:
        run_up_s = find_run_up_s(start.points, start.steady_s)
        run_up_s = last_short_circuit_s if run_up_s is None else run_up_s
    return StartReport(
        time=start.time,
        outcome=start.outcome,
        direction=None if not velocity else "forward" if velocity > 0 else "reverse",
        switch_on_peak_pct=switch_on.peak_pct if switch_on else None,
        switch_on_rise_ms=switch_on.rise_ms if switch_on else None,
        short_circuit_peak_pct=short_circuit.peak_pct if short_circuit else None,
        short_circuit_rise_ms=short_circuit.rise_ms if short_circuit else None,
        at_least=any(shock.at_least for shock in (switch_on, short_circuit) if shock),
        steady_mean_pct=lead.steady_mean_pct,
        run_up_s=run_up_s,
        resonance=find_resonance(_between_shocks(start)),
        torque_exchange_pct=find_exchange_pct(start.points, last_short_circuit_s)
        if ratings.dual and last_short_circuit_s
        else None,
        rolled_back=not start.quick_restart and _rolled_back(start.points, velocity),
        charge=start.charge.verdict,
        quick_restart=start.quick_restart,
        standstill_h=start.standstill.standstill_h,
        unbarred_h=start.standstill.unbarred_h,
        standstill_at_least=start.standstill.at_least,
        shafts=shafts,
    )


def outcome_when_cut_off(start: StartEpisode) -> Outcome:
    """The outcome of a start whose drive let go before it was seen to run steadily."""
    speeds = [abs(point.velocity) for point in start.points if not math.isnan(point.velocity)]
    if speeds:
        return "completed" if max(speeds) >= _COMPLETED_SPEED else "failed"
    driven_s = max((point.after_s for point in start.points if point.mean_pct > _DRIVEN_PCT), default=0.0)
    return "failed" if driven_s < _SHORTEST_RUN_UP_S else "unknown"


def _carried_load(start: StartEpisode, shaft: int) -> bool:
    """A gauge that stays at zero through a start is dead, and its peaks would pass for a gentle start."""
    return any(point.highs_pct[shaft] > LOADED_PCT for point in start.points)


def _short_circuits(start: StartEpisode, shaft: int, events: EventLog) -> tuple[Shock, ...]:
    """Those that stood out of the torque, and those too gentle for that which the starter reported."""
    shocks = [shock for by_shaft in start.short_circuits if (shock := by_shaft[shaft])]
    end = start.time + start.points[-1].after_s
    for time, _ in events.between(start.time + _EVENT_MARGIN_S, end - _EVENT_MARGIN_S, "short_circuit"):
        near = [
            point
            for point in start.points
            if -_SHOCK_RISE_S <= point.after_s - (time - start.time) <= _EVENT_MARGIN_S
            and not math.isnan(point.highs_pct[shaft])
        ]
        if near and all(abs(start.time + shock.after_s - time) > _SAME_SHORT_CIRCUIT_S for shock in shocks):
            top = max(near, key=lambda point: point.highs_pct[shaft])
            clipped = events.clipped(LOAD_CHANNELS[shaft], time - CLIP_LEAD_S, time + _EVENT_MARGIN_S)
            shocks.append(Shock(round(top.after_s, 3), round(top.highs_pct[shaft], 2), None, None, clipped))
    return tuple(sorted(shocks, key=lambda shock: shock.after_s))


def _shaft_start(start: StartEpisode, shaft: int, ratings: Ratings, events: EventLog) -> ShaftStart:
    from_s = start.steady_mean_from_s
    steady = [p for p in start.points if 0 <= p.after_s - from_s < STEADY_MEAN_S and p.means_pct[shaft] > LOADED_PCT]
    long_enough = steady and steady[-1].after_s - from_s >= _LEAST_STEADY_MEAN_S
    return ShaftStart(
        start.switch_on[shaft] if start.switch_on else None,
        _short_circuits(start, shaft, events),
        None if start.quick_restart or math.isnan(ratings.mill_deg_per_s) else find_hump(_lifting(start), shaft),
        round(fmean(point.means_pct[shaft] for point in steady), 2) if long_enough else None,
    )


def _between_shocks(start: StartEpisode) -> list[Point]:
    shocks_s = [shock.after_s for shocks in start.short_circuits for shock in shocks if shock]
    end_s = math.inf if start.steady_s is None else start.steady_s
    return [
        point
        for point in start.points
        if start.top_s + SWITCH_ON_RINGS_S <= point.after_s < end_s
        and point.mean_pct > LOADED_PCT
        and not any(-_SHOCK_RISE_S <= point.after_s - shock_s <= RING_DOWN_S for shock_s in shocks_s)
    ]


def _lifting(start: StartEpisode) -> list[Point]:
    """The points in which the charge may be lifted."""
    return [
        point for point in _between_shocks(start) if point.after_s < _LIFTED_WITHIN_S or not math.isnan(point.angle_deg)
    ]


def _rolled_back(points: list[Point], top_velocity: float) -> bool:
    """The mill turned against its final direction, or the drive let go and took hold again, before it ran up."""
    if top_velocity:
        top = next(n for n, point in enumerate(points) if point.velocity == top_velocity)
        if any(point.velocity * math.copysign(1, top_velocity) < -_BACKWARD_SPEED for point in points[:top]):
            return True
    early = [point for point in points if math.isnan(point.velocity) or abs(point.velocity) <= _EARLY_SPEED]
    loaded_s = [point.after_s for point in early if point.mean_pct > LOADED_PCT]
    let_go_s = [point.after_s for point in points if point.mean_pct < _LET_GO_PCT]
    return bool(loaded_s) and sum(loaded_s[0] < after_s < loaded_s[-1] for after_s in let_go_s) >= _LET_GO_TICKS
