"""Reads Apache Parquet files. A unit may stand in a column's name or in its metadata."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.quality import with_words
from ingest.recordings.source import ROWS_AT_ONCE, Column, Content, ReadOptions, Rows, Source, Words
from ingest.recordings.text.dates import find_date_order, parse_time, time_content
from ingest.recordings.text.headings import bare_unit, split_heading

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def open_parquet(path: Path, options: ReadOptions) -> Source:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        schema, total = file.schema_arrow, file.metadata.num_rows
        first = next(file.iter_batches(1), None)
    if first is None:
        raise InputError("it has no rows")
    columns = with_words([_column(field, first.column(position)[0]) for position, field in enumerate(schema)])
    words = Words()

    def read(chosen: list[int]) -> Iterator[Rows]:
        names = [schema.names[position] for position in chosen]
        done = 0
        with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(ROWS_AT_ONCE, columns=list(dict.fromkeys(names)), use_threads=False):
                arrays = [batch.column(name) for name in names]
                values = [
                    words.numbers_of(array.cast("string"))
                    if columns[at].content == "word"
                    else _floats(array, done, options)
                    for at, array in zip(chosen, arrays, strict=True)
                ]
                blanks = [array.is_null().to_numpy(zero_copy_only=False) for array in arrays]
                yield Rows(values, np.arange(len(batch)) + done + 1, (done + len(batch)) / total, blanks)
                done += len(batch)

    return Source(columns, read, [], words)


def _column(field: Any, first: Any) -> Column:
    from pyarrow import types

    name, unit = split_heading(field.name)
    metadata = field.metadata or {}
    unit = bare_unit((metadata.get(b"unit") or metadata.get(b"units") or b"").decode(errors="replace")) or unit
    content: Content = "text"
    example = ""
    if types.is_timestamp(field.type):
        content = "utc" if field.type.tz else "local"
    elif types.is_duration(field.type):
        content, unit = "number", "s"
    elif any(test(field.type) for test in (types.is_floating, types.is_integer, types.is_decimal, types.is_boolean)):
        content = "number"
    elif types.is_string(field.type) or types.is_large_string(field.type):
        content = time_content(first.as_py() or "") or "text"
        example = (first.as_py() or "")[:40]
    return Column(name, unit, content, example=example)


def _floats(array: Any, rows_before: int, options: ReadOptions) -> Floats:
    import pyarrow

    if hasattr(array.type, "unit"):
        ticks = array.cast(pyarrow.int64()).to_numpy(zero_copy_only=False)
        return np.asarray(ticks / _PER_SECOND[array.type.unit])
    if array.type not in (pyarrow.string(), pyarrow.large_string()):
        return np.asarray(array.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False))
    cells = [(row, cell or "") for row, cell in enumerate(array.to_pylist(), rows_before + 1)]
    order = options.date_order or find_date_order(cells)
    seconds = []
    for row, cell in cells:
        try:
            seconds.append(parse_time(cell, order)[0])
        except ValueError:
            raise InputError(f"line {row}: expected a time like the others, not {cell[:40]!r}") from None
    return np.array(seconds)
