"""Splits a column's heading into its name and the unit that may stand in it."""

import re
import unicodedata
from zoneinfo import available_timezones

from drivetrain.description.channel import quantity_of
from drivetrain.errors import InputError
from drivetrain.signals.units import parse_unit

SECONDS_IN = {
    spelling: seconds
    for spellings, seconds in {
        "s sec secs second seconds sek": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us μs usec microsecond microseconds": 1e-6,
        "ns nanoseconds": 1e-9,
        "min minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "d day days": 86_400.0,
    }.items()
    for spelling in spellings.split()
}
# The likeliest first.
TIME_NAMES = ("time", "timestamp", "time_stamp", "datetime", "date_time", "elapsed_time", "zeit", "t", "x_value")
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_NO_UNIT = ("", "-", "--", "none", "n/a")
# Millward knows none of these as a unit of a channel, but a heading that ends in one does state a unit.
_FOREIGN_UNITS = ("kn", "%", "pct", "percent", "bar", "kg", "lbf", "mm")
_STATISTICS = ("min", "max", "avg", "mean", "average", "minimum", "maximum", "smp", "std", "rms", "tot")


def key_of(name: str) -> str:
    """The name without regard to case, blanks and punctuation."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", "_", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", "_", words.casefold()).strip("_")


def seconds_in(unit: str) -> float | None:
    """The seconds in a unit of time, or None for any other unit."""
    return SECONDS_IN.get(unicodedata.normalize("NFKC", unit).lower().rstrip("."))


def zone_in(heading: str) -> str:
    """The zone that a heading states, as in "Time_UTC", "Time (GMT+08:00)" or "Time (Europe/Berlin)", if any."""
    if (named := re.search(r"[A-Z]\w+(/[\w+-]+)+", heading)) and named[0] in available_timezones():
        return named[0]
    words = re.sub(r"(?<=[a-z])(?=UTC|Utc|GMT)", " ", heading).replace("\u2212", "-").upper()
    if not (match := re.search(r"(?<![A-Z])(?:UTC|GMT)(?![A-Z])(?: ?([+-]) ?(\d\d?)(?:[:.]?(\d\d?))?)?", words)):
        return ""
    hours, minutes = int((match[1] or "") + (match[2] or "0")), int(match[3] or 0)
    if minutes or not -12 <= hours <= 14:
        raise InputError(f"its times are in {match[0]}; give that zone's name, as in --timezone Asia/Kolkata")
    # These zones are named with the opposite sign.
    return f"Etc/GMT{-hours:+d}" if hours else "UTC"


def is_unit(text: str) -> bool:
    return bool(parse_unit(text) or seconds_in(text)) or text.lower() in _FOREIGN_UNITS


def is_statistic(text: str) -> bool:
    return text.strip().lower() in _STATISTICS


def is_known_name(name: str) -> bool:
    """Whether a heading names the time or one of Millward's channels."""
    return key_of(name) in TIME_NAMES or quantity_of(key_of(name)) is not None


def bare_unit(text: str) -> str:
    """A unit without its brackets; empty for a placeholder such as "-"."""
    unit = text.strip().strip("[](){}").strip()
    return "" if unit.lower() in _NO_UNIT else unit


def split_heading(heading: str) -> tuple[str, str]:
    """Name and unit of "torque [kNm]", "torque (kNm)", "torque in kNm", "torque / kNm" or "torque_kNm".

    A statistic, as in "temp_degF_Max", and an index, as in "temp(2)", stay with the name.
    """
    heading = " ".join(heading[:300].translate(_WIDE_BRACKETS).split()).lstrip("#% ")
    if match := re.fullmatch(r"(.+?)[ _]?[\[({]([^\[({]*)[\])}]", heading):
        is_minutes = seconds_in(match[2]) and key_of(match[1]) in TIME_NAMES
        if match[2].isdigit() or (is_statistic(match[2]) and not is_minutes):
            name, unit = split_heading(match[1])
            return name + heading[match.end(1) :], unit
        return match[1], bare_unit(match[2])
    if (match := re.fullmatch(r"(.+)[ _.:](\w+)", heading)) and is_statistic(match[2]):
        name, unit = split_heading(match[1])
        if not (seconds_in(match[2]) and key_of(match[1]) in TIME_NAMES):
            return name + heading[match.end(1) :], unit
    for match in re.finditer(r" in |,? ?/ ?|, ?|[ _]", heading):
        name, unit = heading[: match.start()], heading[match.end() :]
        # "gauge_c" is hardly in degrees Celsius.
        if name and is_unit(unit) and (len(unit) > 1 or unit in "V%" or is_known_name(name)):
            return name, unit
    return heading, ""
