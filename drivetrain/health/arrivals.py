"""Notices a channel that has fallen silent while the drive's other channels go on arriving.

Silence is timed by the data of those others, and an outage of them all counts for nothing. All limits are chosen.
"""

from statistics import median_high

import msgspec

from drivetrain.health.status import Cause, Diagnosis

# A channel that comes as values is missing after this many of its usual intervals, but not before this long. The next
# message of another channel then still finds it within ten intervals or two minutes.
_INTERVALS, _LEAST_SILENCE_S = 8.5, 100.0
# The same for samples, in blocks.
_BLOCKS, _LEAST_SAMPLE_SILENCE_S = 2.0, 45.0
# Stands in for the interval until one has been seen.
_UNKNOWN_INTERVAL_S = 900.0
# A reading that is this many intervals old, plus some seconds, is overdue and clears no alarm.
_OVERDUE_INTERVALS, _OVERDUE_S = 2.5, 2.0
# A step of the data's time that is longer than this many intervals is an outage.
_OUTAGE_INTERVALS = 3
_KEPT_INTERVALS, _CHECK_EVERY_S = 5, 2.0


class Arrival(msgspec.Struct, omit_defaults=True):
    """When one channel last had a value, by the data's time and by the time in which data has been arriving."""

    time: float
    elapsed_s: float
    # The times between its latest messages, with or without a value, their median, and when the last came.
    intervals_s: list[float] = []
    interval_s: float = 0.0
    message_time: float | None = None
    is_sampled: bool = False
    # Its sender has said that the run is over, so nothing is expected of it.
    has_ended: bool = False
    is_missing: bool = False
    # It is sent on change, so its own silence says nothing.
    is_held: bool = False
    # It comes in a logger's files, and so this long after the channels that come live.
    delay_s: float = 0.0

    def is_overdue(self, silent_s: float) -> bool:
        """Whether a silence this long is more than a late message."""
        waits_s = _OVERDUE_INTERVALS * (self.interval_s or _UNKNOWN_INTERVAL_S) + _OVERDUE_S + self.delay_s
        return silent_s > waits_s and not (self.has_ended or self.is_held)


class ArrivalsState(msgspec.Struct):
    # The newest time in the data, and the time in which data has been arriving.
    clock: float = 0.0
    elapsed_s: float = 0.0
    checked_at_s: float = 0.0
    channels: dict[str, Arrival] = {}


class Arrivals:
    """Gives the diagnosis `SILENT` as it begins and ends, for each channel that has been heard."""

    def __init__(
        self, state: ArrivalsState, file_delay_s: float = 0.0, value_delays_s: dict[str, float] | None = None
    ) -> None:
        """A logger's files bring samples `file_delay_s` late, and the values of some channels too."""
        self._state, self._file_delay_s, self._value_delays_s = state, file_delay_s, value_delays_s or {}

    def samples(self, start: float, end: float, has_value: dict[str, bool]) -> list[Diagnosis]:
        """Take in a block. Its own length counts only once the next has come, as values may still follow it."""
        own = self._state.channels
        self._advance(start, max((each.interval_s for each in own.values() if each.is_sampled), default=0.0))
        diagnoses = []
        for name, has_one in has_value.items():
            arrival = self.expect(name, start)
            arrival.is_sampled, arrival.interval_s = True, max(end - start, arrival.interval_s / 2)
            arrival.is_held, arrival.delay_s = False, self._file_delay_s
            if has_one:
                diagnoses += self._arrive(name, arrival, end)
        for arrival in own.values():
            arrival.has_ended = False
        return diagnoses + self._check()

    def samples_ended(self) -> None:
        for arrival in self._state.channels.values():
            arrival.has_ended = arrival.is_sampled

    def values(self, time: float, has_value: dict[str, bool], *, are_held: bool = False) -> list[Diagnosis]:
        """Take in a message of values, of which some may be null."""
        if not has_value:
            # With no interval to go by, the step to this time would pass for an outage.
            return []
        arrivals = {name: self.expect(name, time) for name in has_value}
        longest_s = 0.0
        for name, arrival in arrivals.items():
            arrival.is_held, arrival.delay_s = are_held, self._value_delays_s.get(name, 0.0)
            if arrival.is_sampled:
                arrival.is_sampled, arrival.has_ended, arrival.intervals_s, arrival.interval_s = False, False, [], 0.0
            if arrival.message_time is not None and time > arrival.message_time:
                arrival.intervals_s = [*arrival.intervals_s[1 - _KEPT_INTERVALS :], time - arrival.message_time]
                arrival.interval_s = median_high(arrival.intervals_s)
            arrival.message_time = max(time, arrival.message_time or time)
            if arrival.interval_s > longest_s:
                longest_s = arrival.interval_s
        self._advance(time, longest_s)
        diagnoses = []
        for name, arrival in arrivals.items():
            if has_value[name]:
                diagnoses += self._arrive(name, arrival, time)
        return diagnoses + self._check()

    def lose(self, channel: str, time: float, since: float) -> Diagnosis:
        """The channel is known to have no value, so there is no need to wait for one."""
        self.expect(channel, time).is_missing = True
        return Diagnosis(time, channel, Cause.SILENT, since)

    def expect(self, channel: str, time: float) -> Arrival:
        """From now on the channel can be missed."""
        own = self._state.channels
        return own.get(channel) or own.setdefault(channel, Arrival(time, self._elapsed_at(time)))

    def is_overdue(self, channel: str, time: float) -> bool:
        arrival = self._state.channels.get(channel)
        return arrival is not None and arrival.is_overdue(time - arrival.time)

    def _elapsed_at(self, time: float) -> float:
        state = self._state
        return state.elapsed_s + (max(0.0, time - state.clock) if state.clock else 0.0)

    def _advance(self, time: float, interval_s: float) -> None:
        state = self._state
        if 0 < (step_s := time - state.clock) <= _OUTAGE_INTERVALS * interval_s + _CHECK_EVERY_S:
            state.elapsed_s += step_s
        state.clock = max(state.clock, time)

    def _arrive(self, name: str, arrival: Arrival, time: float) -> list[Diagnosis]:
        was_missing, arrival.is_missing = arrival.is_missing, False
        arrival.time, arrival.elapsed_s = time, self._elapsed_at(time)
        return [Diagnosis(time, name, Cause.SILENT, None)] if was_missing else []

    def _check(self) -> list[Diagnosis]:
        state, diagnoses = self._state, []
        if state.elapsed_s - state.checked_at_s < _CHECK_EVERY_S:
            return []
        state.checked_at_s = state.elapsed_s
        for name, arrival in state.channels.items():
            silent_s = state.elapsed_s - arrival.elapsed_s
            if silent_s > _LEAST_SAMPLE_SILENCE_S and not (arrival.is_missing or arrival.has_ended or arrival.is_held):
                arrival.is_missing = silent_s > self._patience_s(arrival)
                if arrival.is_missing:
                    diagnoses.append(Diagnosis(state.clock, name, Cause.SILENT, arrival.time))
        return diagnoses

    def _patience_s(self, arrival: Arrival) -> float:
        if arrival.is_sampled:
            return max(_LEAST_SAMPLE_SILENCE_S, _BLOCKS * arrival.interval_s) + arrival.delay_s
        others_s = (each.interval_s for each in self._state.channels.values() if not each.is_sampled)
        interval_s = arrival.interval_s or max(others_s) or _UNKNOWN_INTERVAL_S
        return max(_LEAST_SILENCE_S, _INTERVALS * interval_s) + arrival.delay_s
