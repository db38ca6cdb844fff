"""EPANET's calibration files: a location, hours from the start and a value on each line, with comments after ";"."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from surgewatch.errors import InputError
from surgewatch.history.importing.column_names import Matcher
from surgewatch.history.importing.numbers import is_number
from surgewatch.history.importing.options import LogOptions
from surgewatch.history.importing.tables import HEAD_ROWS, Row, Table, table_of
from surgewatch.history.importing.text_file import TextFile
from surgewatch.history.importing.timestamps import stamp_parts
from surgewatch.history.importing.unit_names import is_kin, quantities
from surgewatch.network.epanet.engine import Engine
from surgewatch.network.model import Model

_HOURS = re.compile(r"(\d+(?:\.\d*)?|\.\d+)(?::([0-5]?\d))?(?::([0-5]?\d))?")
_PRESSURES = {"m": 1.0, "ft": 0.3048, "psi": 0.703, "kPa": 0.102, "bar": 10.2}
_FLOWS = {
    "cfs": 0.028317, "gpm": 6.309e-5, "mgd": 0.043813, "megaimperial_gallon/day": 0.052617, "acre_foot/day": 0.014276,
    "l/s": 1e-3, "l/min": 1e-3 / 60, "mld": 0.011574, "m3/h": 1 / 3600, "m3/d": 1 / 86_400, "m3/s": 1.0,
}  # fmt: skip


def plain(views: Sequence[Table], matcher: Matcher, options: LogOptions) -> tuple[Table, LogOptions] | None:
    if (text := views[0].text) is None or not _is_calibration(text):
        return None
    comments = [(number, [line.strip("; ")]) for number, line in islice(text.lines(), 30) if line.lstrip()[:1] == ";"]
    named = quantities(" ".join(cells[0] for _, cells in comments)) or quantities(text.path.stem)

    def tag_at(location: str) -> str:
        """A location is a node or a link. Its tag is the one there that measures what the title names."""
        there = [name for name, tag in matcher.tags.items() if tag.element == location]
        fitting = [name for name in there if any(is_kin(quantity, matcher.tags[name]) for quantity in named)]
        is_named = matcher.find(location) or matcher.is_skipped(location)
        return fitting[0] if len(fitting) == 1 and not is_named else location

    def rows() -> Iterator[Row]:
        location = ""
        for number, line in text.lines():
            if not (words := _words(line)):
                continue
            if len(words) not in (2, 3) or not (hours := _HOURS.fullmatch(words[-2])):
                raise InputError("should hold a location, a time in hours and a value", place=f"line {number}")
            location = tag_at(words[0]) if len(words) == 3 else location
            time = sum(float(part or 0) / 60**power for power, part in enumerate(hours.groups()))
            yield number, [location, f"{time:.10f}e0", words[-1]]

    table = table_of(rows)
    first = table.head[0][0]
    head = [*(row for row in comments if row[0] < first), (first - 1, ["tag", "elapsed", "value"]), *table.head]
    units = _units(options.model) if options.model else {}
    return replace(table, head=head, tail=list), replace(options, time_unit="h", default_units=units)


def _words(line: str) -> list[str]:
    return line.partition(";")[0].split()


def _is_calibration(text: TextFile) -> bool:
    rows = islice(filter(None, (_words(line) for _, line in islice(text.lines(), HEAD_ROWS))), 3)
    if not (found := list(rows)) or len(found[0]) != 3 or stamp_parts(found[0][0])[0] or "," in found[0][0]:
        return False
    if is_number(found[0][0]) and not any(line.lstrip()[:1] == ";" for _, line in islice(text.lines(), 30)):
        return any(len(words) == 2 for words in found)  # or else three columns of numbers without a header
    return all(len(words) in (2, 3) and _HOURS.fullmatch(words[-2]) and is_number(words[-1]) for words in found)


def _units(model: Model) -> dict[str, str]:
    """Such a file is in the units of its network's .inp."""
    engine = Engine(model.network.text)
    engine.close()

    def nearest(names: Mapping[str, float], factor: float) -> str:
        return min(names, key=lambda name: abs(math.log(names[name] / factor)))

    length, flow = "m" if engine.units.metric else "ft", nearest(_FLOWS, engine.units.flow)
    pressure = nearest(_PRESSURES, engine.units.pressure)
    return {"pressure": pressure, "head": length, "level": length, "flow": flow, "demand": flow}
