"""Matches a file's columns to the time and the drive's channels, and finds the conversion of each unit."""

import re
from dataclasses import dataclass

from drivetrain.description import Drive
from drivetrain.description.channel import quantity_of
from drivetrain.errors import InputError
from drivetrain.signals.units import parse_unit
from ingest.recordings.provenance import Origin
from ingest.recordings.quality import long_columns
from ingest.recordings.source import Column, ReadOptions, listed
from ingest.recordings.text.headings import TIME_NAMES, key_of, split_heading

LEFT_OUT = "none"
_NO_CHANNELS = ("time", "quality")


@dataclass(frozen=True, slots=True)
class ChannelColumn:
    """The column that holds a channel. `reading * gain + shift` is in the channel's configured unit."""

    channel: str
    position: int
    gain: float
    shift: float
    # The column in words and the unit of its numbers, each with where it came from.
    column: str
    column_from: Origin
    unit: str
    unit_from: Origin


def choose_part(parts: dict[str, list[Column]], word: str, options: ReadOptions) -> str:
    """Which sheet of a workbook, or which group of a TDMS file, to read."""
    if not parts:
        raise InputError("it holds no samples")
    if options.sheet is not None:
        if options.sheet not in parts:
            raise InputError(f"--sheet: expected one of {listed(list(parts))}, not {options.sheet!r}")
        return options.sheet
    named = [
        part
        for part, columns in parts.items()
        if any(quantity_of(key_of(column.name)) for column in columns)
        or any(_matches(columns, name) for name in options.columns.values())
    ]
    candidates = named or list(parts)
    if len(candidates) > 1:
        raise InputError(f"more than one {word} holds samples ({listed(candidates)}); choose one with --sheet NAME")
    return candidates[0]


def _described(columns: list[Column], noun: str = "column") -> str:
    if noun == "tag":
        return listed([column.alias for column in columns])
    return listed([f"{number} {column.name}".strip() for number, column in enumerate(columns, 1)])


def _matches(columns: list[Column], name: str) -> list[int]:
    """By the whole heading if possible, and else by the name without its unit."""
    whole = [at for at, column in enumerate(columns) if key_of(f"{column.name} {column.unit}") == key_of(name)]
    exact = [at for at, column in enumerate(columns) if name and name in (column.name, column.alias)]
    keys = {key_of(name), key_of(split_heading(name)[0]), key_of(name.partition("CH=")[0])} - {""}
    named = [at for at, column in enumerate(columns) if keys & {key_of(column.name), key_of(column.alias)}]
    return exact or whole or named


def find_column(columns: list[Column], channel: str, wanted: str, noun: str = "column") -> int:
    """The position of the column with this name or number. A tag has only its name."""
    if noun == "column" and wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(columns):
        return int(wanted) - 1
    found = _matches(columns, wanted)
    if not found:
        raise InputError(f"--column {channel}={wanted}: there is no such {noun}; it has {_described(columns, noun)}")
    if len(found) > 1:
        numbers = " and ".join(str(at + 1) for at in found)
        raise InputError(f"columns {numbers} are all named {wanted!r}; choose one with --column {channel}=NUMBER")
    return found[0]


def choose_time(columns: list[Column], options: ReadOptions) -> list[int]:
    """The positions of the time columns: none, one, or a time of day and then its date."""
    wanted = options.columns.get("time")
    if wanted == LEFT_OUT:
        return []
    if wanted is not None:
        position = find_column(columns, "time", wanted.strip())
        if columns[position].content in ("text", "empty"):
            raise InputError(f"--column time={wanted}: expected seconds, or dates such as 2026-01-31 14:05:00.250")
    else:
        given = {name: each.strip() for name, each in options.columns.items() if each != LEFT_OUT}
        taken = {find_column(columns, name, each) for name, each in given.items()}
        free = [(at, column) for at, column in enumerate(columns) if at not in taken and column.content != "empty"]
        named = [at for name in TIME_NAMES for at, column in free if key_of(column.name) == name]
        dated = [at for at, column in free if column.content in ("utc", "local", "clock")]
        if not named and not dated:
            return []
        measured = taken | {
            at for at, column in free if quantity_of(key_of(column.name)) and key_of(column.name) not in options.columns
        }
        # A historian's count beside its dates may be in any unit: WinCC's Time_ms is in millionths of a day.
        counts = [at for at in named if columns[at].content == "number" and dated and long_columns(columns)]
        position = _own_time(
            columns, [at for at in named + dated if at not in counts], {columns[at].group for at in measured}
        )
        if columns[position].content == "text":
            raise InputError(
                f"column {position + 1}: expected seconds, or dates such as 2026-01-31 14:05:00.250, "
                f"not {columns[position].example or 'text'!r}; "
                "to do without them give --column time=none and --rate HZ"
            )
    # A workbook's date is a time at midnight.
    days = [at for kind in ("day", "local") for at, column in enumerate(columns) if column.content == kind]
    days = [at for at in days if columns[at].content == "day" or key_of(columns[at].name) in ("date", "datum")]
    if columns[position].content == "day" and wanted is None:
        clocks = [at for at, column in enumerate(columns) if column.content == "clock"]
        return [*clocks[:1], position]
    return [position, *days[:1]] if columns[position].content == "clock" else [position]


