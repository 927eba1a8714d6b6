"""Connections to SQLite, PostgreSQL and TimescaleDB."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from drivetrain.errors import InputError

# What is raised while the database cannot be reached or is too busy, so that trying again makes sense.
UNAVAILABLE = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.InternalError, sa.exc.TimeoutError)
# The first half of the key of every advisory lock that is not a mill's.
LOCK_SPACE = 0x4D494C4C
# SQLite copies its log into the database at this size. A page is copied once, however often it has changed.
_SQLITE_LOG_BYTES = 16 * 2**20
# The longest that other threads pause for an urgent commit.
MAKE_WAY_S = 0.04


class Lock(IntEnum):
    """The PostgreSQL advisory locks that are not a mill's lease."""

    MIGRATION = 1
    JOURNAL = 2
    WORKERS = 3


class Database:
    """A pool of connections to the database at a URL, which gives out read and write transactions."""

    def __init__(self, url: str, *, name: str = "millward", password: str | None = None) -> None:
        """`name` tells this process's sessions from those of others on the server."""
        self.name = name
        self.url = _parse(url)
        self._way_is_clear = threading.Event()
        self._way_is_clear.set()
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if password and not self.is_sqlite and not self.url.password:
            self.url = self.url.set(password=password)
        self.engine = sa.create_engine(
            self.url,
            connect_args={"timeout": 30} if self.is_sqlite else self._server_settings(),
            json_serializer=lambda value: msgspec.json.encode(value).decode(),
            json_deserializer=msgspec.json.decode,
            hide_parameters=True,
            pool_pre_ping=not self.is_sqlite,
            pool_use_lifo=True,
        )
        sa.event.listen(self.engine, "connect", _prepare_sqlite if self.is_sqlite else _prepare_session)

    def _server_settings(self) -> dict[str, Any]:
        # Without the timeouts, a pulled cable would hang a commit for a quarter of an hour.
        settings = {"connect_timeout": 3, "keepalives_idle": 5, "keepalives_interval": 2, "tcp_user_timeout": 15_000}
        settings = {key: value for key, value in settings.items() if key not in self.url.query}
        return settings | {"application_name": self.name, "prepare_threshold": None}

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """One consistent view of the database."""
        self.make_way()
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction, which is on disk when the block ends."""
        with self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def clear_way(self) -> Callable[[], None]:
        """Have `make_way` pause other threads, until the function that this returns is called.

        A commit gives up the interpreter some dozen times, and waits each time for every other thread that is busy.
        """
        self._way_is_clear.clear()
        return self._way_is_clear.set

    def make_way(self) -> None:
        if not self._way_is_clear.is_set():
            self._way_is_clear.wait(MAKE_WAY_S)

    def close(self) -> None:
        self.engine.dispose()

    def __str__(self) -> str:
        return self.url.set(drivername=self.url.get_backend_name(), query={}).render_as_string(hide_password=True)


def _parse(url: str) -> sa.URL:
    # No message repeats the URL, as it may hold a password.
    expected = "database: expected sqlite:///path or postgresql://user@host/name"
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(expected) from None
    if parsed.get_backend_name() in ("postgresql", "postgres"):
        if "@" in (parsed.host or ""):
            raise InputError("database: write an @ in the password as %40")
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.drivername != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError(expected)
    if not (folder := Path(str(parsed.database)).parent).is_dir():
        raise InputError(f"database: the folder {folder} does not exist")
    return parsed


def _prepare_sqlite(connection: Any, _record: Any) -> None:
    connection.isolation_level = None
    connection.create_function("floor", 1, math.floor, deterministic=True)
    # A commit adds a few rows to each of many pages, and writes each page whole. This holds only for a new file.
    connection.execute("PRAGMA page_size = 1024")
    connection.execute("PRAGMA journal_mode = WAL")
    (page_bytes,) = connection.execute("PRAGMA page_size").fetchone()
    connection.execute(f"PRAGMA wal_autocheckpoint = {_SQLITE_LOG_BYTES // page_bytes}")
    # Some builds would overwrite each page that becomes free.
    connection.execute("PRAGMA secure_delete = FAST")
    # A message is acknowledged once it is committed, so a commit must outlive a power cut.
    connection.execute("PRAGMA synchronous = FULL")


def _prepare_session(connection: Any, _record: Any) -> None:
    # A frozen process must not keep its locks for long. Compiling a short query costs more than running it.
    connection.execute("SET idle_in_transaction_session_timeout = '30s'; SET TimeZone = 'UTC'; SET jit = off")
    # One late minute of a hundred series unpacks more rows than TimescaleDB allows, and the commit would never pass.
    connection.execute("SET timescaledb.max_tuples_decompressed_per_dml_transaction = 0")
    connection.commit()


def on_postgresql(connection: sa.Connection) -> bool:
    return connection.dialect.name == "postgresql"


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that can say what happens on a conflict."""
    return postgresql.insert(table) if on_postgresql(connection) else sqlite.insert(table)


def hold(connection: sa.Connection, lock: Lock) -> None:
    """Take a lock until the transaction ends. SQLite has one writer at a time anyway."""
    if on_postgresql(connection):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({LOCK_SPACE}, {lock.value})")


def cause_of(error: BaseException) -> str:
    """The driver's own first line, which holds neither statement nor password."""
    lines = str(getattr(error, "orig", None) or error).splitlines()
    return lines[0] if lines else type(error).__name__
