"""Material, rating and wall of many pipes at once, from an asset register's CSV export."""

import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from surgewatch.core.csv_table import CsvTable, read_csv_table, with_point
from surgewatch.core.formatting import counted, listed
from surgewatch.core.settings import parse_settings
from surgewatch.errors import InputError
from surgewatch.network.model_file.assumptions import Assumptions
from surgewatch.network.model_file.tables import PipeTable
from surgewatch.network.names import PIPES, link_ids
from surgewatch.network.topology import Network

# No pressure pipe has a wall outside these shares of its bore, so such a one is in the wrong unit.
THINNEST_WALL, THICKEST_WALL = 1 / 400, 0.5
# Nor has any a rating outside these pascals.
LOWEST_RATING, HIGHEST_RATING = 0.5e5, 420e5
_HEADINGS = {
    "pipe": r"(pipe|link|main|model|epanet)( ?(id|name|no|number))?",
    "id": r"(asset |element )?id|name|label",
    "material": r"(pipe )?(material|mat|matl)( type| code)?",
    "rating": r"(pressure |rated )?(rating|class)|rated pressure|nominal pressure|pn|pfa"
    r"|pn (rating|class)|(pressure )?(rating|class) pn",
    "max_pressure": r"max(imum)? pressure|pma",
    "wall_thickness": r"(wall )?thick(ness)?|wall",
    "sdr": r"s?dr",
    "wave_speed": r"wave ?speed|celerity",
}
_UNIT = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])]|[\s_](mm|cm|m|in|inch|barg?|psig?|kpa|mpa|m/s|ft/s))", re.IGNORECASE)
_NOT_KNOWN = re.compile(r"|[-?]+|0+([.,]0*)?|unk(nown)?|n/?a|#n/a|<?null>?|none|nan|other", re.IGNORECASE)
_CASES = {"kpa": "kPa", "mpa": "MPa", "barg": "bar", "psig": "psi"}


def _split(heading: str) -> tuple[str, str]:
    """The key that a heading stands for, or none, and the unit that it names."""
    name, unit = (match[1], match[2] or match[3] or "") if (match := _UNIT.fullmatch(heading[:200])) else (heading, "")
    words = " ".join(re.sub(r"[\W_]+", " ", name.casefold()).split())
    key = next((key for key, pattern in _HEADINGS.items() if re.fullmatch(pattern, words)), "")
    unit = unit.strip().lower() or ("bar" if {"pn", "pfa", "pma"}.intersection(words.split()) else "")
    # "ID (mm)" is the inner diameter.
    return "" if key == "id" and unit else key, _CASES.get(unit, unit)


def read_pipe_data(path: Path, network: Network, code_page: str | None, notes: Assumptions) -> dict[str, PipeTable]:
    """By pipe. Other columns are passed over, and so are rows of pipes that the model leaves out."""
    table = read_csv_table(path, code_page, lambda heading: _split(heading)[0], _HEADINGS)
    if table is None:
        raise InputError("needs a header with the column pipe, and material, rating or wall_thickness", path)
    pipes, ambiguous = _by_loose_id(network), table.ambiguous_mark
    id_column, columns = _id_column(table, pipes), _columns(table)
    found: dict[str, tuple[str, PipeTable]] = {}
    strangers = []
    for place, row in table.rows():
        cells = row + [""] * len(table.headings)
        if (name := pipes.get(cells[id_column]) or pipes.get(_loose(cells[id_column]))) is None:
            strangers += [cells[id_column][:40]] if cells[id_column] else []
            continue
        try:
            facts = {
                key: _value(key, cells[at], unit, ambiguous)
                for key, (at, unit) in columns.items()
                if not _NOT_KNOWN.fullmatch(cells[at])
            }
            own = pipe_table(facts, float(network.links.diameter[network.links.index[name]]))
        except InputError as error:
            raise InputError(error.cause, path, f"{place}, {error.place}") from None
        if found.setdefault(name, (place, own))[1] != own:
            raise InputError(f'pipe "{name}" has other values in {found[name][0]}', path, place)
    if not found:
        raise InputError(f'no cell of the column "{table.headings[id_column]}" is a pipe of the network', path)
    if strangers:
        rows = counted(len(strangers), "row")
        notes.add(
            "pipe_data", (), f"{rows} of {path.name} with no pipe in the network passed over: {listed(strangers)}"
        )
    read = {id_column, *(at for at, _ in columns.values())}
    unread = [f'"{heading[:40]}"' for at, heading in enumerate(table.headings) if heading and at not in read]
    if unread and not columns.keys() & {"rating", "max_pressure"}:
        notes.add("pipe_data", (), f"{path.name} gives no rating; its columns {listed(unread, 8)} were passed over")
    return {name: own for name, (_, own) in found.items()}


