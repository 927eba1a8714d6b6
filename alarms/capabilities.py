"""Which results and alarm rules the channels of a drive allow, and what the others need."""

from dataclasses import dataclass

from drivetrain.description import Drive, Mill
from drivetrain.description.limits import RuleName

_TORQUES = ("pinion_torque", "motor_torque")
_SPEEDS = ("pinion_speed", "motor_speed")


@dataclass(frozen=True, slots=True)
class Capability:
    """`note` says what to add where it is not available, and what holds it back where it is."""

    name: str
    available: bool
    note: str | None = None


@dataclass(frozen=True, slots=True)
class Capabilities:
    results: tuple[Capability, ...]
    alarms: tuple[Capability, ...]


def capabilities(mill: Mill, drive: str) -> Capabilities:
    own = mill.drives[drive]
    torque, speed = _lacks(own, *_TORQUES), _lacks(own, *_SPEEDS)
    bending = _lacks(own, "pinion_bending")
    shaft = None if own.pinion_shaft else "a pinion_shaft table"
    # Any other mill can be taken to run at its rated speed.
    known_speed = speed if mill.starter == "vsd" else None
    at_rated = "taken at rated speed, as no speed is measured" if speed else None
    from_events = (
        "only from the starter's events, as neither torque nor speed is measured" if torque and speed else None
    )
    by_torque = "told from a start by its torque alone; a speed or barring events make that sure" if speed else None
    sharing = "a second drive"
    if len(mill.drives) == 2:
        without = [name for name, other in mill.drives.items() if _lacks(other, *_TORQUES)]
        sharing = f"{' or '.join(_TORQUES)} on drive {' and drive '.join(without)}" if without else ""
    ends = _lacks(own, "pinion_temp_de"), _lacks(own, "pinion_temp_nde")
    life = shaft, torque, (None if own.pinion_shaft and own.pinion_shaft.method == "torsion" else bending)
    trunnion = (
        None if mill.stations_on(drive) else "a trunnion table with its temp_outer channel, and temp_inner or heat_flow"
    )
    tumbling = "a tumbling mill" if mill.ring_ball else None
    models = [
        (mill.trunnions, _given("trunnion stress", trunnion)),
        (mill.charge, _given("power and fill", torque, known_speed, note=at_rated)),
        (mill.cam, _given("cam contact", torque)),
        (mill.ring_ball, _given("clutch slip time", *(_lacks(own, name) for name in _SPEEDS))),
    ]

    results = (
        _given("operating state", note=from_events),
        _given("start count", note=from_events),
        _given("start peaks and rise times", torque),
        _given("run-up time and direction", speed),
        _given("charge hump with its mill angle", tumbling, torque, speed),
        _given("run-down time", speed),
        _given("rocking at the stop", torque),
        _given("barring torque", torque, note=by_torque),
        _given("bending range", bending, note=at_rated),
        _given("torque oscillation", torque),
        _given("spectrum with named peaks", torque, known_speed, note=at_rated),
        _given("load sharing", sharing),
        _given("shaft fatigue life", *life),
        _given("Delta-T", *ends),
        *(result for used, result in models if used),
    )
    alarms: dict[RuleName, tuple[tuple[str | None, ...], str | None]] = {
        "bending_range": ((bending,), at_rated),
        "peak_torque": ((torque,), None),
        "start_count": ((), from_events),
        "start_burst": ((), from_events),
        "delta_t": (ends, None),
        "torque_oscillation": ((torque,), None),
        "load_sharing": ((sharing,), None),
        "locked_charge": ((tumbling, torque, speed), None),
        "unbarred_start": ((tumbling,), from_events),
        "barring_torque": ((torque,), by_torque),
        "resonance": ((torque, known_speed), at_rated),
        "alignment_change": ((bending,), "once an aligned event has been sent"),
        "fatigue_life": (life, None),
        "trunnion_stress": ((trunnion,), None),
        "stale_data": ((), None),
        "sensor_fault": ((None if own.channels else "a channel",), None),
    }
    return Capabilities(results, tuple(_given(rule, *lacks, note=note) for rule, (lacks, note) in alarms.items()))


def _lacks(drive: Drive, *either: str) -> str | None:
    return None if any(name in drive.channels for name in either) else " or ".join(either)


def _given(name: str, *lacks: str | None, note: str | None = None) -> Capability:
    needs = [need for need in lacks if need]
    return Capability(name, not needs, "needs " + ", and ".join(needs) if needs else note)
