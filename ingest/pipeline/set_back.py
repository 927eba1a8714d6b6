"""Takes a wrong time out of a checkpoint, once it is known to have been ahead.

Many stages remember the newest time that they have seen, and pass over whatever is older. This is the one list of
them. Each function brings whatever is later than `limit` back to `time`, or forgets it. Nothing that has been counted
changes.
"""

from drivetrain.fatigue import usage
from drivetrain.fatigue.ledger import WEEK_S
from drivetrain.health.status import Cause
from drivetrain.operation.plant_signals import PlantState
from drivetrain.operation.state.history import Standstill
from ingest.pipeline.checkpoint import DriveState, MillState
from ingest.pipeline.stages.sender_clock import TopicKind

# More recent use than this is worth keeping, even under the wrong weeks.
_LEAST_PATTERN_S = 86_400.0


def set_mill_back(state: MillState, time: float, limit: float) -> None:
    """For the server's clock, which has let times through that now lie in the future."""
    for drive in state.drives.values():
        for kind in ("values", "events"):
            set_drive_back(drive, kind, time, limit)
        for source in drive.clock.sources.values():
            if source.newest > limit and source.kind != "samples":
                source.newest, source.jump_messages = time, 0
    set_events_back(state, time, limit)


def set_events_back(state: MillState, time: float, limit: float) -> None:
    """For what the mill as a whole remembers of its starter."""
    state.tags.update({key: (time, value) for key, (then, value) in state.tags.items() if then > limit})
    if (state.starts.standing_since or 0.0) > limit:
        state.starts.standing_since = time


def set_drive_back(state: DriveState, kind: TopicKind, time: float, limit: float) -> None:
    """For one of a drive's topics. The order of samples is set back by its own stage."""
    {"samples": _samples, "values": _values, "events": _events}[kind](state, time, limit)
    _plant(state.operation.plant, time, limit)
    totals, arrivals = state.totals, state.health.arrivals
    if (totals.latest or 0.0) > limit:
        totals.latest = time
    if (totals.state_since or 0.0) > limit:
        totals.state_since = time
    if arrivals.clock > limit:
        arrivals.clock = time
    for causes in state.health.causes.values():
        earlier: dict[Cause, float] = {cause: time for cause, since in causes.items() if since > limit}
        causes.update(earlier)


def _samples(state: DriveState, time: float, limit: float) -> None:
    _standstill(state.operation.sampled.machine.standstill, time, limit)
    book = state.counting.book
    if book.latest_week > limit // WEEK_S and usage.sampled_s(book.weeks.sum(axis=0)) < _LEAST_PATTERN_S:
        book.latest_week, book.weeks[:] = int(time // WEEK_S), 0
    if book.ledgers and (book.ledgers[-1].until or 0.0) > limit:
        book.ledgers[-1].until = time
    # Slow channels may come as samples, too.
    _readings(state, limit)


def _values(state: DriveState, time: float, limit: float) -> None:
    _readings(state, limit)
    operation = state.operation
    for held in state.readings.held:
        held.time = time if held.time > limit else held.time
    state.readings.held.sort(key=lambda held: held.time)
    for arrival in state.health.arrivals.channels.values():
        if not arrival.is_sampled and max(arrival.time, arrival.message_time or 0.0) > limit:
            arrival.time, arrival.message_time = time, None
    for values in state.health.quarantine.cross_check.speed_values.values():
        values[:] = [value for value in values if value.time <= limit]
    operation.speeds[:] = [speed for speed in operation.speeds if speed.time <= limit]
    if operation.value_history.until > limit:
        operation.value_history.add(time, operation.value_machine.state)
        operation.value_history.until = time
        operation.value_machine.since = min(operation.value_machine.since, time)
    _standstill(operation.value_machine.standstill, time, limit)
    holding = state.holding
    holding.stated = {name: stated for name, stated in holding.stated.items() if stated <= limit}
    if holding.until > limit:
        holding.until = time
        for own in holding.channels.values():
            own.changed, own.heard = min(own.changed, time), min(own.heard, time)


def _readings(state: DriveState, limit: float) -> None:
    newest = state.readings.newest
    for name in [name for name, reading in newest.items() if reading.time > limit]:
        del newest[name]
    for station in state.models.stations.values():
        if station.time > limit:
            station.time = 0.0


def _events(state: DriveState, time: float, limit: float) -> None:
    events = state.operation.events.events
    if wrong := [event for event in events if event.time > limit]:
        # The last of them still tells how things stand.
        events[:] = sorted([*(each for each in events if each.time <= limit), wrong[-1]._replace(time=time)])
    alignment = state.alignment
    alignment.alignments = sorted({time if each > limit else each for each in alignment.alignments})
    if (alignment.aligned_at or 0.0) > limit:
        alignment.aligned_at = time


def _plant(plant: PlantState, time: float, limit: float) -> None:
    for history in (plant.power, plant.run_bit):
        if history.periods and history.periods[-1].since > limit:
            history.add(time, history.periods[-1].state)
    if plant.power.until > limit:
        plant.power.until = time
        # Which of the two is the later tells whether the motor runs.
        runs = plant.high_at > plant.low_at
        plant.high_at, plant.low_at = min(plant.high_at, time - (not runs)), min(plant.low_at, time - runs)
    for name in ("fell_at", "followed_until", "turned_at", "seen_standing_since", "standing_since"):
        if (getattr(plant, name) or 0.0) > limit:
            setattr(plant, name, time)


def _standstill(standstill: Standstill, time: float, limit: float) -> None:
    if (standstill.run_ended or 0.0) > limit:
        standstill.run_ended = time
    if (standstill.barring_ended or 0.0) > limit:
        standstill.barring_ended = time
