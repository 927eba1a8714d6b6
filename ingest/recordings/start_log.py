"""Reads a control system's log of starts and stops from CSV."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import get_args

import numpy as np

from drivetrain.errors import InputError
from drivetrain.operation.results import EventType
from ingest.recordings.quality import is_bad_word, is_flag_name, is_good, may_mean_bad
from ingest.recordings.recording import errors_with_path
from ingest.recordings.source import ReadOptions
from ingest.recordings.text.dates import LocalClock, find_date_order, parse_time, time_content
from ingest.recordings.text.headings import key_of, split_heading, zone_in
from ingest.recordings.text.layout import Line, is_blank
from ingest.recordings.text.numbers import MISSING, is_number
from ingest.recordings.text.text_file import open_text, read_head, split_lines

LARGEST_LOG_BYTES = 20_000_000

_STATES: dict[str, EventType] = {
    **dict.fromkeys(("on", "run", "running", "true", "yes", "1", "1_0"), "switch_on"),
    **dict.fromkeys(("off", "false", "no", "0", "0_0", "not_running", "idle", "standby"), "switch_off"),
}
_EVENTS: dict[str, EventType] = {
    **{name: name for name in get_args(EventType)},
    **dict.fromkeys(("start", "started", "starting", "startup", "start_up", "switched_on"), "switch_on"),
    **dict.fromkeys(("stop", "stopped", "stopping", "shutdown", "shut_down", "switched_off"), "switch_off"),
    **dict.fromkeys(("tripped", "emergency_stop", "e_stop"), "trip"),
}
_EVENT_NAMES = ("event", "event_type", "state", "status", "running", "run", "type", "action", "value", "message")
_STATE_NAMES = ("state", "status", "running", "run", "value")
_UNKNOWN = "Bad"
_START = re.compile(r"(^|_)(start|started|switch_on|on)(_|$)")
_STOP = re.compile(r"(^|_)(stop|stopped|end|switch_off|off)(_|$)")
_EPOCH = re.compile(r"\d{10}(\d{3})?([.,]\d+)?")


@dataclass(frozen=True, slots=True)
class LoggedEvent:
    """One start, stop or trip in the log. `drive` is None if the log names none."""

    time: float
    kind: EventType
    drive: str | None


def read_start_log(
    path: Path,
    timezone: str,
    date_order: str | None = None,
    notes: list[str] | None = None,
    *,
    is_timezone_given: bool = False,
) -> list[LoggedEvent]:
    """The events in a log, oldest first. How it was read goes into `notes`.

    A zone in the heading of the times goes before `timezone`, unless that was given as an option.

    A state that is logged again and again counts when it changes, so its first row is no event.
    """
    options = ReadOptions(timezone=timezone, date_order=date_order)
    with errors_with_path(path):
        header, names, rows = _read_table(path)
        times = [at for at in range(len(names)) if any(_is_time(cells[at]) for _, cells in rows[:50])]
        order = date_order or find_date_order((number, cells[at]) for number, cells in rows for at in times)
        drive_at = next((at for at, name in enumerate(names) if name in ("drive", "motor")), None)
        starts = [at for at in times if _START.search(names[at])]
        stops = [at for at in range(len(names)) if _STOP.search(names[at]) and (at in times or not rows[0].cells[at])]
        flag_at = next((at for at, name in enumerate(names) if is_flag_name(name)), None)
        event_at, are_states = _event_column(names, rows, [*times, drive_at, flag_at]), False
        notes = [] if notes is None else notes
        entries: list[tuple[Line, list[int], str]] = []
        if starts and (stops or event_at is None):
            days = [at for at in times if at not in starts + stops and time_content(rows[0].cells[at]) == "day"]
            for positions, word in ((starts, "start"), (stops, "stop")):
                filled = (row for row in rows if any(row.cells[at] not in MISSING for at in positions))
                entries += [(row, positions + days, word) for row in filled]
            notes.append(f"Starts are read from column {starts[0] + 1}.")
        elif event_at is None:
            raise InputError("expected a column of events or states beside the time, or columns named start and stop")
        else:
            entries = [(row, times, row.cells[event_at]) for row in rows if row.cells[event_at] not in MISSING]
            if flag_at is not None and _are_flags([row.cells[flag_at] for row, _, _ in entries], flag_at, notes):
                entries = [(row, at, word if is_good(row.cells[flag_at]) else _UNKNOWN) for row, at, word in entries]
            are_states = names[event_at] in _STATE_NAMES
            notes.append(f"Times are read from column {times[0] + 1}, and events or states from column {event_at + 1}.")
        if not entries:
            raise InputError("it holds no starts or stops")
        _check_one_mill(names, rows)
        stated = "" if is_timezone_given else zone_in(" ".join(header[at] for at in times if at < len(header)))
        timezone = stated or options.timezone
        stamps = _stamps(entries, order, timezone)
        logged = [
            (stamp, row.number, word, None if drive_at is None else row.cells[drive_at] or None)
            for stamp, (row, _, word) in zip(stamps, entries, strict=True)
        ]
        notes.append(f"Times without a zone are taken as {timezone} (see --timezone).")
        return list(dict.fromkeys(_events(sorted(logged, key=lambda entry: entry[0]), are_states, notes)))


def _are_flags(cells: list[str], position: int, notes: list[str]) -> bool:
    """Some historians write 0 for good and 1 for bad, and such a column must not take the starts away."""
    bad = [cell for cell in cells if not is_good(cell)]
    if 2 * len(bad) <= len(cells) or not all(map(is_number, bad)):
        return True
    if len(set(cells)) == 1:
        notes.append(f"Column {position + 1} is {cells[0]} in every row, and is not taken for a flag of bad quality.")
        return False
    if any(map(may_mean_bad, cells)):
        raise InputError(
            f"column {position + 1} marks most rows as bad, unless its 1 means bad and not good; "
            "write Good and Bad in it, or remove it"
        )
    return True


def _is_time(cell: str) -> bool:
    return bool(time_content(cell) or _EPOCH.fullmatch(cell))


def _read_table(path: Path) -> tuple[list[str], list[str], list[Line]]:
    """The headings as written, their names, and the rows."""
    if path.stat().st_size > LARGEST_LOG_BYTES:
        raise InputError(f"it is larger than {LARGEST_LOG_BYTES // 10**6} MB; export only the changes of state")
    sample = [line for line in read_head(path) if line.strip()][-40:]
    separator = next((mark for mark in "\t;|" if 2 * sum(mark in line for line in sample) > len(sample)), ",")
    with open_text(path) as file:
        lines = [Line(number, [cell.strip() for cell in cells]) for number, cells in split_lines(list(file), separator)]
    lines = [line for line in lines if not is_blank(line.cells)]
    timed = [at for at, (_, cells) in enumerate(lines) if any(map(_is_time, cells))]
    if not timed:
        raise InputError("expected a column of times such as 2026-01-31 14:05:00")
    # A title may hold a date too, but the headings follow it.
    headings = [
        at
        for at, (_, cells) in enumerate(lines[: timed[0] + 10])
        if not any(map(_is_time, cells)) and any(_is_heading(key_of(split_heading(cell)[0])) for cell in cells)
    ]
    above = [at for at in headings if at < timed[-1] and len(lines[at].cells) >= len(lines[timed[-1]].cells)]
    header = lines[above[0]].cells if above else []
    first = next(at for at in timed if not above or at > above[0])
    rows = [line for line in lines[first : timed[-1] + 1] if line.cells != header]
    rows += [
        line for line in lines[timed[-1] + 1 :] if len(line.cells) == len(rows[0].cells) and line.cells[0][:1].isdigit()
    ]
    width = max(len(header), len(rows[0].cells))
    names = [key_of(split_heading(cell)[0]) for cell in header] + [""] * (width - len(header))
    return header, names, [Line(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _is_heading(name: str) -> bool:
    return name in _EVENT_NAMES or bool(
        re.fullmatch(r"(start|stop)?_?(date|time|timestamp|date_?time)?", name) and name
    )


def _kind(word: str) -> EventType | None:
    """The event that a cell names, such as "Running" or "Mill motor started"."""
    key = re.sub(r"^((sag|ball|mill|main|motor|drive)_)+", "", key_of(word))
    return _EVENTS.get(key) or _STATES.get(key)


def _event_column(names: list[str], rows: list[Line], taken: list[int | None]) -> int | None:
    free = [at for at in range(len(names)) if at not in taken]
    known = {
        at: [cells[at] for _, cells in rows[:200] if _kind(cells[at]) or not is_bad_word(cells[at])] for at in free
    }
    fitting = [at for at in free if 2 * sum(bool(_kind(cell)) for cell in known[at]) > len(known[at])]
    named = [at for name in _EVENT_NAMES for at in fitting or free if names[at] == name]
    if not named and len(fitting) > 1:
        numbers = " and ".join(str(at + 1) for at in fitting)
        raise InputError(f"columns {numbers} could each be the mill's state; name the right one `state`")
    return next(iter(named or fitting), None)


def _check_one_mill(names: list[str], rows: list[Line]) -> None:
    for at, name in enumerate(names):
        if name in ("mill", "tag", "tag_name", "equipment") and len(found := {cells[at] for _, cells in rows}) > 1:
            raise InputError(f"column {at + 1} ({name}) has {len(found)} different values; export one mill at a time")


def _stamps(entries: list[tuple[Line, list[int], str]], order: str, timezone: str) -> list[float]:
    stamps = np.zeros(len(entries))
    is_local = np.zeros(len(entries), dtype=bool)
    for at, ((number, cells), positions, word) in enumerate(entries):
        stamps[at], is_local[at] = _stamp(number, [cells[position] for position in positions], order)
        # One date, with the times of a start and of a stop after midnight.
        if word == "stop" and any(time_content(cells[position]) == "clock" for position in positions):
            clocks = [parse_time(cell, order)[0] for cell in cells if time_content(cell) == "clock"]
            days = sum(time_content(cell) == "day" for cell in cells)
            stamps[at] += 86_400 * (days == 1 and len(clocks) == 2 and clocks[1] < clocks[0])
    local = np.flatnonzero(is_local)
    if len(local):
        oldest_first = local if stamps[local[0]] <= stamps[local[-1]] else local[::-1]
        stamps[oldest_first] = LocalClock(timezone).to_utc(stamps[oldest_first])
    return [float(stamp) for stamp in stamps]


def _stamp(number: int, cells: list[str], order: str) -> tuple[float, bool]:
    """Seconds, and whether they are on the local clock. The date and the time of day may stand in two cells."""
    if _EPOCH.fullmatch(cells[0]):
        seconds = float(cells[0].replace(",", "."))
        return seconds / 1000 if seconds > 1e11 else seconds, False
    try:
        seconds, content = parse_time(cells[0], order)
        if content in ("day", "clock"):
            other = [cell for cell in cells if time_content(cell) == ("clock" if content == "day" else "day")]
            if content == "clock" and not other:
                raise ValueError("no date")
            seconds += parse_time(other[0], order)[0] if other else 0.0
    except ValueError:
        raise InputError(f"line {number}: expected a time such as 2026-01-31 14:05:00, not {cells[0][:40]!r}") from None
    return seconds, content != "utc"


def _events(
    logged: list[tuple[float, int, str, str | None]], are_states: bool, notes: list[str]
) -> Iterator[LoggedEvent]:
    keys = {key_of(word) for _, _, word, _ in logged}
    # A mere list of starts is none of states, whatever its heading.
    are_states = (are_states and len(set(map(_kind, keys))) > 1) or not keys.isdisjoint(_STATES)
    # PI writes Shutdown when it is itself shut down. It means a stop only in a log that has no other word for one.
    is_of_pi = are_states and any(_kind(key) == "switch_off" for key in keys - {"shutdown"})
    by_drive: dict[str | None, list[tuple[float, EventType | None]]] = {}
    for time, number, word, drive in logged:
        kind = None if is_of_pi and key_of(word) == "shutdown" else _kind(word)
        if kind is None and not is_bad_word(word):
            raise InputError(f"line {number}: expected start, stop, trip, on, off, 1 or 0, not {word[:40]!r}")
        by_drive.setdefault(drive, []).append((time, kind))
    events, unknown, repeats = [], 0, 0
    for drive, rows in by_drive.items():
        rows = list(dict.fromkeys(rows))
        entries = [(time, kind) for time, kind in rows if kind]
        changes = [entry for before, entry in pairwise(entries) if entry[1] != before[1]]
        unknown += len(rows) - len(entries)
        if not (are_states or _is_sampled(entries)):
            changes = _without_restated(rows)
            repeats += len(entries) - len(changes)
        elif any(before[1] == row[1] is not None for before, row in pairwise(rows)):
            repeats += len(entries) - len(changes)
        else:
            # A log that only alternates is one of changes, so its first row is a change too.
            changes = entries[:1] + changes
        events += [LoggedEvent(time, kind, drive) for time, kind in changes]
    if unknown == sum(len(set(rows)) for rows in by_drive.values()):
        raise InputError("all its rows are of bad quality, so it holds no starts or stops")
    if repeats:
        notes.append(f"It logs a state again and again, so only changes count. Rows that are none: {repeats:,}.")
    if unknown:
        notes.append(f"Rows of bad quality, in which the state is not known and a start may be missed: {unknown:,}.")
    yield from sorted(events, key=lambda event: event.time)


def _without_restated(rows: list[tuple[float, EventType | None]]) -> list[tuple[float, EventType]]:
    """A historian logs the state again when it is known again. In a list of starts alone, each is a new one."""
    has_stops = len({kind for _, kind in rows} - {None}) > 1
    events: list[tuple[float, EventType]] = []
    was_unknown = False
    for time, kind in rows:
        if kind and not (has_stops and was_unknown and events and events[-1][1] == kind):
            events.append((time, kind))
        was_unknown = kind is None
    return events


def _is_sampled(entries: list[tuple[float, EventType]]) -> bool:
    """Whether a log of starts and stops repeats its words more than lost rows explain, or at a steady pace."""
    repeats = [round(time - before) for (before, last), (time, kind) in pairwise(entries) if kind == last]
    if len({kind for _, kind in entries}) < 2:
        # A mill may well be started at one time each day, but not each hour.
        return len(repeats) > 1 and 2 * len(set(repeats)) <= len(repeats) and min(repeats) <= 3600
    has_repeated_stops = any(last == kind == "switch_off" for (_, last), (_, kind) in pairwise(entries))
    return len(repeats) > 1 and (
        2 * len(set(repeats)) <= len(repeats) or (has_repeated_stops and 2 * len(repeats) > len(entries))
    )
