"""Inserts or updates many rows in one statement, at little cost.

PostgreSQL gets each column as one array in its binary form, which numpy writes with no Python call for each row.
Unlike COPY, that also serves for updates and merges.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from storage.database import on_postgresql

Column = np.ndarray[Any, Any] | Sequence[bytes] | Sequence[str]
# The name and the object id of each type in PostgreSQL.
_NUMBERS = {"float64": ("float8", 701), "float32": ("float4", 700), "int64": ("int8", 20)}


class Encoded(bytes):
    """A parameter that is in PostgreSQL's binary form already."""


def _register_dumper(connection: sa.Connection) -> None:
    """Make psycopg pass an Encoded parameter on unchanged."""
    from psycopg import adapt, pq

    class Dumper(adapt.Dumper):
        format = pq.Format.BINARY

        def dump(self, value: Encoded) -> bytes:
            return value

    driver: Any = connection.connection.driver_connection
    driver.adapters.register_dumper(Encoded, Dumper)


def _encode(column: Column) -> tuple[str, Encoded]:
    if isinstance(column, np.ndarray):
        name, oid = _NUMBERS[column.dtype.name]
        elements = np.empty(len(column), [("size", ">i4"), ("value", column.dtype.newbyteorder(">"))])
        elements["size"], elements["value"] = column.itemsize, column
        parts = [elements.tobytes()]
    else:
        name, oid = ("text", 25) if isinstance(column[0], str) else ("bytea", 17)
        values = [each.encode() if isinstance(each, str) else each for each in column]
        parts = [part for value in values for part in (len(value).to_bytes(4), value)]
    # One dimension, no nulls, the type, the length, and the first index.
    return name, Encoded(b"".join([struct.pack(">5i", 1, 0, oid, len(column), 1), *parts]))


def execute(connection: sa.Connection, statement: str, **columns: Column) -> None:
    """Run a statement in which `{new}` stands for a table called `new` that has these columns."""
    if not len(next(iter(columns.values()))):
        return
    if not on_postgresql(connection):
        row = ", ".join(f'? AS "{name}"' for name in columns)
        rows = zip(*(each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()), strict=True)
        connection.exec_driver_sql(statement.format(new=f"(SELECT {row}) AS new"), list(rows))
        return
    if not connection.info.get("knows_encoded"):
        _register_dumper(connection)
        connection.info["knows_encoded"] = True
    types, arrays = zip(*map(_encode, columns.values()), strict=True)
    table = f"unnest({', '.join(f'%b::{name}[]' for name in types)}) AS new ({', '.join(columns)})"
    connection.exec_driver_sql(statement.format(new=table), arrays)
