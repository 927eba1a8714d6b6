"""Matches a file's columns to the time and the drive's channels, and finds the conversion of each unit."""

from dataclasses import dataclass

from drivetrain.description import Drive
from drivetrain.description.channel import quantity_of
from drivetrain.errors import InputError
from drivetrain.signals.units import parse_unit
from ingest.recordings.source import Column, ReadOptions, listed
from ingest.recordings.text.headings import TIME_NAMES, is_known_name, key_of, split_heading

LEFT_OUT = "none"


@dataclass(frozen=True, slots=True)
class ChannelColumn:
    """The column that holds a channel. `reading * gain + shift` is in the channel's configured unit."""

    channel: str
    position: int
    gain: float
    shift: float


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


def _described(columns: list[Column]) -> str:
    return listed([f"{number} {column.name}".strip() for number, column in enumerate(columns, 1)])


def _matches(columns: list[Column], name: str) -> list[int]:
    """By the whole heading if possible, and else by the name without its unit."""
    whole = [at for at, column in enumerate(columns) if key_of(f"{column.name} {column.unit}") == key_of(name)]
    exact = [at for at, column in enumerate(columns) if column.name == name]
    keys = {key_of(name), key_of(split_heading(name)[0]), key_of(name.partition("CH=")[0])} - {""}
    return exact or whole or [at for at, column in enumerate(columns) if key_of(column.name) in keys]


def _find(columns: list[Column], channel: str, wanted: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(columns):
        return int(wanted) - 1
    found = _matches(columns, wanted)
    if not found:
        raise InputError(f"--column {channel}={wanted}: there is no such column; it has {_described(columns)}")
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
        position = _find(columns, "time", wanted.strip())
        if columns[position].content in ("text", "empty"):
            raise InputError(f"--column time={wanted}: expected seconds, or dates such as 2026-01-31 14:05:00.250")
    else:
        taken = {_find(columns, name, given.strip()) for name, given in options.columns.items() if given != LEFT_OUT}
        free = [(at, column) for at, column in enumerate(columns) if at not in taken and column.content != "empty"]
        named = [at for name in TIME_NAMES for at, column in free if key_of(column.name) == name]
        dated = [at for at, column in free if column.content in ("utc", "local", "clock")]
        if not named and not dated:
            return []
        position = (named or dated)[0]
        if columns[position].content == "text":
            raise InputError(
                f"column {position + 1}: expected seconds, or dates such as 2026-01-31 14:05:00.250; "
                "to do without them give --column time=none and --rate HZ"
            )
    days = [at for at, column in enumerate(columns) if column.content == "day"]
    return [position, *days[:1]] if columns[position].content == "clock" else [position]


def choose_channels(
    columns: list[Column], times: list[int], drive: Drive, options: ReadOptions, notes: list[str]
) -> list[ChannelColumn]:
    """The column of each channel that the file has. What is left out or converted goes into `notes`."""
    for flag, names in (("--column", options.columns), ("--unit", options.units)):
        for name in names:
            if name != "time" and name not in drive.channels:
                raise InputError(f"{flag} {name}: the drive has no such channel; it has {listed(list(drive.channels))}")
    given = {name: wanted.strip() for name, wanted in options.columns.items() if name != "time"}
    positions = {name: _find(columns, name, wanted) for name, wanted in given.items() if wanted != LEFT_OUT}
    for name, position in positions.items():
        if position in times:
            raise InputError(f"--column {name}={given[name]}: that is the time column; it has {_described(columns)}")
    for name in drive.channels:
        if name not in given and set(_matches(columns, name)) - set(positions.values()):
            positions[name] = _find(columns, name, name)
    if not positions:
        raise InputError(
            f"no column is named like a channel of the drive ({listed(list(drive.channels))}); say which is which, "
            f"as in --column {next(iter(drive.channels), 'pinion_torque')}={len(columns)}. "
            f"Its columns are {_described(columns)}"
        )
    unused = [
        (column.name or f"column {at + 1}") + (" (not configured)" if is_known_name(column.name) else "")
        for at, column in enumerate(columns)
        if at not in times and at not in positions.values() and column.content != "empty"
    ]
    if unused:
        notes.append(f"Left out: {listed(unused)}.")
    return [_choice(name, at, columns[at], drive, options, notes) for name, at in positions.items()]


def _choice(
    name: str, position: int, column: Column, drive: Drive, options: ReadOptions, notes: list[str]
) -> ChannelColumn:
    where = f"column {position + 1}" + (f" ({column.name})" if column.name else "")
    if column.content not in ("number", "empty"):
        raise InputError(f"{where}: expected numbers for {name}; choose another with --column {name}=NUMBER")
    channel = drive.channels[name]
    stated = options.units.get(name, column.unit)
    if column.unit and stated != column.unit:
        notes.append(f"{name} is taken to be in {stated}, though the file says {column.unit}.")
    unit, configured = parse_unit(stated), channel.parsed_unit
    if not stated or unit == configured:
        return ChannelColumn(name, position, 1.0, 0.0)
    if unit is None or unit.kind != configured.kind:
        raise InputError(
            f"{where} is in {stated}, but {name} is configured in {channel.unit}; set the channel's unit in the "
            f"configuration or, if the file's label is wrong, give the true unit with --unit {name}=UNIT"
        )
    notes.append(f"{name} is converted from {stated} to {channel.unit}.")
    return ChannelColumn(name, position, *unit.to(configured))
