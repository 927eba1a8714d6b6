"""Finds the columns among a .mat file's variables, with the names, units and rates that stand beside them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivetrain.errors import InputError
from ingest.recordings.formats.matlab.objects import ZonedDates
from ingest.recordings.formats.matlab.variables import variables_of
from ingest.recordings.source import MOST_COLUMNS, Column, Content, ReadOptions, Rows, Source, slices
from ingest.recordings.text.headings import bare_unit, seconds_in, split_heading

# All in lower case, and without underscores.
_PAYLOADS = ("data", "values", "value", "signal", "samples")
_NAMES = ("name", "signalname", "channelname", "label", "names", "channelnames", "columnnames", "labels", "channels")
_UNITS = ("unit", "units", "yunit", "yunits", "channelunits", "engunits")
_HEADERS = ("header", "info", "meta", "metadata")
_RATES = ("fs", "sr", "ratehz", "fsample", "samplerate", "samplingrate", "samplefrequency", "samplingfrequency")
# As often a shaft's as the samples'.
_DOUBTFUL_RATES = ("rate",)


@dataclass(frozen=True)
class _Vector:
    """One line of a matrix, along its longer side, that is read only when it is sliced."""

    matrix: Any
    position: int

    def __len__(self) -> int:
        return int(max(self.matrix.shape))

    def __getitem__(self, part: slice) -> Any:
        if len(self.matrix.shape) == 1:
            return self.matrix[part]
        tall = self.matrix.shape[0] >= self.matrix.shape[1]
        return self.matrix[part, self.position] if tall else self.matrix[self.position, part]


def open_matlab(path: Path, _options: ReadOptions) -> Source:
    notes: list[str] = []
    with variables_of(path, notes) as variables:
        labels = _Labels(variables)
        columns = [labels.column(name, at, count) for name, at, count, _ in _vectors(variables)]
    if not columns:
        raise InputError(f"it holds no vectors of numbers{' that can be decoded' * bool(notes)}; save it as CSV")

    def read(chosen: list[int]) -> Iterator[Rows]:
        with variables_of(path, notes) as variables:
            vectors = [vector for *_, vector in _vectors(variables)]
            yield from slices([columns[at].alias for at in chosen], [vectors[at] for at in chosen])

    return Source(columns, read, notes)


def _is_array(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "fiubMm" and len(value.shape) <= 2


def _vectors(variables: dict[str, Any]) -> Iterator[tuple[str, int, int, _Vector]]:
    """Each with the path of its matrix, its position in it, and how many the matrix has."""
    for name, value in variables.items():
        matrix = value.dates if isinstance(value, ZonedDates) else value
        if _is_array(matrix) and matrix.size > 1:
            count = matrix.size // max(matrix.shape)
            yield from ((name, at, count, _Vector(matrix, at)) for at in range(min(count, MOST_COLUMNS)))


def _key(path: str) -> str:
    return path.lower().replace("_", "")


class _Labels:
    """Looks up what the other variables say of a vector."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self._variables = variables
        self._texts = {_key(name): value for name, value in variables.items() if isinstance(value, str | list)}
        self._rates = {
            name: rate_hz
            for name, value in variables.items()
            if _key(name.rpartition(".")[2]) in _RATES + _DOUBTFUL_RATES and (rate_hz := _positive(value))
        }
        self._matrices: dict[str, set[str]] = {}
        for name, *_ in _vectors(variables):
            if _key(name.rpartition(".")[2]) not in ("time", "t"):
                self._matrices.setdefault(name.rpartition(".")[0], set()).add(name)

    def column(self, path: str, at: int, count: int) -> Column:
        parent, dot, own = path.rpartition(".")
        is_payload = bool(parent) and _key(own) in _PAYLOADS
        name, unit = split_heading(re.sub(r"\(\d+\)$", "", parent.rpartition(".")[2]) if is_payload else own)
        suffix = f"_{at + 1}" * (count > 1)
        name = f"{own}{suffix}" if suffix else name
        stem = re.sub(r"(?i)_?(data|values)$", "", path)
        homes = [f"{each}{header}." for each in (path, stem) for header in _HEADERS]
        homes += [f"{stem}_"] if own.lower() != "data" else []
        if is_payload or self._matrices.get(parent) == {path}:
            # A name beside the only vector may be that of the whole recording, so it needs a struct of its own.
            beside = [parent + dot, *(f"{parent}{dot}{header}." for header in _HEADERS)]
        else:
            beside = []
        if label := self._text([*homes, *(beside if is_payload or count > 1 else ())], _NAMES, at, count):
            name, unit = split_heading(label)
        stated = self._text([path, *homes, *beside], _UNITS, at, count)
        # A struct of units has a field for each variable.
        stated = stated or self._text([f"{parent}{dot}{each}." for each in _UNITS], (_key(own),), at, count)
        unit = bare_unit(stated) or unit
        # Loggers name the axis of their times X, or add to the word, as in "Time 1 - default sample rate".
        if (name == "X" and is_payload and not unit) or (seconds_in(unit) and re.match(r"(?i)time|zeit|x$", name)):
            name = "time"
        value = self._variables[path]
        content: Content = "utc" if isinstance(value, ZonedDates) else "number"
        if content == "number" and value.dtype.kind in "Mm":
            content, unit = ("local", "") if value.dtype.kind == "M" else ("number", "s")
        rate_hz, guess = self._rate_of(path)
        group = re.sub(r"(^|\.)[^.]*$", "", parent) if is_payload else parent
        return Column(name, unit, content, rate_hz, rate_guessed_from=guess, alias=path + suffix, group=group)

    def _text(self, prefixes: list[str], names: tuple[str, ...], at: int, count: int) -> str:
        """A list has a text for each column of the matrix. One unit holds for them all."""
        for text in (self._texts.get(_key(prefix) + name) for prefix in prefixes for name in names):
            if isinstance(text, list) and len(text) == count:
                return str(text[at])
            if isinstance(text, str) and text and (count == 1 or names is _UNITS):
                return text
        return ""

    def _rate_of(self, path: str) -> tuple[float | None, str]:
        """The rate that stands nearest to a vector, and its variable. Two that are as near and differ tell nothing."""

        def rank(name: str) -> tuple[bool, int]:
            parts = (re.split(r"[._]", each) for each in (name, path))
            shared = sum(np.cumprod([one == other for one, other in zip(*parts, strict=False)]))
            return _key(name.rpartition(".")[2]) in _RATES, int(shared)

        best = max(map(rank, self._rates), default=None)
        nearest = {rate_hz: name for name, rate_hz in self._rates.items() if rank(name) == best}
        return next(((hz, f"variable {name}") for hz, name in nearest.items() if len(nearest) == 1), (None, ""))


def _positive(value: Any) -> float | None:
    """A single number. Some loggers write it as text."""
    if isinstance(value, str) and re.fullmatch(r"\d+([.,]\d+)?", value):
        return float(value.replace(",", ".")) or None
    if _is_array(value) and value.size == 1 and value.dtype.kind in "fiu":
        return number if 0 < (number := float(np.ravel(value)[0])) < math.inf else None
    return None