def _id_column(table: CsvTable, pipes: Mapping[str, str | None]) -> int:
    """A register may have a running number or an asset number too. The column that names most pipes counts."""
    place, rows = f"line {table.header_line}", [row + [""] * len(table.headings) for _, row in table.rows()]
    named = {
        at: [pipes.get(row[at]) or pipes.get(_loose(row[at])) for row in rows]
        for at, heading in enumerate(table.headings)
        if _split(heading)[0] in ("pipe", "id")
    }
    if not named:
        raise InputError('needs the column "pipe", with the ids of the .inp', table.path, place)
    best = max(named, key=lambda at: len(set(named[at]) - {None}))
    # Numbers fit the ids of a numbered network by chance, so a count decides only if it is clear.
    rivals = [at for at in named if 2 * len(set(named[at]) - {None}) > len(set(named[best]) - {None})]
    if plain := [at for at in rivals if table.headings[at].casefold() == "pipe"]:
        return plain[0]
    if any(named[at] != named[best] for at in rivals):
        both = listed([f'"{table.headings[at]}"' for at in rivals])
        raise InputError(f'{both} name different pipes; head the one with the .inp\'s ids "pipe"', table.path, place)
    return best


def _columns(table: CsvTable) -> dict[str, tuple[int, str]]:
    keys, place = [_split(heading) for heading in table.headings], f"line {table.header_line}"
    names = [key for key, _ in keys]
    columns = {key: (at, unit) for at, (key, unit) in enumerate(keys) if key not in ("", "pipe", "id")}
    for key in columns:
        if names.count(key) > 1:
            raise InputError(f"two columns give the {key.replace('_', ' ')}; remove one", table.path, place)
    if not columns:
        raise InputError("needs a column material, rating or wall_thickness", table.path, place)
    return columns


def _loose(name: str) -> str:
    """As a spreadsheet may have saved it.

    >>> _loose("007"), _loose("7.0"), _loose("p-7")
    ('7', '7', 'P-7')
    """
    return number[1] if (number := re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)) else name.upper()


def _by_loose_id(network: Network) -> dict[str, str | None]:
    pipes = link_ids(network, PIPES)
    loose: dict[str, str | None] = {}
    for name in pipes:
        loose[_loose(name)] = None if _loose(name) in loose else name
    return loose | {name: name for name in pipes}


def _value(key: str, cell: str, unit: str, ambiguous: str) -> str:
    if key == "material":
        return cell
    if classed := re.fullmatch(r"(?:PN|S?DR)[\s-]*([\d.,]+)", cell, re.IGNORECASE):
        if (cell[0] in "Pp" and key != "rating") or (cell[0] not in "Pp" and key != "sdr"):
            raise InputError(f'"{cell}" belongs in the column {"rating" if cell[0] in "Pp" else "sdr"}', place=key)
        cell, unit = classed[1], "bar"
    text = with_point(cell, ambiguous, key)
    if key == "sdr" or not re.fullmatch(r"[-+\d.eE\s]+", text):
        return text
    if not unit:
        example = {"wall_thickness": "mm", "wave_speed": "m/s"}.get(key, "bar")
        raise InputError(f'"{cell}" needs a unit; put one in the heading, as in "{key} [{example}]"', place=key)
    return f"{text} {unit}"


def pipe_table(facts: Mapping[str, str], bore: float) -> PipeTable:
    """From keys of the model file, and `sdr`: the outer diameter over the wall."""
    stated = dict(facts)
    if (ratio := stated.pop("sdr", None)) and "wall_thickness" not in stated:
        if not re.fullmatch(r"\d+(\.\d*)?", ratio) or not 5 <= float(ratio) <= 100:
            raise InputError(f'"{ratio}" is not a dimension ratio, which lies from 5 to 100', place="sdr")
        stated["wall_thickness"] = f"{bore / (float(ratio) - 2):.6g} m"
    table = _parsed(tuple(stated.items()))
    if table.wall_thickness and not THINNEST_WALL <= table.wall_thickness / bore <= THICKEST_WALL:
        cause = f"{table.wall_thickness * 1000:g} mm cannot be the wall of a {bore * 1000:.0f} mm pipe; check the unit"
        raise InputError(cause, place="wall_thickness")
    for key, pressure in (("rating", table.rating), ("max_pressure", table.max_pressure)):
        if pressure is not None and not LOWEST_RATING <= pressure <= HIGHEST_RATING:
            raise InputError(f"{pressure / 1e5:g} bar cannot be the limit of a pipe; check the unit", place=key)
    return table


@lru_cache(maxsize=1024)
def _parsed(facts: tuple[tuple[str, str], ...]) -> PipeTable:
    """A city has thousands of pipes, of a few dozen kinds."""
    return parse_settings(dict(facts), PipeTable, None)
