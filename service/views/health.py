"""The faults of a drive's channels: those that hold now, and those of a span."""

from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import BaseModel, Field

from drivetrain.figures import Sources
from drivetrain.health.effects import Faults, blinded_by
from drivetrain.health.status import BLIND, Cause, Fault, Status, what_to_check
from service.views.scope import Scope
from service.views.shapes import Time
from storage.tables import records


class ChannelFault(BaseModel):
    channel: str
    status: Status = Field(description="As in `health`. It is `good` only beside the cause `many_repairs`.")
    cause: Cause
    text: str = Field(description="The cause in words, which follow the channel's name.")
    advice: str
    since: Time

    @property
    def words(self) -> str:
        return f"{self.channel} {self.text}"


def fault_view(channel: str, fault: Fault) -> ChannelFault:
    advice = f"{what_to_check(channel, fault.cause)}."
    return ChannelFault(
        channel=channel, status=fault.status, cause=fault.cause, text=fault.words, advice=advice, since=fault.since
    )


def blinding_fault(faults: Faults, *needed: Sources) -> ChannelFault | None:
    """The fault that blinds a figure that needs all of these, if one does."""
    channel = blinded_by(faults, *needed)
    return fault_view(channel, fault) if channel and (fault := faults[channel]) else None


def worst_first(faults: Iterable[ChannelFault]) -> list[ChannelFault]:
    """Those that blind come before a clipped one, and of equals the oldest is first."""
    return sorted(faults, key=lambda each: (each.status not in BLIND, each.status == "good", each.since, each.channel))


@dataclass(frozen=True)
class Spell:
    """A time in which a channel had one cause of fault. `until` is None while it lasts."""

    fault: ChannelFault
    until: float | None


def spells_within(scope: Scope, mill: str, drive: str, since: float, until: float) -> list[Spell]:
    """Those that overlap the span, oldest first."""
    drive_id, spells = scope.drive_id(mill, drive), []
    # A fault is recognised after it began, so a record from after the span may still reach into it.
    found = records.last_of_each_name(scope.connection, drive_id, "health", since)
    found += records.read(scope.connection, drive_id, "health", since=since)[::-1]
    for channel in scope.mill(mill).drives[drive].channels:
        changes = [each for each in found if each.name == channel]
        for at, change in enumerate(changes):
            if "cause" in change.data:
                # A fault whose cause changes keeps its first date, which belongs to the spell before.
                goes_on = at > 0 and changes[at - 1].data.get("since") == change.data["since"]
                fault = Fault(Cause(change.data["cause"]), change.time if goes_on else change.data["since"])
                ended = changes[at + 1].time if at + 1 < len(changes) else None
                if fault.since < until and (ended is None or ended > since):
                    spells.append(Spell(fault_view(channel, fault), ended))
    return sorted(spells, key=lambda spell: spell.fault.since)
