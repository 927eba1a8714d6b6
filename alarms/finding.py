"""What the rule engine reports, for the register to turn into alarms."""

from dataclasses import dataclass

import msgspec

from alarms.rule import Severity


class Reading(msgspec.Struct, frozen=True):
    """A value past a limit. `excess` is how far past, in a measure that grows as things get worse."""

    severity: Severity
    value: float
    limit: float
    unit: str
    advice: str
    excess: float

    def is_worse_than(self, other: "Reading") -> bool:
        return (self.severity == "critical", self.excess) > (other.severity == "critical", other.excess)


@dataclass(frozen=True, slots=True)
class Finding:
    """The condition of a rule began or changed at `time`, or ended if `reading` is None.

    `drive` is None for the whole mill. `subject` is the channel or part, where a rule has an alarm for each.
    A latched rule reports each excursion and never an end; `continued` says that the same excursion has grown.
    """

    rule: str
    drive: str | None
    subject: str
    time: float
    reading: Reading | None
    latched: bool = False
    continued: bool = False


class Retired(msgspec.Struct, frozen=True):
    """What some of a mill's alarms watch has left the configuration. Each field that is not None narrows them down."""

    time: float
    why: str
    drive: str | None = None
    rule: str | None = None
    subject: str | None = None
