"""The health stage: the one owner of each channel's status.

    arrivals ────────────────────────────┐
    samples → quarantine → clipping ─────┼→ diagnoses → one status for each channel
    slow readings → thermometers ────────┘

Samples and readings that are not believed go no further, so no later stage needs to judge a sensor.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS
from drivetrain.health.arrivals import Arrivals, ArrivalsState
from drivetrain.health.clipping import Clipping, ClippingCheck, ClippingState
from drivetrain.health.sampled.quarantine import Quarantine, QuarantineState, Released
from drivetrain.health.sampled.torque_pair import TorquePair
from drivetrain.health.sampled.track import Track
from drivetrain.health.slow import Thermometer, ThermometerCheck, neighbour_of
from drivetrain.health.status import RUN_BIT_CHANNEL, Cause, Diagnosis, Fault, HealthChange
from drivetrain.signals.despiking.despiker import ManyRepairs
from drivetrain.signals.scaling import scaling_of


class HealthState(msgspec.Struct):
    # For each channel, the causes that hold and since when.
    causes: dict[str, dict[Cause, float]] = {}
    arrivals: ArrivalsState = msgspec.field(default_factory=ArrivalsState)
    quarantine: QuarantineState = msgspec.field(default_factory=QuarantineState)
    clipping: ClippingState = msgspec.field(default_factory=ClippingState)
    thermometers: dict[str, Thermometer] = {}
    # Gain and zero under which each channel's usual levels were learnt.
    scalings: dict[str, tuple[float, float]] = {}

    def fault_of(self, channel: str) -> Fault | None:
        """The one fault that stands for all that is wrong with a channel. It dates from the first of them."""
        causes = self.causes.get(channel)
        return Fault(next(cause for cause in Cause if cause in causes), min(causes.values())) if causes else None

    @property
    def faults(self) -> dict[str, Fault | None]:
        """Of each channel that has been heard or missed."""
        return {name: self.fault_of(name) for name in self.arrivals.channels | self.causes}

    @property
    def doubted(self) -> list[str]:
        """The channels that look wrong or are overdue, but have not been found at fault so far."""
        arrivals = self.arrivals
        looks_wrong = {name for name, track in self.quarantine.cross_check.tracks.items() if track.is_suspect}
        looks_wrong |= {name for name, thermometer in self.thermometers.items() if thermometer.is_doubted}
        return [
            name
            for name, arrival in arrivals.channels.items()
            if name not in self.causes
            and (
                name in looks_wrong
                or name in self.quarantine.empty_since
                or arrival.is_overdue(arrivals.elapsed_s - arrival.elapsed_s)
            )
        ]


@dataclass(slots=True)
class Checked:
    """The samples that may go on, with where each was clipped, and the changes of health that have been found."""

    parts: list[Released]
    clippings: list[Clipping]
    changes: list[HealthChange]


class HealthMonitor:
    """Decides which of a drive's samples and readings are believed."""

    def __init__(self, mill: Mill, drive: str, state: HealthState) -> None:
        self._state, self._drive = state, mill.drives[drive]
        self._arrivals = Arrivals(state.arrivals, mill.file_delay_s(drive), mill.channel_delays_s(drive))
        self._quarantine = Quarantine(mill, drive, state.quarantine)
        self._cross_check, self._tracks = self._quarantine.cross_check, state.quarantine.cross_check.tracks
        self._clipping = ClippingCheck(mill, drive, state.clipping)
        on_change = mill.sent_on_change(drive)
        self._thermometers = ThermometerCheck(list(self._drive.channels), state.thermometers, on_change)
        for name, arrival in state.arrivals.channels.items():
            arrival.is_held &= name in on_change
        self._judged = {*self._drive.channels, *([RUN_BIT_CHANNEL] if "running" in on_change else [])}
        self._named = mill.named_channels(drive)
        # A clutch slips, so there the motor's speed says nothing of the mill's.
        rated_rpm = {"pinion_speed": mill.pinion_speed_rpm, "motor_speed": mill.motor_speed_rpm}
        self._rated_rpm = {
            name: rated_rpm[name] for name in SPEEDS if name == "pinion_speed" or mill.starter != "clutch"
        }
        self._framed = {name for name in self._cross_check.channels if name in LOAD_CHANNELS or name in self._rated_rpm}

    def adopt_configuration(self, now: float) -> list[HealthChange]:
        """Forget a channel that has left the configuration, and the levels of one whose calibration has changed."""
        state, cross_check, changes = self._state, self._state.quarantine.cross_check, []
        scalings = {name: scaling_of(self._drive, name) for name in self._drive.channels}
        learnt_under, state.scalings = state.scalings, {name: (each.gain, each.zero) for name, each in scalings.items()}
        for name in state.faults.keys() - self._judged:
            if state.causes.pop(name, None):
                changes.append(HealthChange(now, name, None))
            for memory in (state.arrivals.channels, state.thermometers, self._tracks, cross_check.speed_values):
                memory.pop(name, None)
        for name in [name for name, scaling in learnt_under.items() if state.scalings.get(name) != scaling]:
            cross_check.is_settled = False
            # A fault stands until the channel has shown that it follows the machine.
            if name in self._tracks:
                self._tracks[name] = Track(self._tracks[name].fault, self._tracks[name].fault_level)
            if name in state.thermometers:
                state.thermometers[name] = Thermometer(state.thermometers[name].fault)
            if name.endswith("_torque"):
                cross_check.pair = TorquePair()
        return changes

    # Samples.

    def hear_samples(self, channels: dict[str, Floats], start: float, end: float) -> list[HealthChange]:
        """Take note of a block as it arrives."""
        state, speed_values = self._state, self._state.quarantine.cross_check.speed_values
        # While blocks come, the frames time a load channel that is null or left out.
        has_value = {
            name: True for name, each in state.arrivals.channels.items() if each.is_sampled and name in self._framed
        }
        for name, series in channels.items():
            if name not in self._framed:
                self._expect(name, start)
                has_value[name] = not np.isnan(series).all()
            elif name not in has_value:
                has_value[name] = True
                self._tracks.setdefault(name, Track())
                speed_values.pop(name, None)
        return self._apply(self._arrivals.samples(start, end, has_value))

    def samples_ended(self) -> None:
        """The sender has said that its run is over, so no samples are missed."""
        self._arrivals.samples_ended()

    def second_speed(self, samples: dict[str, Floats], timing: Block) -> None:
        """Take in the motor's speed, where it is sampled beside the pinion's, as one value a second."""
        for name in samples.keys() & self._rated_rpm.keys() - self._framed:
            for second in range(timing.second_at(0), timing.second_at(len(timing) - 1) + 1):
                if (at := timing.offset_at(second)) >= 0 and np.isfinite(rpm := samples[name][at]):
                    self.believes_speed(name, second, float(rpm))

    def feed(self, block: Block, repairs: Iterable[object] = ()) -> Checked:
        """Take in despiked samples, and what despiking has noted of them."""
        many = [
            Diagnosis(each.time, each.channel, Cause.MANY_REPAIRS, each.time if each.begins else None)
            for each in repairs
            if isinstance(each, ManyRepairs)
        ]
        parts, diagnoses = self._quarantine.feed(block)
        return self._checked(parts, diagnoses + many)

    @property
    def is_holding(self) -> bool:
        return self._quarantine.is_holding

    def give_up(self) -> Checked:
        """The samples that would settle a doubt are overdue, so let go of what is held."""
        return self._checked(*self._quarantine.give_up())

    def blank_held(self) -> bool:
        """Make the held samples unmeasured. Returns whether there were any."""
        held = self._state.quarantine.held
        held[:] = np.nan
        return held.size > 0

    def end_run(self) -> Checked:
        checked = self._checked(*self._quarantine.end_run())
        self._clipping.end_run()
        return checked

    def hear_other_drive(self, time: float, load_pct: float) -> None:
        """The other drive's load tells a drive that idles from a gauge that is dead."""
        self._cross_check.add_other_drive(time, load_pct)

    def _checked(self, released: list[Released], diagnoses: list[Diagnosis]) -> Checked:
        parts, clippings = [], []
        for each in released:
            clipped = self._clipping.feed(each)
            parts += clipped.parts
            clippings += clipped.clippings
            diagnoses += clipped.diagnoses
        return Checked(parts, clippings, self._apply(sorted(diagnoses, key=lambda each: each.time)))

    # Slow values.

    def hear_values(self, time: float, has_value: dict[str, bool]) -> list[HealthChange]:
        """Take note of a message of values as it arrives. A null is no value."""
        diagnoses = []
        for name, has_one in has_value.items():
            self._expect(name, time)
            if has_one and name in self._state.quarantine.empty_since:
                # It came as samples before.
                del self._state.quarantine.empty_since[name]
                diagnoses.append(Diagnosis(time, name, Cause.SILENT, None))
        return self._apply(diagnoses + self._arrivals.values(time, has_value))

    def hear_held(self, time: float, standing: Collection[str], lost: dict[str, float]) -> list[HealthChange]:
        """Take note of the channels whose held values stand, and of those that have had none since a time."""
        for name in (*standing, *lost):
            self._expect(name, time)
        diagnoses = self._arrivals.values(time, dict.fromkeys(standing, True), are_held=True)
        for name, since in lost.items():
            # An impossible value has ended the held one, and says more of the cause.
            if self._state.causes.get(name, {}).get(Cause.IMPOSSIBLE_SAMPLES) != time:
                diagnoses.append(self._arrivals.lose(name, time, since))
        return self._apply(diagnoses)

    def hear_run_bit(self, time: float, lost_since: float | None) -> list[HealthChange]:
        """Take note that a run bit which is sent on change stands, or since when it has had no value."""
        return self._apply([Diagnosis(time, RUN_BIT_CHANNEL, Cause.SILENT, lost_since)])

    def impossible_value(self, channel: str, time: float) -> list[HealthChange]:
        """A reading that no machine gives. The next one that is possible ends the fault."""
        return self._apply([Diagnosis(time, channel, Cause.IMPOSSIBLE_SAMPLES, time)])

    def believes_speed(self, channel: str, time: float, rpm: float) -> bool:
        """Take in a speed that did not come with the loads, and say whether it may tell the state."""
        return channel in self._rated_rpm and self._cross_check.add_speed(
            channel, time, 100 * rpm / self._rated_rpm[channel]
        )

    def read(self, time: float, readings: dict[str, float], *, running: bool | None) -> list[HealthChange]:
        """Judge slow readings in order of time. `running` is None where the drive's state is not known."""
        if not (causes := self._state.causes):
            return self._apply(self._thermometers.judge(time, readings, running=running))
        diagnoses = [
            Diagnosis(time, name, Cause.IMPOSSIBLE_SAMPLES, None)
            for name in readings.keys() & causes.keys()
            if time > causes[name].get(Cause.IMPOSSIBLE_SAMPLES, time)
            and name not in self._state.quarantine.impossible_at
        ]
        return self._apply(diagnoses + self._thermometers.judge(time, readings, running=running))

    def work_was_done(self, time: float) -> None:
        self._thermometers.forget_levels(time)

    def believes(self, channel: str, time: float) -> bool:
        """Whether a slow channel's latest reading may be used at this time, which may lie before a later fault."""
        thermometer, causes = self._state.thermometers.get(channel), self._state.causes.get(channel, {})
        # A silence dates from the last reading.
        for cause, since in causes.items():
            if since < time if cause is Cause.SILENT else since <= time:
                return False
        return thermometer is None or (thermometer.is_believed and not thermometer.seems_held)

    def has_proved(self, channel: str, time: float) -> bool:
        """Whether a slow channel's latest reading may clear an alarm at this time."""
        thermometer = self._state.thermometers.get(channel)
        return (thermometer is None or thermometer.is_proved) and not self._arrivals.is_overdue(channel, time)

    def _expect(self, channel: str, time: float) -> None:
        """A channel that has never been heard is still to be connected. But one of a pair is no use alone, and
        a name that a live gateway never sends is misspelt.
        """
        while self._named:
            self._arrivals.expect(self._named.pop(), time)
        if channel not in self._state.arrivals.channels:
            self._arrivals.expect(channel, time)
            if (neighbour := neighbour_of(channel)) in self._drive.channels and not channel.endswith("_mid"):
                self._arrivals.expect(neighbour or "", time)

    # The status.

    def _apply(self, diagnoses: Iterable[Diagnosis]) -> list[HealthChange]:
        state, changes = self._state, []
        for each in diagnoses:
            before, causes = state.fault_of(each.channel), state.causes.setdefault(each.channel, {})
            if each.since is None:
                causes.pop(each.cause, None)
            elif each.channel in self._judged:
                causes.setdefault(each.cause, each.since)
            if not causes:
                del state.causes[each.channel]
            if (after := state.fault_of(each.channel)) != before:
                changes.append(HealthChange(each.time, each.channel, after))
        return changes
