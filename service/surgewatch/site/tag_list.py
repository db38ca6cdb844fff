"""A long list of tags, kept in a spreadsheet and saved as CSV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surgewatch.core.csv_table import CsvTable, read_csv_table, with_point
from surgewatch.core.settings import parse_settings
from surgewatch.errors import InputError, did_you_mean
from surgewatch.site.tags import Tag

_NUMBERS = ("scale", "offset", "valid_min", "valid_max")
_QUANTITIES = ("elevation", "stale_after", "poll_interval")
_COLUMNS = ("name", "valid_min", "valid_max", *(key for key in Tag.model_fields if key != "valid_range"))
_ALIASES = {"tag": "name", "tag_name": "name", "tagname": "name", "units": "unit", "measure": "measures"}
_REMARKS = ("", "description", "comment", "comments", "note", "notes", "remark", "remarks")
_LIMITS = {"valid_range[1]": "valid_min", "valid_range[2]": "valid_max"}
_REQUIRED = ("name", "measures", "element")
_STATE = re.compile(r"([^=;,|]+)=\s*(-?\d+(?:[.,]\d+)?)\s*(?:[;,|]|$)")


def read_tag_list(path: Path, code_page: str | None = None) -> Iterator[tuple[str, Tag, str]]:
    """Each tag with its name and the place where it stands."""
    table = read_csv_table(path, code_page, _key, _COLUMNS)
    if table is None:
        raise InputError(f"needs a header with the columns {', '.join(_REQUIRED)}", path)
    header, ambiguous = _checked_header(table), table.ambiguous_mark
    for place, cells in table.rows():
        if list(map(_key, cells)) == header:
            continue
        row = {key: cell for key, cell in zip(header, cells, strict=False) if cell and key not in _REMARKS}
        if not row:
            continue
        if not (name := row.pop("name", "")):
            raise InputError("is required", path, f"{place}, name")
        try:
            yield name, parse_settings(_as_table(row, ambiguous), Tag, path), place
        except InputError as error:
            column = _LIMITS.get(error.place or "", error.place)
            raise InputError(error.cause, path, f"{place}, {column}" if column else place) from None


def _key(cell: str) -> str:
    key = re.sub(r"[\s_-]+", "_", cell.casefold().lstrip("# "))
    return _ALIASES.get(key, key)


def _checked_header(table: CsvTable) -> list[str]:
    header, path, line = list(map(_key, table.headings)), table.path, table.header_line
    for key in header:
        if key not in _COLUMNS and key not in _REMARKS:
            raise InputError(f'unknown column "{key}"{did_you_mean(key, _COLUMNS)}', path, f"line {line}")
        if key not in _REMARKS and header.count(key) > 1:
            raise InputError(f'the column "{key}" occurs twice', path, f"line {line}")
    if missing := [key for key in _REQUIRED if key not in header]:
        raise InputError(f'needs the column "{missing[0]}"', path, f"line {line}")
    return header


def _as_table(row: dict[str, str], ambiguous: str) -> dict[str, Any]:
    table: dict[str, Any] = dict(row)
    for key in row.keys() & {*_NUMBERS, *_QUANTITIES}:
        table[key] = with_point(row[key], ambiguous, key)
    for key in row.keys() & {"measures", "absolute", "on_change"}:
        table[key] = _key(row[key])
    if "states" in row:
        table["states"] = _states(row["states"])
    limits = [table.pop(key) for key in ("valid_min", "valid_max") if key in table]
    if len(limits) == 1:
        raise InputError("valid_min and valid_max go together")
    return table | {"valid_range": limits} if limits else table


def _states(cell: str) -> dict[str, str]:
    """
    >>> _states('RUNNING=1; NOT READY = 0 | "2"=0,5'), _states("{ ON = 1,3 = 0 }")
    ({'RUNNING': '1', 'NOT READY': '0', '2': '0.5'}, {'ON': '1', '3': '0'})
    """
    text, position = cell.removeprefix("{").removesuffix("}").strip(), 0
    states: dict[str, str] = {}
    while position < len(text):
        if not (entry := _STATE.match(text, position)):
            raise InputError("should look like RUNNING=1; STOPPED=0", place="states")
        name, position = entry[1].strip().strip("\"'"), entry.end()
        if name in states:
            raise InputError(f'the state "{name}" is listed twice', place="states")
        states[name] = entry[2].replace(",", ".")
    return states
