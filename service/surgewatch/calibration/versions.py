"""Calibrations: what they hold, how they change a model, and their versions beside the site's data."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from surgewatch.calibration.parameters import Kind, Parameter, applicable, apply_parameters, not_covered, with_basis
from surgewatch.core.database import StorageError, storage_errors
from surgewatch.core.files import write_atomically
from surgewatch.core.formatting import figures, sentence, some_of
from surgewatch.errors import InputError
from surgewatch.network.model import Model
from surgewatch.site.file import Site

__all__ = ["Calibration", "Calibrations", "Kind", "Parameter", "Score", "apply", "calibrated_model"]

FORMAT = 1
Scope = Literal["steady", "transient"]
_LEAST_GAIN, _LEAST_GAIN_M = 0.01, 0.001
_RAISED = 1.05
_SOUGHT_AFRESH: tuple[Kind, ...] = ("pipe_loss", "leak", "reservoir_head")


@dataclass(frozen=True)
class Score:
    """Head errors on data that was held out of the fit."""

    rmse_before_m: float
    """With the calibration that was in force."""
    rmse_after_m: float
    samples: int
    fit_period: tuple[datetime, datetime] | None = None
    held_out_period: tuple[datetime, datetime] | None = None

    @property
    def improves(self) -> bool:
        """By more than rounding, so that the same data does not make a new version every day."""
        return self.rmse_before_m - self.rmse_after_m > max(_LEAST_GAIN * self.rmse_before_m, _LEAST_GAIN_M)


@dataclass(frozen=True)
class Confirmation:
    """A person's word for values that the records do not prove."""

    reason: str
    by: str


@dataclass(frozen=True)
class Calibration:
    version: int
    """Zero until it is accepted."""
    parent: int | None
    created: datetime
    scope: Scope
    """What this version fitted. The rest is its parent's."""
    parameters: tuple[Parameter, ...]
    scores: dict[Scope, Score] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    """Why the records did not prove all that this version fitted."""
    confirmation: Confirmation | None = None

    @property
    def unproven_inertias(self) -> list[Parameter]:
        """Those above the model's own, for which nothing has ruled out that a soft stop was taken for a trip."""
        return [
            parameter
            for parameter in self.parameters
            if parameter.kind == "inertia"
            and parameter.grounds is None
            and parameter.value > _RAISED * min(parameter.basis, default=0.0)
        ]

    @property
    def offsets(self) -> dict[str, float]:
        """By tag, the metres of head by which a sensor reads high."""
        return {
            tag: parameter.value
            for parameter in self.parameters
            if parameter.kind == "sensor_offset"
            for tag in parameter.elements
        }


def flags(calibration: Calibration, model: Model | None = None, outdated: str | None = None) -> list[str]:
    """Why it should be looked at again. `outdated` is what `corrected.why_outdated` says of it.

    Given the uncalibrated `model`, values that its owner has since overridden are passed over.
    """
    raised = (applicable(model, each) if model else each for each in calibration.unproven_inertias)
    return [
        f"The inertia of {some_of(parameter.elements, 4)} has been raised from {figures(parameter.basis[0])} to "
        f"{figures(parameter.value)} kg m² without proof: a stop on a ramp looks the same."
        for parameter in raised
        if parameter.basis
    ] + ([sentence([outdated])] if outdated else [])


def apply(model: Model, calibration: Calibration | None) -> Model:
    """`model` is as its files describe it. Elements that have left it, or were edited since, are passed over."""
    if calibration is None:
        return model
    varied = apply_parameters(model, calibration.parameters)
    return replace(varied, sensor_offsets=calibration.offsets, steady_calibrated="steady" in calibration.scores)


def calibrated_model(site: Site, model: Model) -> Model:
    return apply(model, Calibrations(site).current())


