"""Loads a .mat file as a flat list of its arrays and texts, each under its path, such as `rec.Y(2).Data`."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from drivetrain.errors import InputError
from ingest.recordings.formats.matlab import objects
from ingest.recordings.source import MOST_COLUMNS, note_once

# Before version 7.3 a variable can only be loaded whole, and so can an object in any version.
MOST_LOADED_VALUES = 50_000_000
_DEEPEST, _MOST_VARIABLES = 8, 100_000
_LONGEST_TEXT = 10_000
# What stands for an object that is not decoded, and the first of the numbers by which MATLAB refers to one.
_OBJECT, _REFERENCE = object(), 0xDD000000
Variables = Iterator[tuple[str, Any]]


@contextmanager
def variables_of(path: Path, notes: list[str]) -> Iterator[dict[str, Any]]:
    """Each is a text, a list of texts, `ZonedDates`, or an array, which may still lie on disk."""
    import h5py

    if not h5py.is_hdf5(path):
        yield _limited(_of_version_5(path, notes))
        return
    with h5py.File(path, "r") as file:
        yield _limited(_of_version_73(path, file, notes))


def _limited(variables: Variables) -> dict[str, Any]:
    found = {}
    for name, value in variables:
        found[name] = value
        if len(found) > _MOST_VARIABLES:
            raise InputError(f"it holds over {_MOST_VARIABLES:,} arrays; save only those of the recording")
    return found


def _of_version_5(path: Path, notes: list[str]) -> Variables:
    from scipy.io import loadmat, whosmat

    try:
        shapes = [shape for _, shape, _ in whosmat(path)]
    except TypeError:  # an object has no shape
        shapes = objects.shapes_in(path)
    if max(sum(map(math.prod, shapes)), path.stat().st_size // 8) > MOST_LOADED_VALUES:
        raise InputError(f"it holds over {MOST_LOADED_VALUES:,} values; save it with -v7.3, which can be read in parts")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that all objects have one name
        loaded = loadmat(path)
    plain = _limited(_flattened(loaded, objects.Zoned()))
    if any(value is _OBJECT for value in plain.values()):
        yield from _with_objects(path, None, plain, notes)
    else:
        yield from plain.items()


def _of_version_73(path: Path, file: Any, notes: list[str]) -> Variables:
    for name in file:
        if name.startswith("#"):
            continue
        plain = _limited(_on_disk(name, file[name], 0))
        if not any(value is _OBJECT for value in plain.values()):
            yield from plain.items()
            continue
        sizes = (getattr(each, "size", 0) or 0 for each in (*file.get("#refs#", {}).values(), *plain.values()))
        if sum(sizes) > MOST_LOADED_VALUES:
            raise InputError(f"its tables and dates hold over {MOST_LOADED_VALUES:,} values; save them as plain arrays")
        yield from _with_objects(path, name, plain, notes)


def _with_objects(path: Path, name: str | None, plain: dict[str, Any], notes: list[str]) -> Variables:
    """The plain arrays are of use even if the objects beside them cannot be decoded."""
    decoded = objects.load(path, name)
    for each, value in _flattened(*decoded) if decoded else plain.items():
        if value is _OBJECT:
            note_once(notes, "Some MATLAB objects in it cannot be decoded, and are left out.")
        else:
            yield each, value


def _flattened(loaded: dict[str, Any], zoned: objects.Zoned) -> Variables:
    for name, value in loaded.items():
        if not name.startswith("__"):
            yield from _in_memory(name, value, zoned, 0)


def _element(path: str, at: int, count: int) -> str:
    return path if count == 1 else f"{path}({at + 1})"


def _in_memory(path: str, value: Any, zoned: objects.Zoned, depth: int) -> Variables:
    if depth > _DEEPEST:
        return
    if type(value).__name__ == "MatlabOpaque":
        yield path, _OBJECT
    elif type(value).__name__ == "DataFrame":
        yield from objects.table_columns(path, value, zoned)
    elif not isinstance(value, np.ndarray) or not value.size:
        return
    elif value.dtype == np.uint32 and value.size > 2 and value.ravel()[0] == _REFERENCE:
        yield path, _OBJECT
    elif value.dtype.kind in "UT":
        texts = [str(text).strip() for text in value.ravel()[:MOST_COLUMNS]]
        yield path, texts[0] if len(texts) == 1 else texts
    elif value.dtype.names:
        for at, struct in enumerate(value.ravel(order="F")[:MOST_COLUMNS]):
            for name in value.dtype.names:
                yield from _in_memory(f"{_element(path, at, value.size)}.{name}", struct[name], zoned, depth + 1)
    elif value.dtype.kind == "O":
        cells = value.ravel(order="F")[:MOST_COLUMNS]
        parts = [
            list(_in_memory(_element(path, at, len(cells)), each, zoned, depth + 1)) for at, each in enumerate(cells)
        ]
        yield from _cell_array(path, parts)
    else:
        yield path, zoned.marked(value)


def _cell_array(path: str, cells: list[list[tuple[str, Any]]]) -> Variables:
    """One that holds only texts is a list of them, such as the names of a matrix's columns."""
    if len(cells) > 1 and all(len(cell) <= 1 and all(isinstance(value, str) for _, value in cell) for cell in cells):
        yield path, [cell[0][1] if cell else "" for cell in cells]
    else:
        yield from (each for cell in cells for each in cell)


def _on_disk(path: str, node: Any, depth: int) -> Variables:
    kind = node.attrs.get("MATLAB_class")
    if depth > _DEEPEST or node.attrs.get("MATLAB_empty") or "MATLAB_sparse" in node.attrs:
        return
    if node.attrs.get("MATLAB_object_decode") == 3:
        yield path, _OBJECT
    elif hasattr(node, "items"):
        for name, field in node.items():
            if getattr(field, "dtype", None) == "O" and "MATLAB_class" not in field.attrs:
                # A field of a struct array refers to its value in each element.
                for at, each in enumerate(_referred(field)):
                    yield from _on_disk(f"{_element(path, at, field.size)}.{name}", each, depth + 1)
            else:
                yield from _on_disk(f"{path}.{name}", field, depth + 1)
    elif node.dtype.kind == "O":
        cells = enumerate(_referred(node))
        yield from _cell_array(
            path, [list(_on_disk(_element(path, at, node.size), each, depth + 1)) for at, each in cells]
        )
    elif kind == b"char":
        if node.size <= _LONGEST_TEXT and node.ndim <= 2:
            texts = ["".join(map(chr, row)).strip() for row in np.atleast_2d(node[()].T)]
            yield path, texts[0] if len(texts) == 1 else texts
    else:
        yield path, node


def _referred(references: Any) -> list[Any]:
    return [references.file[each] for each in references[()].ravel()] if references.size <= MOST_COLUMNS else []
