"""A list that people keep in a spreadsheet and save as CSV: its header, its rows and its numbers."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from surgewatch.core.files import read_text
from surgewatch.errors import InputError

_HEADER_WITHIN = 50


@dataclass(frozen=True)
class CsvTable:
    path: Path
    text: str
    separator: str
    header_line: int
    headings: list[str]
    """As written."""

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """Each with its place. Blank rows, comments and a repeated header are left out."""
        for line, cells in self._split():
            is_header = [cell.casefold() for cell in cells] == [cell.casefold() for cell in self.headings]
            if line <= self.header_line or not any(cells) or cells[0].startswith("#") or is_header:
                continue
            if any(cells[len(self.headings) :]):
                cause = f'has more cells than the header; quote a cell that holds a "{self.separator}"'
                raise InputError(cause, self.path, f"line {line}")
            yield f"line {line}", cells

    @property
    def ambiguous_mark(self) -> str:
        """Numbers such as 1,600 and 1.600 are in doubt unless their mark is the one that the file's kind suggests."""
        return "," if self.separator != ";" else "." if re.search(r"\d,\d", self.text) else ""

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        reader, line = csv.reader(io.StringIO(self.text), delimiter=self.separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if any(cell.count(self.separator) > 1 and "\n" in cell for cell in cells):
                    raise csv.Error
                yield line, [cell.strip() for cell in cells]
                line = reader.line_num + 1
        except csv.Error:
            raise InputError("a quotation mark is never closed", self.path, f"line {line}") from None


def read_csv_table(
    path: Path, code_page: str | None, key: Callable[[str], str], known: Collection[str]
) -> CsvTable | None:
    """The header is the line near the top that names the most `known` columns, and at least two."""
    text = read_text(path, code_page)
    candidates = [
        (separator, line, [cell.strip().strip('"').strip() for cell in _cells(content, separator)])
        for line, content in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1)
        for separator in ",;\t|"
    ]
    counts = [len(set(map(key, headings)).intersection(known)) for *_, headings in candidates]
    return CsvTable(path, text, *candidates[counts.index(max(counts))]) if max(counts) >= 2 else None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def with_point(cell: str, ambiguous: str, key: str) -> str:
    """A cell that begins with a number, with a decimal point and without thousands marks."""
    cell = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell.replace("\N{MINUS SIGN}", "-"))
    if grouped := re.match(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d", cell):
        return cell.replace(grouped[1], "").replace(",", ".")
    if ambiguous and re.match(rf"[-+]?[1-9]\d{{0,2}}[{ambiguous}]\d{{3}}(?!\d)", cell):
        raise InputError(f'the mark in "{cell}" may separate decimals or thousands; add a zero or drop it', place=key)
    return cell.replace(",", ".")
