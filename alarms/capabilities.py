"""Which results and alarm rules the channels of a drive allow, and what the others need."""

from dataclasses import dataclass

from alarms import needs
from alarms.needs import Need, at_rated_speed, bending, known_speed, speed, torque
from alarms.rules import RULES
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS

# For the pages and the report of a drive that has no strain gauges.
GAUGES_WOULD_ADD = (
    "A torque gauge shows the peaks of each start, oscillation and resonance, and with a speed a locked charge.",
    "A bending gauge on the pinion shaft shows misalignment while the mill runs.",
    "Both together give the fatigue life of that shaft, and what would lengthen it.",
)


@dataclass(frozen=True, slots=True)
class Capability:
    """Whether a drive has a result or rule. `note` says what to add if it has not, and else what holds it back."""

    name: str
    available: bool
    note: str | None = None


@dataclass(frozen=True, slots=True)
class Capabilities:
    results: tuple[Capability, ...]
    alarms: tuple[Capability, ...]


def capabilities(mill: Mill, drive: str) -> Capabilities:
    def given(name: str, *needed: Need, caveat: Need | None = None) -> Capability:
        if lacking := [words for need in needed if (words := need(mill, drive))]:
            return Capability(name, False, "needs " + ", and ".join(lacking))
        return Capability(name, True, caveat(mill, drive) if caveat else None)

    models = [
        (mill.trunnions, given("trunnion stress", needs.trunnion)),
        (mill.charge, given("power and fill", torque, known_speed, caveat=at_rated_speed)),
        (mill.cam, given("cam contact", torque)),
        (mill.ring_ball, given("clutch slip time", *map(needs.channel, SPEEDS))),
    ]
    results = (
        given("operating state", caveat=needs.from_events),
        given("start count", caveat=needs.from_events),
        given("energy", needs.power),
        given("start peaks and rise times", torque),
        given("run-up time and direction", speed),
        given("charge hump with its mill angle", needs.tumbling_mill, torque, speed),
        given("run-down time", speed),
        given("rocking at the stop", torque),
        given("barring torque", torque, caveat=needs.barring_by_torque),
        given("bending range", bending, caveat=at_rated_speed),
        given("torque oscillation", torque),
        given("spectrum with named peaks", torque, known_speed, caveat=at_rated_speed),
        given("load sharing", needs.torque_of_two_drives),
        given("shaft fatigue life", *needs.SHAFT_LIFE),
        given("Delta-T", *needs.PINION_ENDS),
        *(result for used, result in models if used),
    )
    return Capabilities(results, tuple(given(name, *rule.needs, caveat=rule.caveat) for name, rule in RULES.items()))
