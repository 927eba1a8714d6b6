"""Makes a checkpoint fit a configuration that something has left, and says which alarms end with it.

What remains then works as if it had been configured so. Ledgers and totals are kept, so whatever comes back goes on
from them.
"""

from collections.abc import Collection

import msgspec

from alarms.engine import Conditions
from alarms.finding import Retired
from alarms.rules import RULES
from drivetrain.description import Mill
from drivetrain.description.channel import TORQUES, channel_type
from drivetrain.fatigue.counting.shaft_kernels import HAS_PINION_GAUGE
from drivetrain.figures import sources_of
from ingest.pipeline.checkpoint import DriveState, MillState
from ingest.pipeline.output import DriveOutput, Output
from ingest.tags import key_of_tag, place_of
from storage.tables.journal import Entry

SHAFT = "pinion_shaft"
# These belong to no drive.
_MILL_RULES = ("load_sharing", "start_count", "start_burst", "unbarred_start")


def retire_mill(name: str, state: MillState, now: float) -> Output:
    """The rows for a mill that has left. They are empty if it has been retired before."""
    out = Output({})
    if not state.retired:
        why = f"{name} has left the configuration"
        state.retired = True
        state.conditions.clear()
        for drive, own in state.drives.items():
            _retire_drive(drive, own, out)
        out.retired.append(Retired(now, why))
        out.entries.append(Entry(now, name, None, "mill_retired", why=f"{why}. Its ledgers and history are kept."))
    return out


def retire_drives(name: str, mill: Mill, state: MillState, out: Output, now: float) -> list[str]:
    """Retire the drives that have left, and take back a mill or drive that has returned. Returns the latter's keys."""
    returned = [drive for drive in mill.drives if drive in state.drives and state.drives[drive].retired]
    if state.retired:
        out.entries.append(Entry(now, name, None, "mill_returned", why=f"{name} is in the configuration again."))
    for drive, own in state.drives.items():
        if drive in returned and not state.retired:
            out.entries.append(Entry(now, name, drive, "drive_returned", why=f"Drive {drive} is configured again."))
        elif drive not in mill.drives and not own.retired:
            why = f"drive {drive} has left the configuration"
            _retire_drive(drive, own, out)
            out.retired.append(Retired(now, why, drive))
            out.entries.append(Entry(now, name, drive, "drive_retired", why=f"{why}. Its ledger and history are kept."))
            _retire_sharing(mill, state, out, Retired(now, why))
        own.retired = drive not in mill.drives
    state.retired = False
    return returned


def _retire_drive(drive: str, state: DriveState, out: Output) -> None:
    state.retired = True
    state.conditions.clear()
    for source in state.clock.sources.values():
        source.behind = None
    out.drives.setdefault(drive, DriveOutput()).status["retired"] = True


def _retire_sharing(mill: Mill, state: MillState, out: Output, retired: Retired) -> None:
    if _lacks("load_sharing", mill, next(iter(mill.drives))):
        _forget(state.conditions, "load_sharing")
        state.sharing.waiting.clear()
        for own in state.drives.values():
            own.rollups.latest.pop("load_sharing", None)
            own.health.quarantine.cross_check.other_drive.clear()
        out.retired.append(msgspec.structs.replace(retired, rule="load_sharing"))


def parts_that_left(mill: Mill, drive: str, state: DriveState) -> list[str]:
    """The channels, the shaft and the trunnions that a drive has lost since this was last asked."""
    parts = _parts_of(mill, drive)
    left, state.parts = sorted(_known_parts(state) - parts), sorted(parts)
    return left


def forget_topics(mill: Mill, drive: str, state: DriveState) -> None:
    """Miss no topic whose channels have all left, and judge no reading of theirs that still waits."""
    channels, silence = mill.drives[drive].channels.keys(), state.silence
    sampled = (state.totals.by_channel.keys() - set(silence.value_channels)) & channels
    remains = {"samples": sampled, "values": channels & set(silence.value_channels)}
    silence.heard[:] = [topic for topic in silence.heard if remains[topic]]
    if not sampled:
        state.clock.sources.pop("samples", None)
    for held in state.readings.held:
        held.values = {name: value for name, value in held.values.items() if name in channels}


