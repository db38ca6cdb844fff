"""protected.toml: the user's model with the design in it."""

from pathlib import Path
from typing import Any

from surgewatch.core.display import Display
from surgewatch.network.model_file.writing import TableChange, write_changed
from surgewatch.study.protection.measures import Measure
from surgewatch.study.protection.protection import Protection
from surgewatch.study.protection.wording import describe_measure

FILE_NAME = "protected.toml"

# By the ending of a key: its unit, and that unit in SI.
_UNITS = {
    "volume": ("m^3", 1.0),
    "area": ("m^2", 1.0),
    "diameter": ("mm", 1e-3),
    "level": ("m", 1.0),
    "overflow": ("m", 1.0),
    "pressure": ("bar", 1e5),
    "time": ("s", 1.0),
    "inertia": ("kg m^2", 1.0),
}


def as_written(measure: Measure) -> dict[str, Any]:
    """Its keys as the model file has them. None removes a key."""

    def written(key: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return [list(row) for row in value]
        unit, size = _UNITS.get(key.rpartition("_")[2], ("", 1.0))
        return f"{value / size:.9g} {unit}" if unit and value is not None else value

    return {key: written(key, value) for key, value in measure.settings}


def write_protected(protection: Protection, source: Path, folder: Path, note: str = "") -> Path:
    """`source` is the model file or the bare .inp from which the unprotected model was loaded."""
    changes = [
        TableChange(measure.table, measure.name, as_written(measure), describe_measure(measure, Display()))
        for measure in protection.design.measures
    ]
    heading = f"{source.name} with the protection that `surgewatch study --protect` designed for it. {note}"
    write_changed(source, folder / FILE_NAME, changes, heading)
    return folder / FILE_NAME
