"""A sender's store-and-forward buffer: a SQLite file with its messages, and with how far it has read its source."""

import sqlite3
import threading
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

from filelock import FileLock, Timeout

from drivetrain.errors import InputError

FORMAT = 1
# What a row takes on disk beyond its topic and payload.
_OVERHEAD_BYTES = 32


class Spool:
    """A first-in, first-out queue of topics and payloads on disk. Only one publisher may have it open."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.Lock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._owner = FileLock(f"{path}.lock", thread_local=False)
            self._owner.acquire(blocking=False)
            self._file = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._prepare(path)
        except Timeout:
            raise InputError(f"spool: another publisher is using {path}; give each its own file") from None
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"spool: cannot use {path} as a spool file: {error}") from None
        query = f"SELECT count(*), total(length(topic) + length(payload) + {_OVERHEAD_BYTES}) FROM messages"
        self.messages: int
        self.size_bytes: float
        self.messages, self.size_bytes = self._file.execute(query).fetchone()

    def _prepare(self, path: Path) -> None:
        if (found := self._file.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise InputError(f"spool: {path} has format {found}, which only a newer Millward can read")
        self._file.executescript(f"""
            PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA user_version = {FORMAT};
            CREATE TABLE IF NOT EXISTS messages (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL);
            CREATE TABLE IF NOT EXISTS progress (key TEXT PRIMARY KEY, value BLOB NOT NULL)""")

    def add(self, topic: str, payload: bytes) -> None:
        self.add_all([(topic, payload)], {})

    def add_all(self, messages: Sequence[tuple[str, bytes]], progress: Mapping[str, bytes]) -> None:
        """Store messages and the progress that they stand for, both or neither."""
        with self._lock:
            with self._file:
                self._file.execute("BEGIN")
                self._file.executemany("INSERT INTO messages (topic, payload) VALUES (?, ?)", messages)
                self._file.executemany("REPLACE INTO progress VALUES (?, ?)", progress.items())
            self.messages += len(messages)
            self.size_bytes += sum(len(topic) + len(payload) + _OVERHEAD_BYTES for topic, payload in messages)

    def progress(self) -> dict[str, bytes]:
        with self._lock:
            return dict(self._file.execute("SELECT key, value FROM progress"))

    def oldest(self, count: int) -> list[tuple[str, bytes]]:
        return list(self.oldest_except(count, {}).values())

    def remove(self, oldest: list[tuple[str, bytes]]) -> None:
        """Drop the messages that `oldest` has just returned."""
        self.remove_sent(self.oldest_except(len(oldest), {}))

    def oldest_except(self, count: int, skipped: Mapping[str, int]) -> dict[int, tuple[str, bytes]]:
        """By id, oldest first. `skipped` gives topics, each with the size from which its messages are left out."""
        wanted = " AND ".join(["1", *["NOT (topic = ? AND length(payload) >= ?)"] * len(skipped)])
        query = f"SELECT id, topic, payload FROM messages WHERE {wanted} ORDER BY id LIMIT ?"
        with self._lock:
            rows = self._file.execute(query, (*chain.from_iterable(skipped.items()), count))
            return {key: (topic, payload) for key, topic, payload in rows}

    def remove_sent(self, sent: dict[int, tuple[str, bytes]]) -> None:
        with self._lock:
            self._file.execute(f"DELETE FROM messages WHERE id IN ({','.join('?' * len(sent))})", list(sent))
            self.size_bytes -= sum(len(topic) + len(payload) + _OVERHEAD_BYTES for topic, payload in sent.values())
            self.messages -= len(sent)

    def close(self) -> None:
        self._file.close()
        self._owner.release()
