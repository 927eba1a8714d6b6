"""Says for each channel which column, unit, rate and clock were used, and where each of them came from."""

from dataclasses import dataclass
from typing import Literal

Origin = Literal["file", "option", "configuration", "assumed"]
_IN_WORDS: dict[Origin, str] = {
    "file": "from the file",
    "option": "from an option",
    "configuration": "from the configuration",
    "assumed": "assumed",
}


@dataclass(frozen=True, slots=True)
class Clock:
    """What dates a recording, in words such as "column 1 (time), dates in Europe/Berlin"."""

    words: str
    origin: Origin


@dataclass(frozen=True, slots=True)
class ChannelReading:
    """How one channel was read. `unit` is that of the file's numbers. Rows that are stored on change have no rate."""

    column: str
    column_from: Origin
    unit: str
    unit_from: Origin
    rate_hz: float | None
    rate_from: Origin
    clock: str
    clock_from: Origin


def in_words(readings: dict[str, ChannelReading]) -> list[str]:
    """A line for each channel, and one for each rate and clock that they have."""
    lines = [
        f"{name}: {each.column} ({_IN_WORDS[each.column_from]}), in {each.unit} ({_IN_WORDS[each.unit_from]})."
        for name, each in readings.items()
    ]
    timings: dict[str, list[str]] = {}
    for name, each in readings.items():
        rate = f"{rate_in_words(each.rate_hz)} ({_IN_WORDS[each.rate_from]})"
        timings.setdefault(f"{rate}. Clock: {each.clock} ({_IN_WORDS[each.clock_from]}).", []).append(name)
    return lines + [f"Rate{f' of {names[0]}' * (len(timings) > 1)}: {timing}" for timing, names in timings.items()]


def rate_in_words(rate_hz: float | None) -> str:
    if rate_hz is None:
        return "stored on change"
    return f"{rate_hz:g} Hz" if rate_hz >= 1 else f"a row every {1 / rate_hz:g} s"