def _own_time(columns: list[Column], times: list[int], groups: set[str]) -> int:
    """The likeliest of these time columns. If several structs or tables have times, it is that of the channels' own."""
    timed = {columns[at].group for at in times}
    if len(timed) == 1 or not groups:
        return times[0]
    if len(own := timed & groups) != 1:
        found = listed([f"{at + 1} {columns[at].alias}" for at in times if columns[at].group in (own or timed)])
        raise InputError(f"it has several columns of times ({found}); choose one with --column time=NUMBER")
    return next(at for at in times if columns[at].group in own)


def choose_channels(
    columns: list[Column], times: list[int], drive: Drive, options: ReadOptions, notes: list[str], noun: str = "column"
) -> list[ChannelColumn]:
    """The column, or the tag, of each channel that the file has. What is left out or converted goes into `notes`."""
    for flag, names, others in (("--column", options.columns, _NO_CHANNELS), ("--unit", options.units, ("time",))):
        for name in names:
            if name not in others and name not in drive.channels:
                raise InputError(f"{flag} {name}: the drive has no such channel; it has {listed(list(drive.channels))}")
    given = {name: wanted.strip() for name, wanted in options.columns.items() if name not in _NO_CHANNELS}
    positions = {name: find_column(columns, name, wanted, noun) for name, wanted in given.items() if wanted != LEFT_OUT}
    for name, position in positions.items():
        if position in times:
            raise InputError(f"--column {name}={given[name]}: that is the time column; it has {_described(columns)}")
    for name in drive.channels:
        if name not in given and set(_matches(columns, name)) - set(positions.values()):
            positions[name] = find_column(columns, name, name)
    if not positions:
        example = "TAG" if noun == "tag" else len(columns)
        raise InputError(
            f"no {noun} is named like a channel of the drive ({listed(list(drive.channels))}); say which is which, "
            f"as in --column {next(iter(drive.channels), 'pinion_torque')}={example}. "
            f"Its {noun}s are {_described(columns, noun)}"
        )
    unused = [
        (column.name or f"column {at + 1}") + (" (not configured)" if quantity_of(key_of(column.name)) else "")
        for at, column in enumerate(columns)
        if at not in times and at not in positions.values() and column.content not in ("empty", "word")
    ]
    if unused:
        notes.append(f"Left out: {listed(unused)}.")
    choices = []
    for name, at in positions.items():
        where = f"tag {columns[at].alias}" if noun == "tag" else column_in_words(columns, at)
        choices.append(_choice(name, at, columns[at], where, drive, options, notes))
    return choices


def column_in_words(columns: list[Column], position: int) -> str:
    return f"column {position + 1}" + (f" {name[:80]!r}" if (name := columns[position].name) else "")


def _is_garbled(unit: str) -> bool:
    """Whether it has characters that no unit is written with, as a sign from another code page gives."""
    return parse_unit(unit) is None and re.search(r"[^ -~°ºµμεΩ²³·⋅‰]|\?", unit) is not None


def _choice(
    name: str, position: int, column: Column, where: str, drive: Drive, options: ReadOptions, notes: list[str]
) -> ChannelColumn:
    if column.content not in ("number", "value", "empty"):
        found = f", not {column.example!r}" * bool(column.example)
        raise InputError(f"{where}: expected numbers for {name}{found}; choose another with --column {name}=NUMBER")
    channel = drive.channels[name]
    stated = options.units.get(name, column.unit)
    if column.unit and stated != column.unit:
        says = "the file's unit cannot be read" if _is_garbled(column.unit) else f"the file says {column.unit}"
        notes.append(f"{name} is taken to be in {stated}, though {says}.")
    unit, configured = parse_unit(stated), channel.parsed_unit
    gain, shift = 1.0, 0.0
    if stated and unit != configured:
        if unit is None and name not in options.units and _is_garbled(stated):
            raise InputError(
                f"{where} has a unit that cannot be read, perhaps because the file is in another code page; "
                f"save it as UTF-8, or give the unit with --unit {name}=UNIT"
            )
        if unit is None or unit.kind != configured.kind:
            raise InputError(
                f"{where} is in {stated}, but {name} is configured in {channel.unit}; set the channel's unit in the "
                f"configuration or, if the file's label is wrong, give the true unit with --unit {name}=UNIT"
            )
        notes.append(f"{name} is converted from {stated} to {channel.unit}.")
        gain, shift = unit.to(configured)
    column_from: Origin = "option" if name in options.columns else "file"
    unit_from: Origin = "option" if name in options.units else "file" if stated else "configuration"
    return ChannelColumn(name, position, gain, shift, where, column_from, stated or channel.unit, unit_from)
