"""Turns the readings of a PLC's tags into values and starter events, whichever protocol brought them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from drivetrain.description import Mill
from drivetrain.description.source import Plc, PlcTag
from ingest.messages import Event, Message, Values
from ingest.pipeline.stages.sender_clock import span_in_words
from ingest.tags import EDGES

# Values that a server sends only on change are published again this often, to show that they still hold.
REPEAT_S = 5.0
# They are dated this much earlier, since a change may be on its way.
_ON_ITS_WAY_S = 2.0
# A source's time further than this from the collector's is not taken for a reading's, and further than the second not
# for a state's.
_MOST_SKEW_S, _MOST_STATE_LAG_S = 30.0, 300.0
_APART_S = 0.001


class SourceError(Exception):
    """A source cannot be read. The message says why, and what to check."""


class Reading(NamedTuple):
    """A tag's value, or NaN with the `problem`. `time` is the source's own, if it has one."""

    tag: PlcTag
    value: float
    time: float | None = None
    problem: str | None = None


class KnownState(msgspec.Struct):
    """The last good value of a state's tag, and since when it has had it."""

    is_on: bool
    since: float
    # The tag's keys. A value that was read with others says nothing of a change.
    read_with: str | None = None


class TagMessages:
    """Gives the messages for one PLC's readings. `states` is to be stored with them, and given back at a restart."""

    def __init__(self, mill: Mill, source: Plc, states: dict[str, KnownState]) -> None:
        self.states = states
        self._first_drive = next(iter(mill.drives))
        self._run_bits = {tag.drive or self._first_drive: tag for tag in source.tags if tag.state == "running"}
        self._is_polled = source.kind == "modbus"
        self._values: dict[str, dict[str, float]] = {}
        self._problems: dict[str, str] = {}
        # The tags that have had a good value since the connection was made, without a break.
        self._followed: set[PlcTag] = set()
        # For each drive: the time of its last values, and when they were given.
        self._dated: dict[str, float] = {}
        self._given_at: dict[str, float] = {}
        for tag in source.tags:
            if tag.channel:
                self._values.setdefault(tag.drive or self._first_drive, {})[tag.channel] = math.nan

    @property
    def problem(self) -> str | None:
        return "; ".join(self._problems.values()) or None

    @property
    def running(self) -> dict[str, bool | None]:
        """How each drive's run bit stands, or None while that is not known."""
        return {
            drive: self.states[f"{drive} running"].is_on if tag in self._followed else None
            for drive, tag in self._run_bits.items()
        }

    def take(self, readings: Sequence[Reading], now: float) -> list[tuple[str, Message]]:
        """Drives and their messages. With no readings, the source has only shown that it is alive."""
        messages: list[tuple[str, Message]] = []
        changed_at: dict[str, float] = {}
        for reading in readings:
            tag, drive = reading.tag, reading.tag.drive or self._first_drive
            self._note_problems(reading, drive, now)
            if tag.channel:
                self._values[drive][tag.channel] = reading.value
                time = reading.time if reading.time and abs(now - reading.time) <= _MOST_SKEW_S else now
                changed_at[drive] = max(min(time, now), changed_at.get(drive, 0.0))
            elif not math.isnan(reading.value):
                messages += [(drive, event) for event in self._events(reading, drive, now)]
            (self._followed.discard if math.isnan(reading.value) else self._followed.add)(tag)
        return messages + self._due_values(changed_at, now)

    def lose(self, now: float) -> list[tuple[str, Message]]:
        """The source cannot be reached, so each of its channels is null."""
        self._followed.clear()
        self._problems.clear()
        had_values = [drive for drive, own in self._values.items() if not all(map(math.isnan, own.values()))]
        self._values = {drive: dict.fromkeys(own, math.nan) for drive, own in self._values.items()}
        return self._due_values(dict.fromkeys(had_values, now), now)

    def _note_problems(self, reading: Reading, drive: str, now: float) -> None:
        key = f"{drive} {reading.tag.meaning}"
        self._problems.pop(key, None)
        if reading.problem:
            self._problems[key] = f"{reading.tag.meaning}: {reading.problem}"
        elif reading.time and reading.tag in self._followed:
            self._problems.pop("clock", None)
            if abs(lag_s := now - reading.time) > _MOST_SKEW_S:
                way = "behind" if lag_s > 0 else "ahead of"
                self._problems["clock"] = f"its times are {span_in_words(round(lag_s, -1))} {way} the collector's clock"

    def _events(self, reading: Reading, drive: str, now: float) -> list[Event]:
        """The first value that a state ever has is no event. One that has changed during an outage is."""
        tag, key = reading.tag, f"{drive} {reading.tag.state}"
        is_on, known = bool(reading.value) != tag.invert, self.states.get(key)
        keys = tag.model_dump_json(exclude={"drive"}, exclude_defaults=True)
        if known is None or known.read_with not in (None, keys):
            self.states[key] = KnownState(is_on, now - _MOST_STATE_LAG_S, keys)
            return []
        if known.is_on == is_on:
            return []
        earliest = max(known.since, now - _MOST_STATE_LAG_S) if tag in self._followed else known.since
        is_believed = reading.time is not None and earliest < reading.time <= now + _MOST_SKEW_S
        time = reading.time if reading.time and is_believed else _after(known.since, now)
        self.states[key] = KnownState(is_on, time, keys)
        kind = EDGES[tag.meaning][0 if is_on else 1]
        return [Event(time, kind)] if kind else []

    def _due_values(self, changed_at: dict[str, float], now: float) -> list[tuple[str, Message]]:
        messages: list[tuple[str, Message]] = []
        for drive, values in self._values.items():
            if drive in changed_at or abs(now - self._given_at.get(drive, 0.0)) >= REPEAT_S:
                time = changed_at.get(drive, now - (0.0 if self._is_polled else _ON_ITS_WAY_S))
                self._dated[drive], self._given_at[drive] = _after(self._dated.get(drive, 0.0), time), now
                messages.append((drive, Values(self._dated[drive], dict(values))))
        return messages


def _after(last: float, time: float) -> float:
    """The time, or just after the last if it lies a little before it. A clock that has been set back is followed."""
    return last + _APART_S if 0 <= last - time <= 2 * _MOST_SKEW_S else time
