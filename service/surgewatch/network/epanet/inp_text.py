"""An .inp as people save it, turned into the plain ASCII rows that EPANET reads safely."""

import difflib
import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from surgewatch.errors import InputError

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
_OPERATION = ("PATTERNS", "CURVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "CONTROLS", "RULES", "ENERGY")
_HYDRAULIC = (*NODE_SECTIONS, *LINK_SECTIONS, *_OPERATION, "TIMES", "OPTIONS")
_OTHER = (
    *("TITLE", "SOURCES", "QUALITY", "ROUGHNESS", "REACTIONS", "MIXING", "REPORT", "TAGS"),
    *("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "END"),
)
# These concern water quality, or would have EPANET read and write other files.
_UNUSED_OPTIONS = ("HYDR", "MAP", "QUAL", "VERI", "DIFF", "TOLE", "SEGM")
# EPANET cuts a line at 40 tokens or 1024 bytes, and an id at 31 bytes.
_MOST_TOKENS, _LONGEST_ID = 30, 31

_HEADER = re.compile(r"\n[ \t\xa0\ufeff]*\[([^\]\n;]*)[^\n]*")
_TOKEN = re.compile(r'"([^"]*)"?|(\S+)')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# C would read these as numbers that are not finite, or overrun its buffer for a clock time.
_TREACHEROUS = re.compile(r"[-+]?(nan.*|inf|infinity|0x.*|[\d.]+e\+?0*[1-9]\d\d+)|.*:.*:.*:.*", re.IGNORECASE)
_SUSPECT_LINE = re.compile(r"[^\t -~]|[!-~]{32}|nan|inf|0x|e\+?\d{3}|:.*:.*:", re.IGNORECASE)


class Row(NamedTuple):
    section: str
    line: int
    tokens: list[str]


@dataclass(frozen=True)
class InpFile:
    path: Path
    rows: list[Row]
    """Of the sections that bear on hydraulics, as written."""
    coordinates: dict[str, tuple[float, float]]

    def ids(self, sections: Iterable[str]) -> list[str]:
        wanted = set(sections)
        return [row.tokens[0] for row in self.rows if row.section in wanted]


def split_inp(text: str, path: Path) -> InpFile:
    rows: list[Row] = []
    coordinates: dict[str, tuple[float, float]] = {}
    for section, first_line, body in _sections(text, path):
        if section in _HYDRAULIC:
            rows += _rows(section, first_line, body)
        elif section == "COORDINATES":
            coordinates.update(_coordinates(_rows(section, first_line, body)))
    if not any(row.section in NODE_SECTIONS for row in rows):
        binary = "\x00" in text[:4096]
        cause = "is not a text file; in EPANET use File > Export > Network" if binary else "has no [JUNCTIONS]"
        raise InputError(f"{cause}: an EPANET .inp is needed", path)
    return InpFile(path, rows, coordinates)


def link_remarks(text: str, path: Path) -> Iterator[tuple[str, str]]:
    """The comment at the end of each pipe's line and each link's tag, with the id."""
    for section, first_line, body in _sections(text, path):
        if section == "TAGS":
            tagged = (row.tokens for row in _rows(section, first_line, body) if row.tokens[0].upper() == "LINK")
            yield from ((tokens[1], " ".join(tokens[2:])) for tokens in tagged if tokens[2:])
        elif section == "PIPES":
            for line in body.split("\n"):
                if remark := line.partition(";")[2].strip():
                    yield from ((row.tokens[0], remark) for row in _rows(section, first_line, line))


def _sections(text: str, path: Path) -> Iterator[tuple[str, int, str]]:
    parts = _HEADER.split("\n" + text)
    line = parts[0].count("\n")
    for header, body in zip(parts[1::2], parts[2::2], strict=True):
        line += 1
        section = _section_name(header.strip().upper(), path, line)
        if section == "END":
            return
        yield section, line, body
        line += body.count("\n")


def _section_name(header: str, path: Path, line: int) -> str:
    """Sections of other programs are passed over, but a misspelt one would silently change the network."""
    if header in _HYDRAULIC or header in _OTHER:
        return header
    if singular := next((known for known in _HYDRAULIC if known == header + "S"), None):
        return singular
    if close := difflib.get_close_matches(header[:40], _HYDRAULIC, n=1, cutoff=0.75):
        raise InputError(f"unknown section [{header}] (did you mean [{close[0]}]?)", path, f"line {line}")
    return header


def _rows(section: str, first_line: int, body: str) -> Iterator[Row]:
    for number, line in enumerate(body.split("\n"), first_line):
        data = line.partition(";")[0]
        if '"' not in data:
            tokens = data.split()
        else:
            tokens = [token for quoted, bare in _TOKEN.findall(data) if (token := (quoted or bare).strip())]
        if tokens:
            yield Row(section, number, tokens)


def _coordinates(rows: Iterable[Row]) -> Iterator[tuple[str, tuple[float, float]]]:
    """The map is only drawn, so a faulty point is left off it."""
    for _, _, tokens in rows:
        try:
            x, y = float(tokens[1]), float(tokens[2])
        except (IndexError, ValueError):
            continue
        if abs(x) + abs(y) < 1e30:
            yield tokens[0], (x, y)


def engine_token(token: str) -> str:
    """The token itself, or a stand-in for one that EPANET would cut, split or misread.

    >>> engine_token("J-1"), engine_token("Plzeň")[0], engine_token("0.1" + "0" * 40)
    ('J-1', '~', '0.1')
    """
    plain = token.isascii() and token.isprintable() and " " not in token and '"' not in token and token[0] != "["
    if plain and not _TREACHEROUS.fullmatch(token[:80]):
        if len(token) <= _LONGEST_ID:
            return token
        if "." in token and _NUMBER.fullmatch(token[:400]) and abs(float(token[:400])) < 1e99:
            return repr(float(token[:400]))
    return "~" + hashlib.sha256(token.encode(errors="replace")).hexdigest()[:20]


def engine_text(file: InpFile) -> str:
    """Nodes, then links, then the rest. Each row ends in a comment with its line, which EPANET's errors echo."""
    rank = dict.fromkeys(NODE_SECTIONS, 0) | dict.fromkeys(LINK_SECTIONS, 1)
    lines, current = [], ""
    for section, line, tokens in sorted(_modernised(file), key=lambda row: rank.get(row.section, 2)):
        if section != current:
            lines.append(f"[{section}]")
            current = section
        data = " ".join(tokens[:_MOST_TOKENS])
        if data.count(" ") >= len(tokens) or "[" in data or '"' in data or _SUSPECT_LINE.search(data):
            data = " ".join(map(engine_token, tokens[:_MOST_TOKENS]))
        lines.append(f"{data} ;{line}")
    return "\n".join([*lines, "[END]", ""])


def _modernised(file: InpFile) -> Iterator[Row]:
    for row in file.rows:
        section, line, tokens = row
        if section in ("JUNCTIONS", "PIPES"):
            yield row
        elif section == "PUMPS" and written_in_old_form(row):
            yield from modern_pump(row, file.path)
        elif section == "DEMANDS" and tokens[0].upper() in ("MULT", "MULTIPLY", "MULTIPLIER"):
            yield Row("OPTIONS", line, ["DEMAND", "MULTIPLIER", *tokens[1:2]])
        elif section == "PATTERNS":
            for first in range(1, max(len(tokens), 2), _MOST_TOKENS - 1):
                yield Row(section, line, [tokens[0], *tokens[first : first + _MOST_TOKENS - 1]])
        elif not (section == "OPTIONS" and tokens[0].upper().startswith(_UNUSED_OPTIONS)):
            yield row


def written_in_old_form(pump: Row) -> bool:
    return len(pump.tokens) > 3 and bool(_NUMBER.fullmatch(pump.tokens[3][:80]))


def modern_pump(row: Row, path: Path) -> list[Row]:
    """EPANET 1 wrote on the pump's line its power, or head and flow, or shut-off head and two points."""
    link, values, curve = row.tokens[:3], row.tokens[3:], f"~curve{row.line}"
    match values:
        case [power]:
            return [row._replace(tokens=[*link, "POWER", power])]
        case [head, flow]:
            points = [(flow, head)]
        case [shut_off, head, flow, last_head, last_flow, *_]:
            points = [("0", shut_off), (flow, head), (last_flow, last_head)]
        case _:
            raise InputError("a pump needs HEAD and a curve, or POWER and a value", path, f"line {row.line}")
    return [row._replace(tokens=[*link, "HEAD", curve]), *(Row("CURVES", row.line, [curve, *xy]) for xy in points)]
