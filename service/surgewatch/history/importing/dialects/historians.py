"""The tables of WinCC, Ignition and InfluxDB, which are plain but for a few columns."""

import re
from collections.abc import Callable
from dataclasses import replace

from surgewatch.history.importing.column_names import folded, split_unit
from surgewatch.history.importing.tables import Chunk, Table
from surgewatch.history.importing.timestamps import stamp_parts
from surgewatch.history.importing.unit_names import is_unit

Columns = dict[str, list[str]]
"""By their folded names."""

_WINCC = ("varname", "timestring", "varvalue", "validity", "time ms")
_IGNITION = ("floatvalue", "t stamp")
_INFLUX = ("result", "table", "time", "value", "field")
_SI_UNITS = {
    "pressure": "Pa(g)", "head": "m", "level": "m", "flow": "m3/s", "demand": "m3/s", "temperature": "K",
    "air_volume": "m3",
}  # fmt: skip
_MOST_TITLES = 20


def plain(table: Table) -> Table:
    for at, (_, cells) in enumerate(table.head[:_MOST_TITLES]):
        names = {folded(cell[:40]) for cell in cells[:40]}
        if names.issuperset(_WINCC):
            return _rewritten(table, at, _wincc(table, at))
        if names.issuperset(_IGNITION):
            return _rewritten(table, at, _ignition)
        if names.issuperset(_INFLUX):
            return _rewritten(table, at, _influx)
    return table


def _wincc(table: Table, at: int) -> Callable[[Columns], Columns]:
    """`Time_ms` is the spreadsheet's day number times a million. It tells apart the values of one second."""
    header = list(map(folded, table.head[at][1]))
    name, time = header.index("varname"), header.index("timestring")
    stamps = [(row[name], row[time]) for _, row in table.head[at + 1 :] if len(row) > time and row[name][:1] != "$"]
    is_fast = len(set(stamps)) < 0.9 * len(stamps)

    def change(columns: Columns) -> Columns:
        # Rows such as $RT_OFF$ and $RT_COUNT$ are the runtime's own.
        own = [name.startswith("$RT_") for name in columns["varname"]]
        times = list(map(_day_number, columns["time ms"])) if is_fast else columns["timestring"]
        kept = {"VarName": columns["varname"], "Timestamp": times, "VarValue": columns["varvalue"]}
        kept["Validity"] = columns["validity"]
        return {
            name: ["" if skip else cell for skip, cell in zip(own, cells, strict=True)] for name, cells in kept.items()
        }

    return change


def _day_number(cell: str) -> str:
    return f"{float(cell.replace(',', '.')) / 1e6:.11f}" if re.fullmatch(r"\d+(?:[.,]\d+)?", cell) else cell


def _ignition(columns: Columns) -> Columns:
    """A value stands in the column of its type, the others being NULL. A `dataintegrity` of 192 is good."""
    typed = zip(*(columns[name] for name in ("floatvalue", "intvalue", "stringvalue") if name in columns), strict=True)
    values = [next((cell for cell in cells if cell.strip().upper() not in ("", "NULL", "\\N")), "") for cells in typed]
    names = columns.get("tagpath") or [cell.removesuffix(".0") for cell in columns.get("tagid", ())]
    found = {"t_stamp": columns["t stamp"], "value": values} | (
        {"tag": names} if "tagpath" in columns or "tagid" in columns else {}
    )
    if "dataintegrity" in columns:
        found["quality"] = [
            code and ("good" if code.strip() in ("192", "192.0") else "bad") for code in columns["dataintegrity"]
        ]
    return found


def _influx(columns: Columns) -> Columns:
    """A field may name its unit. What surgewatch itself has sent is in SI, with its good values in one field."""
    found = {
        f"_{name}" if name in ("time", "value", "field", "measurement") else name: cells
        for name, cells in columns.items()
    }
    found = {name: cells for name, cells in found.items() if name not in ("", "result", "table", "start", "stop")}
    if {"site", "tag", "element", "measures"} <= columns.keys():
        good = [field.strip() == "value" for field in columns["field"]]
        found = {name: found[name] for name in ("_time", "_value", "tag", "site")}
        found["unit"] = [_SI_UNITS.get(measures.strip(), "SI") for measures in columns["measures"]]
        return {
            name: [cell if keep else "" for keep, cell in zip(good, cells, strict=True)]
            for name, cells in found.items()
        }
    if "unit" not in columns and "units" not in columns:
        units = {field: split_unit(field) for field in set(columns["field"])}
        found["unit"] = [unit if is_unit(unit := units[field][1]) else "" for field in columns["field"]]
    return found


def _is_time(cell: str) -> bool:
    return cell.lstrip()[:1].isdigit() or stamp_parts(cell)[0]


def _rewritten(table: Table, at: int, change: Callable[[Columns], Columns]) -> Table:
    """A row that `change` leaves blank is dropped. One without a time, such as a further header, is kept."""
    line, cells = table.head[at]
    header = list(map(folded, cells))
    time = next(header.index(name) for name in ("timestring", "t stamp", "time") if name in header)

    def changed(chunk: Chunk) -> tuple[list[str], Chunk]:
        columns = change(dict(zip(header, chunk.columns, strict=False)))
        new = [list(cells) for cells in columns.values()]
        for row in (row for row, cell in enumerate(chunk.columns[time]) if not _is_time(cell)):
            # So that whatever stands in the place of the time is seen there, and ends the download or is reported.
            first = chunk.columns[0][row].strip()
            for column in () if first.startswith("$RT_") else new:
                column[row] = "#" if first.startswith("#") else chunk.columns[time][row].strip() or first or column[row]
        return list(columns), Chunk(chunk.lines, [*new, chunk.columns[-1]], chunk.share)

    names, first = changed(Chunk.of(table.head[at + 1 :], len(header)))
    rows = zip(first.lines.tolist(), map(list, zip(*first.columns[:-1], strict=True)), strict=True)
    return replace(
        table,
        header=cells,
        tail=list,
        head=[*table.head[:at], (line, names), *(row for row in rows if any(row[1]))],
        chunks=lambda first_line, _: (changed(chunk)[1] for chunk in table.chunks(first_line, len(header))),
    )
