"""Appending many rows at little cost."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from storage.database import on_postgresql
from storage.schema import Moment

_POSTGRESQL_EPOCH_S = 946_684_800
_BINARY_TYPES = {Moment: "int8", sa.Integer: "int4", sa.BigInteger: "int8", sa.REAL: "float4", sa.LargeBinary: "bytea"}


def moment(connection: sa.Connection, seconds: int) -> int:
    """A whole second in the form that `append` takes for a time."""
    return (seconds - _POSTGRESQL_EPOCH_S) * 1_000_000 if on_postgresql(connection) else seconds


def append(connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Rows hold all columns in the table's order. PostgreSQL gets them by binary COPY, in the same transaction."""
    if not rows:
        return
    names = ", ".join(table.columns.keys())
    if not on_postgresql(connection):
        marks = ", ".join("?" * len(table.columns))
        connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", list(rows))
        return
    import psycopg

    statement = f"COPY {table.name} ({names}) FROM STDIN (FORMAT BINARY)"
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            copy.set_types([_BINARY_TYPES[type(column.type)] for column in table.columns])
            for row in rows:
                copy.write_row(row)
    except psycopg.Error as error:
        raise sa.exc.DBAPIError.instance(statement, None, error, psycopg.Error) from error