def forget_tags(mill: Mill, state: MillState) -> bool:
    """Forget the state tags that have left, so that one which returns tells no old change. Says if there were any."""
    for key in state.delivery.tags_heard.keys() - {key for tag in mill.tags for key in (tag.topic, place_of(tag))}:
        del state.delivery.tags_heard[key]
    for key in state.delivery.sources.keys() - {source.key for source in mill.sources}:
        del state.delivery.sources[key]
    state.delivery.gateways.keep_only(mill.tags)
    left = state.tags.keys() - {key_of_tag(tag) for tag in mill.tags}
    for key in left:
        del state.tags[key]
        state.tags_behind.pop(key, None)
        for drive in state.drives.values():
            drive.clock.sources.pop(key, None)
    return bool(left)


def retire_parts(name: str, mill: Mill, drive: str, left: list[str], state: MillState, out: Output, now: float) -> str:
    """Retire what a drive has lost, with the alarms that rest on it. Returns the reason, for the journal."""
    own = state.drives[drive]
    why = f"{', '.join(left)} {'has' if len(left) == 1 else 'have'} left the configuration"
    out.entries.append(Entry(now, name, drive, "channels_retired", why=f"{why}.", details={"retired": left}))
    ended: list[tuple[str, str | None]] = [("sensor_fault", channel) for channel in left]
    ended += [(rule, None) for rule in RULES if rule not in _MILL_RULES and _lacks(rule, mill, drive)]
    ended += [("trunnion_stress", part.removesuffix("_trunnion")) for part in left if part.endswith("_trunnion")]
    if mill.drives[drive].pinion_shaft and ("fatigue_life", None) in ended:
        # The damage is in the shaft whether or not it is still measured. Only the forecast of its life ends.
        ended.remove(("fatigue_life", None))
    for rule, subject in ended:
        _forget(own.conditions, rule, subject)
        out.retired.append(Retired(now, why, drive, rule, subject))
    _retire_sharing(mill, state, out, Retired(now, why))
    _forget_channels(mill, drive, own, left)
    if _lacks("fatigue_life", mill, drive):
        out.drives[drive].status["life_years"] = None
    if SHAFT in left:
        out.drives[drive].status.update(damage=None, method=None, coverage_pct=None)
    return why


def is_still_judged(mill: Mill, drive: str, state: DriveState, rule: str, facet: str) -> bool:
    """Whether a figure can still come for this facet of an alarm, such as the motor's side of an oscillation."""
    if rule == "trunnion_stress":
        return any(station.key == facet for station in mill.stations_on(drive))
    if rule == "fatigue_life":
        return facet == "damage" or not _lacks(rule, mill, drive)
    if rule == "stale_data":
        return facet in state.silence.heard
    if rule == "clock":
        return facet in state.clock.sources
    return _has_sources(facet, mill.drives[drive].channels)


def _parts_of(mill: Mill, drive: str) -> set[str]:
    stations = mill.stations_on(drive)
    parts = {*mill.drives[drive].channels, *(f"{station.trunnion}_trunnion" for station in stations)}
    return parts | {SHAFT} if mill.drives[drive].pinion_shaft else parts


def _known_parts(state: DriveState) -> set[str]:
    """Older checkpoints do not say what was configured, but show what has been heard."""
    if state.parts is not None:
        return set(state.parts)
    heard = {name for name in (*state.rollups.latest, *state.health.faults) if channel_type(name)}
    return heard | {SHAFT} if state.counting.book.ledgers else heard


def _lacks(rule: str, mill: Mill, drive: str) -> bool:
    return any(need(mill, drive) for need in RULES[rule].needs)


def _has_sources(series: str, channels: Collection[str]) -> bool:
    sources = sources_of(series)
    found = [name in channels for name in sources.channels]
    return any(found) if sources.either else all(found)


def _forget(conditions: Conditions, rule: str, subject: str | None = None) -> None:
    for key in list(conditions):
        if key.partition("/")[0] == rule and subject in (None, key.partition("/")[2]):
            del conditions[key]


def _forget_channels(mill: Mill, drive: str, state: DriveState, left: Collection[str]) -> None:
    """Forget the latest readings and figures of channels that have left."""
    channels, stations = mill.drives[drive].channels, {station.key for station in mill.stations_on(drive)}
    for series in list(state.rollups.latest):
        is_stress = series.startswith("trunnion_stress_")
        if not (series.split("_", 3)[3] in stations if is_stress else _has_sources(series, channels)):
            del state.rollups.latest[series]
    for name in left:
        for memory in (
            state.readings.newest,
            state.holding.stated,
            state.clock.sources,
            state.health.quarantine.empty_since,
        ):
            memory.pop(name, None)
    if not channels.keys() & set(TORQUES):
        state.totals.peaks_pct.clear()
    if "pinion_torque" in left:
        state.counting.held[HAS_PINION_GAUGE] = False
