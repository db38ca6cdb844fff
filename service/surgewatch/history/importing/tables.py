"""Text files, workbooks and Parquet files, all seen as rows of text that can be read more than once."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from functools import partial
from glob import escape
from pathlib import Path
from typing import Any, Self

import numpy as np

from surgewatch.core.arrays import Ints
from surgewatch.errors import InputError, did_you_mean
from surgewatch.history.importing.options import LogOptions
from surgewatch.history.importing.text_file import START_BYTES, TextFile
from surgewatch.history.store.parquet import connect

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

HEAD_ROWS = 400
SEPARATORS = ("\t", ";", ",", "|", " ")
_CHUNK_CHARACTERS = 2**20
# A narrow table is read in smaller chunks, whose cells stay in the processor's cache.
_CHARACTERS_A_COLUMN = 2**17
_CHUNK_CELLS = 100_000
_MOST_COLUMNS = 20_000


@dataclass(frozen=True)
class Chunk:
    lines: Ints
    columns: list[list[str]]
    share: float = 0.0
    """How much of the file has been read, where that is known."""

    @classmethod
    def of(cls, rows: Iterable[Row], width: int, share: float = 0.0) -> Self:
        """Blank rows go, short ones are filled up, and whatever lies beyond `width` joins in one further column."""
        lines, padded = [], []
        for line, cells in rows:
            if any(map(str.strip, cells)):
                lines.append(line)
                padded.append([*cells[:width], *[""] * (width - len(cells)), "".join(cells[width:]).strip()])
        columns = [list(column) for column in zip(*padded, strict=True)] or [[] for _ in range(width + 1)]
        return cls(np.array(lines, np.int64), columns, share)

    def take(self, rows: Sequence[int]) -> "Chunk":
        return Chunk(self.lines[list(rows)], [[column[row] for row in rows] for column in self.columns], self.share)


@dataclass(frozen=True)
class Table:
    """One way to see a file, or one sheet of it."""

    head: list[Row]
    chunks: Callable[[int, int], Iterator[Chunk]]
    """Given a line number and a width, the rows from that line on."""
    rest: Callable[[int], list["Table"]]
    """The ways to see the file from a line on."""
    tail: Callable[[], list[Row]]
    """The last rows, where they are at hand. Their line numbers mean nothing."""
    separator: str = ""
    sheet: str = ""
    text: TextFile | None = None
    """Of a table that begins at the top of a text file."""
    header: list[str] | None = None
    """As it stands in the file, if this table has other columns."""

    def part(self, start: int, stop: int, header: list[str]) -> "Table":
        """The columns from `start` to `stop` as a table of their own."""

        def chunks(first_line: int, width: int) -> Iterator[Chunk]:
            for chunk in self.chunks(first_line, len(header)):
                yield replace(chunk, columns=[*chunk.columns[start : start + width], chunk.columns[-1]])

        head = [(line, cells[start:stop]) for line, cells in self.head if any(map(str.strip, cells[start:stop]))]
        return replace(self, head=head, chunks=chunks, header=header)

    def place(self, line: int) -> str:
        return f'sheet "{self.sheet}", row {line}' if self.sheet else f"line {line}"


def open_tables(path: Path, options: LogOptions) -> list[list[Table]]:
    """For each sheet, or for the whole file, the ways to split it into cells."""
    try:
        with path.open("rb") as raw:
            start = raw.read(START_BYTES)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    if not path.is_file():
        raise InputError("is a pipe or a device; save it as a file first", path)
    if start.startswith(b"PK\x03\x04"):
        return [[table_of(partial(_sheet_rows, path, name), name)] for name in _sheet_names(path, options.sheet)]
    if start.startswith(b"PAR1") and b"\x15" in start[:8]:
        return [[table_of(partial(_parquet_rows, path))]]
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook or has a password; save it as .xlsx or CSV", path)
    if start.startswith(b"\x1f\x8b"):
        raise InputError("is compressed; unpack it first", path)
    file = TextFile(path, start, options.encoding)
    file.head(1, 1)  # which reports an unknown code page
    return [_views(file, file.tail(), 1)]


def _views(file: TextFile, tail: str, first_line: int) -> list[Table]:
    head, rest = file.head(first_line, HEAD_ROWS), partial(_views, file, tail)
    return [
        Table(
            _head_rows(head, separator, first_line),
            partial(_text_chunks, file, separator),
            rest,
            partial(_head_rows, tail, separator, 1),
            separator,
            text=file if first_line == 1 else None,
        )
        for separator in SEPARATORS
    ]


def _split(text: str, separator: str, first_line: int) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text + "\x00\n"), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if cells and "\x00" in cells[-1]:
                if cells != ["\x00"]:
                    raise csv.Error
                return
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError("a quotation mark is never closed, or a cell is too long", place=f"line {line}") from None


def _head_rows(head: str, separator: str, first_line: int) -> list[Row]:
    rows: list[Row] = []
    lines, start = head.split("\n"), first_line
    while start < first_line + len(lines):
        try:
            rows.extend(_split("\n".join(lines[start - first_line :]), separator, start))
            break
        except InputError as error:  # a stray quotation mark in a title; among the data it is reported later
            start = int((error.place or "").split()[-1]) + 1
    return [(line, cells[:_MOST_COLUMNS]) for line, cells in rows if any(map(str.strip, cells))]


def _text_chunks(file: TextFile, separator: str, first_line: int, width: int) -> Iterator[Chunk]:
    for line, text, share in file.texts(first_line, min(_CHUNK_CHARACTERS, width * _CHARACTERS_A_COLUMN)):
        columns = _split_plain(text, separator, width)
        if columns is None:
            yield Chunk.of(_split(text, separator, line), width, share)
        else:
            yield Chunk(np.arange(line, line + len(columns[0])), columns, share)


def _split_plain(text: str, separator: str, width: int) -> list[list[str]] | None:
    """Several times faster than the csv module, for rows that are all alike and need no quotes."""
    if separator == " ":
        return None
    if '"' in text:
        inside = "".join(text.split('"')[1::2])
        if separator in inside or "\n" in inside or text.count('""') != text.count(f'{separator}""'):
            return None
        text = text.replace('"', "")
    marked = text.replace("\n", f"{separator}\n{separator}")
    rows, cells = (len(marked) - len(text)) // 2, marked.split(separator)
    cells.pop()
    for stride in (width + 1, width + 2):
        if len(cells) == rows * stride and cells[stride - 1 :: stride].count("\n") == rows:
            beyond = cells[width::stride] if stride > width + 1 else []
            return [*(cells[column::stride] for column in range(width)), beyond or [""] * rows]
    return None


def table_of(rows: Callable[[], Any], sheet: str = "", first_line: int = 1) -> Table:
    """`rows` makes a generator of them all."""

    def starting_at(line: int) -> Generator[Row, None, None]:
        with closing(rows()) as every:
            yield from itertools.dropwhile(lambda row: row[0] < line, every)

    def chunks(first_line: int, width: int) -> Iterator[Chunk]:
        with closing(starting_at(first_line)) as wanted:
            while batch := list(itertools.islice(wanted, _CHUNK_CELLS // width + 1)):
                yield Chunk.of(batch, width)

    with closing(starting_at(first_line)) as wanted:
        first = list(itertools.islice(wanted, HEAD_ROWS))
    head = [(line, cells) for line, cells in first if any(map(str.strip, cells))]
    tail = head if len(first) < HEAD_ROWS else []
    return Table(head, chunks, lambda line: [table_of(rows, sheet, line)], lambda: tail, sheet=sheet)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with closing(workbook):
                yield workbook
    except Exception as error:  # zipfile, zlib and the XML parser each have their own
        raise InputError(f"is not a readable .xlsx workbook ({error})", path) from None


def _sheet_names(path: Path, wanted: str | None) -> list[str]:
    with _workbook(path) as workbook:
        states = {sheet.title: sheet.sheet_state for sheet in workbook.worksheets}
    if wanted is None:
        return [name for name, state in states.items() if state == "visible"]
    if wanted not in states:
        raise InputError(f'there is no sheet "{wanted}"{did_you_mean(wanted, states)}', path, "--sheet")
    return [wanted]


def _sheet_rows(path: Path, name: str) -> Iterator[Row]:
    with _workbook(path) as workbook:
        sheet = workbook[name]
        sheet.reset_dimensions()  # some programs write wrong ones, which would cut the table short
        for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_as_text(cell) for cell in cells]


def _parquet_rows(path: Path) -> Iterator[Row]:
    import duckdb

    query = "SELECT COLUMNS(*)::VARCHAR FROM read_parquet(?, hive_partitioning = false)"
    try:
        with connect() as engine:
            result = engine.execute(query, [escape(str(path.absolute()))])
            yield 1, [column[0] for column in result.description]
            rows = itertools.chain.from_iterable(iter(lambda: result.fetchmany(4096), []))
            for line, cells in enumerate(rows, 2):
                yield line, [cell or "" for cell in cells]
    except (duckdb.Error, UnicodeDecodeError) as error:
        raise InputError(f"is not a readable Parquet file ({error})", path) from None


def _as_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case float():
            # The exponent marks a true number, whose point can be no thousands separator.
            return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
        case datetime() if cell.time() == time.min:
            return cell.date().isoformat()
        case timedelta():
            minutes, seconds = divmod(cell.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return unicodedata.normalize("NFC", str(cell))
