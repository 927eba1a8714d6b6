"""Reads MATLAB .mat files. Each vector is a column, and so is each column of a matrix, also inside structs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivetrain.errors import InputError
from ingest.recordings.source import MOST_COLUMNS, Column, ReadOptions, Rows, Source, slices
from ingest.recordings.text.headings import bare_unit, key_of, split_heading

# Before version 7.3 a variable can only be loaded whole.
MOST_LOADED_VALUES = 50_000_000
_RATE_NAMES = ("fs", "rate", "rate_hz", "sample_rate", "samplerate", "sampling_rate")
_DEEPEST = 5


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
    with _variables(path) as variables:
        vectors = _vectors(variables)
        rates = {
            float(np.ravel(value)[0])
            for name, value in variables.items()
            if key_of(name.rpartition(".")[2]) in _RATE_NAMES and _is_numeric(value) and value.size == 1
        }
        rate_hz = rates.pop() if len(rates) == 1 else None
        columns = [_column(name, variables, rate_hz) for name in vectors]
    if not columns:
        raise InputError("it holds no vectors of numbers; save a table or timetable as plain arrays, or as CSV")

    def read(chosen: list[int]) -> Iterator[Rows]:
        with _variables(path) as variables:
            found = list(_vectors(variables).items())
            yield from slices([found[at][0] for at in chosen], [found[at][1] for at in chosen])

    return Source(columns, read)


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Any]]:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            yield dict(_flatten(file, ""))
        return
    values = max(sum(math.prod(shape) for _, shape, _ in whosmat(path)), path.stat().st_size // 8)
    if values > MOST_LOADED_VALUES:
        raise InputError(f"it holds over {MOST_LOADED_VALUES:,} values; save it with -v7.3, which can be read in parts")
    yield dict(_flatten(loadmat(path, simplify_cells=True), ""))


def _flatten(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in group.items():
        if name.startswith(("__", "#")) or value is None:
            continue
        if hasattr(value, "items"):
            if prefix.count(".") < _DEEPEST:
                yield from _flatten(value, f"{prefix}{name}.")
        elif getattr(value, "attrs", {}).get("MATLAB_class") == b"char":
            yield prefix + name, "".join(map(chr, np.ravel(value)[:100]))
        else:
            yield prefix + name, np.asarray(value) if isinstance(value, int | float) else value


def _is_numeric(value: Any) -> bool:
    is_object = "MATLAB_object_decode" in getattr(value, "attrs", {})
    return hasattr(value, "dtype") and value.dtype.kind in "fiub" and len(value.shape) <= 2 and not is_object


def _vectors(variables: dict[str, Any]) -> dict[str, _Vector]:
    vectors = {}
    for name, value in variables.items():
        if _is_numeric(value) and value.size > 1:
            count = value.size // max(value.shape)
            for position in range(min(count, MOST_COLUMNS)):
                vectors[name if count == 1 else f"{name}_{position + 1}"] = _Vector(value, position)
    return vectors


def _column(path: str, variables: dict[str, Any], rate_hz: float | None) -> Column:
    parent, _, own = path.rpartition(".")
    is_payload = bool(parent) and own.lower() in ("data", "values", "value")
    name, unit = split_heading(parent.rpartition(".")[2] if is_payload else own)
    labels = [f"{path}_unit", f"{path}_units", *([f"{parent}.unit", f"{parent}.units"] if is_payload else [])]
    for label, value in variables.items():
        if isinstance(value, str) and label.lower() in map(str.lower, labels):
            unit = bare_unit(value)
    return Column(name, unit, "number", rate_hz)
