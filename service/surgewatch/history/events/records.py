"""What the event log and the fatigue ledger share: a database that threads may use side by side."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any, Self

from surgewatch.database import open_database, storage_errors, transaction


class Records:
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
