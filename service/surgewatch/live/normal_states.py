"""Keeps the normal states over a restart, so that an alarm which stands goes on naming its cause."""

import hashlib
import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from surgewatch.core.files import write_atomically
from surgewatch.errors import SurgewatchError
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.advice.goal import Goal
from surgewatch.risk.advice.normal import Normals
from surgewatch.risk.assessment import Assessment
from surgewatch.status.screening import Screening

FILE_NAME = "normal-states.json"
# And at once when a contingency begins or ceases to alarm.
SAVE_EVERY = timedelta(minutes=10)

logger = logging.getLogger(__name__)


class NormalStates:
    """What is stored are the conditions, which are solved again. Without the file the model's own state is normal."""

    def __init__(self, folder: Path) -> None:
        self.normals, self._path = Normals(), folder / FILE_NAME
        self._quiet: frozenset[str] | None = None
        self._saved: tuple[frozenset[str] | None, datetime] | None = None

    def note(self, screening: Screening, assessments: Iterable[Assessment], goal: Goal) -> None:
        if self._quiet is None and self._path.exists():
            try:
                self.normals.states = _solved(screening.model, json.loads(self._path.read_bytes()))
            except (OSError, SurgewatchError, ValueError, TypeError, LookupError, AttributeError) as error:
                logger.warning("%s does not fit the model, so the normal states are learnt anew: %s", self._path, error)
        self._quiet = self.normals.note(screening.state, assessments, goal)

    def save(self, screening: Screening) -> None:
        quiet, saved = self._quiet, self._saved
        if saved and saved[0] == quiet and abs(screening.time - saved[1]) < SAVE_EVERY:
            return
        self._saved = quiet, screening.time
        try:
            write_atomically(self._path, json.dumps(_document(screening.model, self.normals.states)).encode())
        except OSError as error:
            logger.warning("%s cannot be written: %s", self._path, error.strerror)


def _nodes(model: Model) -> str:
    """Demands are stored in their order."""
    return hashlib.sha256("\n".join(model.network.nodes.ids).encode(errors="replace")).hexdigest()


def _document(model: Model, states: Mapping[str, SteadyState]) -> dict[str, object]:
    air: dict[Conditions, dict[str, object]] = {}
    for name, state in states.items():
        air.setdefault(state.conditions, {})[name] = _plain(state.air_volume)
    stored = [
        {"conditions": {key.name: _plain(getattr(asked, key.name)) for key in fields(asked)}, "air_by_contingency": own}
        for asked, own in air.items()
    ]
    return {"nodes": _nodes(model), "states": stored}


def _plain(value: Any) -> object:
    if isinstance(value, Mapping):
        return {name: float(number) for name, number in value.items()}
    return sorted(value) if isinstance(value, frozenset) else np.asarray(value, float).tolist()


def _solved(model: Model, document: Any) -> dict[str, SteadyState]:
    if document["nodes"] != _nodes(model):
        raise ValueError("the network has other nodes")
    states = {}
    with Hydraulics(model) as hydraulics:
        for stored in document["states"]:
            given = stored["conditions"] | {"air_volumes": {}}
            given["fixed_open"] = frozenset(given["fixed_open"])
            arrays = {key: np.array(value, float) for key, value in given.items() if isinstance(value, list)}
            state = hydraulics.solve(Conditions(**given | arrays))
            for name, air in stored["air_by_contingency"].items():
                known = {vessel: float(volume) for vessel, volume in air.items() if vessel in model.devices.air_vessels}
                states[name] = replace(state, air_volume=known)
    return states
