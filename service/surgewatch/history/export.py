"""Samples as CSV or Parquet, in each tag's unit."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surgewatch.core.database import StorageError, storage_errors
from surgewatch.core.spreadsheet import as_spreadsheet_text
from surgewatch.history.store import Store
from surgewatch.history.store.parquet import PARQUET_OPTIONS, connect
from surgewatch.history.store.series import select
from surgewatch.site.samples import Quality, Samples

_QUALITIES = [quality.name.lower() for quality in Quality]
_ROWS_AT_ONCE = 20_000
_COLUMNS = "time TIMESTAMPTZ, tag VARCHAR, value DOUBLE, unit VARCHAR, quality VARCHAR"


def as_text_cell(text: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula, whichever separator it expects.

    >>> print(as_text_cell("PT1"), as_text_cell("=1+1"), as_text_cell("a;=1"))
    PT1 '=1+1 "a;=1"
    """
    text, cell = as_spreadsheet_text(text), io.StringIO()
    csv.writer(cell, quoting=csv.QUOTE_ALL, lineterminator="").writerow([text])
    return cell.getvalue() if any(mark in text for mark in ',;\t"\r\n') else text


def csv_text(store: Store, tags: Sequence[str], start: datetime | None, end: datetime | None) -> Iterator[str]:
    """`time,value,quality` in pieces; with several tags `time,tag,value,quality`, one tag after the other."""
    yield "time,tag,value,quality\n" if len(tags) > 1 else "time,value,quality\n"
    for chunk in _in_own_unit(store, tags, start, end):
        name = as_text_cell(chunk.tag) + "," if len(tags) > 1 else ""
        for first in range(0, len(chunk), _ROWS_AT_ONCE):
            part = select(chunk, slice(first, first + _ROWS_AT_ONCE))
            times = np.datetime_as_string(part.times_us.astype("M8[us]")).tolist()
            yield "".join(
                f"{time}Z,{name}{'' if value != value else repr(value).removesuffix('.0')},{_QUALITIES[quality]}\n"
                for time, value, quality in zip(times, part.values.tolist(), part.quality.tolist(), strict=True)
            )


def write_csv(store: Store, tags: Sequence[str], start: datetime | None, end: datetime | None, path: Path) -> None:
    with _replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_text(store, tags, start, end))


def write_parquet(store: Store, tags: Sequence[str], start: datetime | None, end: datetime | None, path: Path) -> None:
    import duckdb

    insert = "INSERT INTO scratch.samples SELECT make_timestamptz(time), $1, value, $2, $3[quality + 1] FROM chunk"
    try:
        with _replacing(path) as partial, connect() as engine:
            # A table on disk, because an export may be larger than memory.
            scratch = str(partial.with_name("scratch.duckdb")).replace("'", "''")
            engine.execute(f"SET memory_limit = '256MB'; SET temp_directory = '{scratch}.tmp'")
            engine.execute(f"ATTACH '{scratch}' AS scratch; CREATE TABLE scratch.samples ({_COLUMNS})")
            for chunk in _in_own_unit(store, tags, start, end):
                engine.register("chunk", {"time": chunk.times_us, "value": chunk.values, "quality": chunk.quality})
                engine.execute(insert, [chunk.tag, store.record(chunk.tag).tag.unit, _QUALITIES])
            engine.execute(f"COPY scratch.samples TO ? ({PARQUET_OPTIONS})", [str(partial)])
    except duckdb.Error as error:
        raise StorageError(f"{path}: cannot be written: {error}") from error


def _in_own_unit(store: Store, tags: Sequence[str], start: datetime | None, end: datetime | None) -> Iterator[Samples]:
    for tag in tags:
        record = store.record(tag)
        yield from record.read(start, end, record.tag.scaling_of())


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A failed export leaves the old file as it was."""
    with storage_errors(path), TemporaryDirectory(prefix=".export-", dir=path.absolute().parent) as folder:
        yield Path(folder, "partial")
        Path(folder, "partial").replace(path)
