"""Calibrations that wait for a person: at most one for each kind of fit, beside the versions."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, get_args

from pydantic import TypeAdapter, ValidationError

from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.verdict_changes import VerdictChange
from surgewatch.calibration.versions import read_document, write_document
from surgewatch.core.database import StorageError, storage_errors
from surgewatch.core.formatting import some_of
from surgewatch.site.file import Site

Source = Literal["steady", "transient", "test"]
_NAMES = {"steady": "A steady calibration", "transient": "A surge calibration", "test": "A surge test"}


@dataclass(frozen=True)
class Waiting:
    source: Source
    created: datetime
    parameters: tuple[Parameter, ...]
    """Those that were held back."""
    changes: tuple[VerdictChange, ...]
    doubts: tuple[str, ...]

    @property
    def message(self) -> str:
        changes = some_of([str(change) for change in self.changes], 3)
        return (
            f"{_NAMES[self.source]} would take {changes}, which the records do not prove. {' '.join(self.doubts[:2])}"
        )

    @property
    def advice(self) -> str:
        command = "commission accept SITE" if self.source == "test" else "calibrate SITE --apply"
        return f'If you know it to be right, run `surgewatch {command} --confirm "the reason"`.'


_ADAPTER = TypeAdapter(Waiting)


def all_waiting(site: Site) -> list[Waiting]:
    found = []
    for path in filter(Path.exists, (_path(site, source) for source in get_args(Source))):
        try:
            found.append(_ADAPTER.validate_python(read_document(path)))
        except (ValidationError, StorageError):
            if path.exists():
                raise StorageError(f"{path}: cannot be read; delete it, and calibrate again") from None
    return found


def set_waiting(site: Site, source: Source, waiting: Waiting | None) -> None:
    path = _path(site, source)
    with storage_errors(path):
        if waiting is None:
            path.unlink(missing_ok=True)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
    write_document(path, _ADAPTER.dump_python(waiting, mode="json"))


def _path(site: Site, source: Source) -> Path:
    return site.data / "calibrations" / f"waiting-{source}.json"
