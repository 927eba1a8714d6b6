"""What a logger or a historian says of its own values: words in place of a number, and columns of validity flags."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivetrain.arrays import Floats
from ingest.recordings.source import Column, Words
from ingest.recordings.text.headings import key_of

# The usual states of PI's system set, and the qualities of OPC.
_BAD_WORDS = re.compile(
    r"(bad|uncertain)[a-z_]*|i_o_timeout|io_timeout|no_data|no_sample|no_result|no_good_data\w*|pt_created|intf_shut|"
    r"shutdown|scan_off|scan_timeout|comm_fail(ure)?|calc_failed|calc_off|arc_off_line|over_range|under_range|"
    r"configure|not_connect(ed)?|out_of_serv(ice)?|unit_down|equip_fail|failed|error|invalid|invalid_data|"
    r"questionable|doubtful|11059_no_good_data\w*"
)
_FLAG_NAMES = ("quality", "valid", "validity", "is_valid", "good", "is_good", "quality_code", "data_quality")
_TAG_NAMES = ("tag", "tag_name", "tagname", "tag_path", "tagpath", "tag_id", "tagid", "point_name")
_TAG_NAMES_TOO = ("var_name", "varname", "variable", "signal", "channel", "sensor", "item", "name", "id", "point")
_VALUE_NAMES = ("value", "val", "var_value", "varvalue", "reading")
_UNIT_NAMES = ("unit", "units", "uom", "eng_units", "engunits", "unit_of_measure")


def is_bad_word(cell: str) -> bool:
    """Whether a cell holds a historian's word for a value that it does not have, such as "I/O Timeout"."""
    return len(cell) < 80 and not cell[:1].isdigit() and bool(_BAD_WORDS.fullmatch(key_of(cell)))


def is_good(flag: str) -> bool:
    """An empty flag makes no objection. From 192 to 219 are the good qualities of classic OPC."""
    word = re.sub(r"[.,]0+$", "", unicodedata.normalize("NFKC", flag).strip().lower())
    return word in ("", "1", "true", "yes", "ok", "valid") or word.startswith("good") or word in _OPC_GOOD


def may_mean_bad(flag: str) -> bool:
    """A 1 is good for most loggers, but bad for the historians that write 0 for good."""
    return re.fullmatch(r"1([.,]0+)?", flag.strip()) is not None


_OPC_GOOD = frozenset(map(str, range(192, 220)))


def good_rows(flags: Floats, column: Column, words: Words) -> NDArray[np.bool_]:
    if column.content == "word":
        return np.asarray(np.array([is_good(word) for word in words.all])[flags.astype(np.int64)])
    return np.asarray((flags == 1) | ((flags >= 192) & (flags < 220)))


def doubtful_rows(flags: Floats, column: Column, words: Words) -> int:
    """How many rows pass as good by a 1, in a column whose name does not say that 1 is good."""
    if re.search("valid|good", key_of(column.name)):
        return 0
    if column.content == "word":
        return int(np.array([may_mean_bad(word) for word in words.all])[flags.astype(np.int64)].sum())
    return int(np.sum(flags == 1))


def is_flag_name(name: str) -> bool:
    return key_of(name) in _FLAG_NAMES


def _stems(column: Column) -> tuple[str, ...]:
    """The name of a column's flags may repeat its unit, as in torque_kNm_valid."""
    return key_of(column.name), key_of(f"{column.name} {column.unit}"), key_of(f"{column.name} in {column.unit}")


def _flag_keys(column: Column, prefix: str = "") -> list[str]:
    """A status may as well be the mill's, so it is a flag only if it says so with a word such as Good."""
    names = (*_FLAG_NAMES, "status") if column.example.lower().startswith("good") else _FLAG_NAMES
    return [prefix + name for name in names]


def flag_of(columns: list[Column], position: int) -> int | None:
    """The column that says whether a column's values are valid: its own, or else one for the whole row."""
    keys = [key_of(column.name) for column in columns]
    # The elements of a matrix, such as x[0-1], share the flag of x.
    for stem in (*_stems(columns[position]), key_of(columns[position].name.partition("[")[0])):
        if found := [at for at, column in enumerate(columns) if keys[at] in _flag_keys(column, f"{stem}_")]:
            return found[0]
    also = ("status",) if long_columns(columns) else ()
    found = [at for at, each in enumerate(columns) if keys[at] in (*_flag_keys(each), *also) and at != position]
    # Where the name is repeated, each stands after its own values.
    return next((at for at in found if at > position), found[0] if len(found) == 1 else None)


def long_columns(columns: list[Column]) -> tuple[int, int, int | None] | None:
    """The positions of the tag, the value and the unit, if each row of the table is one value of one tag."""
    keys = [key_of(column.name) for column in columns]

    def first(names: tuple[str, ...]) -> int | None:
        return next((keys.index(name) for name in names if name in keys), None)

    tag, value = first(_TAG_NAMES), first(_VALUE_NAMES)
    if tag is None and (tag := first(_TAG_NAMES_TOO)) is not None and columns[tag].content == "number":
        return None
    return None if tag is None or value is None else (tag, value, first(_UNIT_NAMES))


def with_words(columns: list[Column]) -> list[Column]:
    """Marks the columns of flags, tags and units, which are read as words whatever their first rows hold."""
    prefixes = {"", *(f"{stem}_" for column in columns for stem in _stems(column))}

    def is_flag(column: Column) -> bool:
        key = key_of(column.name)
        return any(key.endswith(name) and key.removesuffix(name) in prefixes for name in _flag_keys(column))

    marked = [replace(column, content="word") if is_flag(column) else column for column in columns]
    if found := long_columns(columns):
        tag, value, unit = found
        for at in {tag, unit, flag_of(columns, value)}:
            if at is not None:
                marked[at] = replace(columns[at], content="word")
        marked[value] = replace(columns[value], content="value")
    return marked
