"""Shares the mills out among the workers.

On PostgreSQL a worker holds an advisory lock for each of its mills, on a session of its own. The server ends that
session when the worker dies or falls silent, and another takes the mills. SQLite has one worker, which holds a file.
Locks only share out the work: what keeps two workers from both writing is the revision of the checkpoint.
"""

import hashlib
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import sqlalchemy as sa
from filelock import BaseFileLock, FileLock, Timeout

from storage.database import LOCK_SPACE, Database, Lock
from storage.schema import checkpoints

# A worker renews every second. After this much silence it counts as frozen.
SILENCE_S = 7
_WORKERS = f"""
SELECT count(*), date_part('epoch', clock_timestamp()) FROM pg_locks
WHERE locktype = 'advisory' AND granted AND objsubid = 2
AND classid = {LOCK_SPACE} AND objid = {Lock.WORKERS.value}
AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""


def _key(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"millward/{name}".encode()).digest()[:8], signed=True)


class Leases:
    """The leases that one worker holds: its fair share of the mills, and perhaps that of the site's own tasks."""

    def __init__(self, database: Database, names: Sequence[str], site_lease: str) -> None:
        """`site_lease` names one more lease, which goes to the first who asks and is no part of anyone's share."""
        self._site_lease, self._has_site_lease = site_lease, False
        self._database = database
        self._names = names
        self._session: sa.Connection | None = None
        self._file = _lock_file(database) if database.is_sqlite else None
        self._held: list[str] = []
        # At the last renewal: the database server's time, and this process's monotonic clock.
        self.database_clock: tuple[float, float] | None = None

    def renew(self) -> tuple[list[str], list[str]]:
        """Take free mills up to a fair share. Returns the mills to serve, and those to `release` for other workers.

        After an error nothing is held.
        """
        if self._file:
            with suppress(Timeout):
                if not self._file.is_locked:
                    self._file.acquire(blocking=False)
            return [*self._names, self._site_lease] if self._file.is_locked else [], []
        try:
            return self._renew(self._session or self._join())
        except BaseException:
            self.close()
            raise

    def _join(self) -> sa.Connection:
        session = self._session = self._database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        session.exec_driver_sql(f"SET idle_session_timeout = '{SILENCE_S}s'")
        session.exec_driver_sql(f"SELECT pg_advisory_lock_shared({LOCK_SPACE}, {Lock.WORKERS.value})")
        return session

    def _renew(self, session: sa.Connection) -> tuple[list[str], list[str]]:
        workers, database_time = session.exec_driver_sql(_WORKERS).one()
        self.database_clock = (database_time, time.monotonic())
        share = math.ceil(len(self._names) / max(1, workers))
        if len(self._held) < share:
            held = set(self._held)
            free = {_key(name): name for name in self._names if name not in held}
            query = "SELECT key FROM unnest(%s::int8[]) AS key WHERE pg_try_advisory_lock(key) LIMIT %s"
            taken = [free[key] for key in session.exec_driver_sql(query, (list(free), share - len(held))).scalars()]
            self._held += taken
            self._end_frozen_commits(session, taken)
        if not self._has_site_lease:
            taking = session.exec_driver_sql("SELECT pg_try_advisory_lock(%s::int8)", (_key(self._site_lease),))
            self._has_site_lease = taking.scalar_one()
        return self._held[:share] + [self._site_lease] * self._has_site_lease, self._held[share:]

    def _end_frozen_commits(self, session: sa.Connection, mills: list[str]) -> None:
        """End the stuck transactions of these mills' former owners.

        A worker that froze in the middle of a commit still has the rows of its mills locked.
        """
        writers = sa.select(checkpoints.c.writer).where(checkpoints.c.mill.in_(mills))
        others = set(session.scalars(writers)) - {self._database.name} if mills else set()
        if others:
            session.exec_driver_sql(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = current_user "
                "AND application_name = ANY(%s) AND xact_start < now() - interval '5 seconds'",
                (list(others),),
            )

    def release(self, name: str) -> None:
        if self._session and name in self._held:
            self._held.remove(name)
            self._session.exec_driver_sql("SELECT pg_advisory_unlock(%s::int8)", (_key(name),))

    def close(self) -> None:
        self._held, self._has_site_lease = [], False
        if self._session:
            # Not back into the pool, where the session would keep its locks.
            self._session.invalidate()
            self._session.close()
            self._session = None
        if self._file:
            self._file.release()


@contextmanager
def unserved(connection: sa.Connection, database: Database, mills: Sequence[str]) -> Iterator[bool]:
    """Whether no worker has any of these mills. If so, none can take one until the transaction and the block end."""
    if not database.is_sqlite:
        taking = "SELECT pg_try_advisory_xact_lock(%s::int8)"
        yield all(connection.exec_driver_sql(taking, (_key(mill),)).scalar_one() for mill in mills)
        return
    file = _lock_file(database)
    with suppress(Timeout):
        file.acquire(blocking=False)
    try:
        yield file.is_locked
    finally:
        file.release()


def _lock_file(database: Database) -> BaseFileLock:
    return FileLock(f"{database.url.database}.lock", thread_local=False)
