"""SQLite files that survive a power cut, carry a format version and fail with a message that can be acted on."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any, Self

from surgewatch.errors import SurgewatchError

# A connection keeps every page that it writes, up to this. At SQLite's own 2 MB, the service's dozen logs would take
# more memory each day for months. The system's cache holds those pages anyway.
CACHE_KIB = 256
_BUSY_SECONDS = 30.0
_DAMAGED = "is damaged; restore a backup, or move the file away to start an empty one"
_CAUSES = {
    sqlite3.SQLITE_FULL: "cannot be written: the disk is full",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_BUSY: "is locked by another program",
    sqlite3.SQLITE_READONLY: "cannot be written: the file or its folder is read-only",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened: check the permissions of the file and its folder",
    sqlite3.SQLITE_IOERR: "cannot be read or written: the disk is full or failing",
}


class StorageError(SurgewatchError):
    """Stored data cannot be read or written."""


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    """Turn failures of SQLite and of the file system into a `StorageError` that names the file."""
    try:
        yield
    except sqlite3.Error as error:
        raise StorageError(f"{path}: {_CAUSES.get(_primary_code(error), error)}") from error
    except OSError as error:
        raise StorageError(f"{error.filename or path}: {error.strerror or error}") from error


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Take the write lock at once, so that what is read inside still holds at the commit."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def open_database(path: Path, schema: str, version: int, cache_kib: int = CACHE_KIB) -> sqlite3.Connection:
    """Open a file, creating it and its folder if need be. `with connection:` is a transaction, durable at its end.

    `schema` runs when the file is new or older than `version`, so it says IF NOT EXISTS. Any thread may use the
    connection, under the caller's lock.
    """
    with storage_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, _BUSY_SECONDS, isolation_level="IMMEDIATE", check_same_thread=False)
        try:
            found = connection.execute("PRAGMA user_version").fetchone()[0]
            if found > version:
                raise StorageError(
                    f"{path}: was written by a newer surgewatch (format {found}; this one reads up to {version})"
                )
            _use_write_ahead_log(connection)
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute(f"PRAGMA cache_size = -{cache_kib}")
            connection.execute(f"PRAGMA journal_size_limit = {32 * 2**20}")
            if found < version:
                connection.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT")
        except BaseException:
            connection.close()
            raise
    return connection


class Records:
    """A database that threads may use side by side."""

    def __init__(self, path: Path, schema: str, version: int) -> None:
        self._path, self._lock = path, RLock()
        self._connection = open_database(path, schema, version)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def query(self, statement: str, *parameters: object) -> list[Any]:
        with self._lock, storage_errors(self._path):
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Every change is made inside this."""
        with self._lock, storage_errors(self._path), transaction(self._connection):
            yield


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    # When two processes create one file together, SQLite fails this statement instead of waiting.
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            if not connection.execute("PRAGMA page_count").fetchone()[0]:
                connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if _primary_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _primary_code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