class Calibrations:
    """The versions of one site. None is ever changed or deleted; a pointer says which is in force."""

    def __init__(self, site: Site) -> None:
        self._folder = site.data / "calibrations"
        self._pointer = self._folder / "current.json"

    def current(self) -> Calibration | None:
        version = read_document(self._pointer).get("version") if self._pointer.exists() else None
        if not isinstance(version, int | None):
            raise damaged(self._pointer)
        return None if version is None else self._load(version)

    def versions(self) -> list[Calibration]:
        """Oldest first."""
        return [self._load(version) for version in self._numbers() if self._path(version).stat().st_size]

    def get(self, version: int) -> Calibration:
        if version not in (numbers := self._numbers()):
            there = f"the versions run to {numbers[-1]}" if numbers else "none has been accepted"
            raise InputError(f"there is no calibration {version}; {there}")
        return self._load(version)

    def propose(
        self, model: Model, scope: Scope, parameters: Iterable[Parameter], score: Score, now: datetime
    ) -> Calibration:
        """A successor of the calibration in force, not yet stored. `model` is the uncalibrated one.

        It inherits every parameter, or part of one, whose kind and elements `parameters` do not cover. A
        steady fit looks for hidden valves, leaks and wrong heads afresh, so one that it does not find has gone.
        """
        parent, fitted = self.current(), [with_basis(model, parameter) for parameter in parameters]
        kept = not_covered(parent.parameters if parent else (), fitted)
        kept = [parameter for parameter in kept if scope != "steady" or parameter.kind not in _SOUGHT_AFRESH]
        scores = (parent.scores if parent else {}) | {scope: score}
        return Calibration(0, parent.version if parent else None, now, scope, (*kept, *fitted), scores)

    def accept(self, proposal: Calibration) -> Calibration | None:
        """Puts it in force if its held-out error fell, whatever it does to the verdicts: see `acceptance.decide`."""
        return self.put_in_force(proposal) if proposal.scores[proposal.scope].improves else None

    def put_in_force(self, proposal: Calibration) -> Calibration:
        """Returns it with its version."""
        if not all(
            math.isfinite(n)
            for parameter in proposal.parameters
            for n in (parameter.value, parameter.low, parameter.high)
        ):
            raise ValueError("a calibration holds finite numbers only")
        current = self.current()
        if proposal.parent != (current.version if current else None):
            raise StorageError(f"{self._folder}: another calibration came into force meanwhile; calibrate again")
        with storage_errors(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            accepted = replace(proposal, version=max(self._numbers(), default=0) + 1)
            # Claims the number, should another process be at the same point.
            self._path(accepted.version).touch(exist_ok=False)
        write_document(self._path(accepted.version), TypeAdapter(Calibration).dump_python(accepted, mode="json"))
        write_document(self._pointer, {"version": accepted.version})
        return accepted

    def roll_back(self, to: int | None = None) -> Calibration | None:
        """To the parent of the one in force, or to a version; 0 is the uncalibrated model. Returns what then holds."""
        if to is None:
            if (current := self.current()) is None:
                raise InputError("no calibration is in force, so there is nothing to roll back")
            to = current.parent or 0
        target = self.get(to) if to else None
        if target or self._pointer.exists():
            write_document(self._pointer, {"version": to or None})
        return target

    def _numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self._folder.glob("*.json") if path.stem.isdecimal())

    def _path(self, version: int) -> Path:
        return self._folder / f"{version:04d}.json"

    def _load(self, version: int) -> Calibration:
        try:
            return TypeAdapter(Calibration).validate_python(read_document(self._path(version)))
        except ValidationError:
            raise damaged(self._path(version)) from None


def read_document(path: Path) -> dict[str, Any]:
    with storage_errors(path):
        raw = path.read_bytes()
    try:
        document = json.loads(raw)
    except ValueError:
        raise damaged(path) from None
    if not isinstance(document, dict) or not isinstance(found := document.pop("format", None), int):
        raise damaged(path)
    if found > FORMAT:
        raise StorageError(f"{path}: was written by a newer surgewatch (format {found}; this one reads up to {FORMAT})")
    return document


def write_document(path: Path, document: dict[str, Any]) -> None:
    with storage_errors(path):
        write_atomically(path, json.dumps({"format": FORMAT, **document}, indent=1).encode())


def damaged(path: Path) -> StorageError:
    return StorageError(f"{path}: is damaged; restore a backup, or choose a version with `calibrations rollback --to`")
