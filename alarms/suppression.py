"""Which alarms a sensor fault suppresses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from alarms import lifecycle
from alarms.lifecycle import Alarm
from alarms.rules import RULES


def blinds(fault: Alarm) -> bool:
    """A flat line and saturation, both told in seconds, leave no signal. Many repairs leave a usable one."""
    return fault.rule == "sensor_fault" and fault.active and fault.reading.unit == "s"


def _rests_on(alarm: Alarm, fault: Alarm) -> bool:
    return alarm.drive in (None, fault.drive) and fault.subject in RULES[alarm.rule].rests_on


def fault_under(alarm: Alarm, others: Iterable[Alarm]) -> Alarm | None:
    return next((each for each in others if blinds(each) and _rests_on(alarm, each)), None)


def reason(fault: Alarm) -> str:
    return f"{fault.subject} of drive {fault.drive} is at fault (alarm {fault.id})"


def after_fault(fault: Alarm, standing: Sequence[Alarm]) -> Iterator[tuple[Alarm, str, str]]:
    """The alarms that change as a fault begins or ends, each with the action and the reason for the journal."""
    for alarm in standing:
        if blinds(fault):
            # A working gauge measured a standing critical alarm, and the gauge's death has not mended the mill.
            if alarm.is_calling and alarm.reading.severity != "critical" and _rests_on(alarm, fault):
                yield lifecycle.set_aside(alarm, "suppressed", by_fault=fault.id), "suppressed", reason(fault)
        elif alarm.suppressed_by == fault.id:
            if other := fault_under(alarm, standing):
                yield replace(alarm, suppressed_by=other.id), "suppressed", reason(other)
            else:
                yield lifecycle.release(alarm), "released", f"{fault.subject} of drive {fault.drive} works again"
