"""The model fitted to one step's record, and what it says of the places that have no sensor."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from surgewatch.calibration.caution import is_harsher
from surgewatch.calibration.explanations import STRUCTURAL
from surgewatch.calibration.parameters import Parameter, apply_parameters
from surgewatch.calibration.transient import fitting
from surgewatch.calibration.transient.examination import Examination, examine
from surgewatch.calibration.transient.predictor import mover, stroke_time
from surgewatch.calibration.transient.records import Recording
from surgewatch.calibration.transient.surge_tests import visible_kinds
from surgewatch.commissioning.evaluate import criteria
from surgewatch.commissioning.plan.prediction import Predictor, SurgeSimulation
from surgewatch.commissioning.values import Check, Prediction
from surgewatch.core.confidence import NINETY_PERCENT
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario

# A stroke that took this many times as long as planned has not tried the planned one.
SLOWER = 1.05


@dataclass(frozen=True, eq=False)
class Refit:
    known: Predictor
    """With what was known before this record."""
    planned: Scenario
    examination: Examination
    before: fitting.Comparison
    """With the model that is in force in the service."""
    strokes: bool

    @staticmethod
    def of(known: Predictor, in_force: Model, planned: Scenario, recording: Recording, *, strokes: bool) -> "Refit":
        """Without rival explanations, which only a sound record is worth."""
        kinds = visible_kinds(known.model, recording)
        examination = examine(known.model, recording, rivals=(), kinds=kinds, strokes=strokes)
        return Refit(known, planned, examination, fitting.compare(in_force, recording), strokes)

    def with_rivals(self) -> "Refit":
        model, recording, plain = self.known.model, self.examination.recording, self.examination.solution
        kinds = visible_kinds(model, recording)
        return replace(self, examination=examine(model, recording, kinds=kinds, strokes=self.strokes, solution=plain))

    @property
    def after(self) -> fitting.Comparison:
        return self.examination.comparison

    @cached_property
    def surge_error(self) -> Parameter:
        return fitting.surge_error([self.after], self.examination.unexplained)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What goes into the model: the values that the record determines, and the error that is left."""
        return *(each for each in self.examination.fit.parameters if each.determined), self.surge_error

    @cached_property
    def simulation(self) -> SurgeSimulation:
        """Of the operation as it was carried out."""
        return self._predictor.predict(self._as_done, self.examination.recording.state, bands=False)

    def elsewhere(self) -> tuple[Check, Prediction]:
        """Whether the limits were kept everywhere, and would have been by the operation as it was planned."""
        state, events = self.examination.recording.state, self.after.events
        moved = [name for name in dict.fromkeys(map(mover, self.planned.events)) if name]
        slower = [name for name in moved if stroke_time(events, name) > SLOWER * stroke_time(self.planned.events, name)]
        try:
            banded = self._predictor.predict(self._as_done, state)
            planned = self._predictor.predict(self.planned, state) if slower and banded.prediction.safe else banded
        except SurgewatchError as error:
            return Check(criteria.NETWORK, None, f"No band could be found: {error}."), self.simulation.prediction
        if banded.prediction.safe and not planned.prediction.safe:
            message = f"{slower[0]} moved more slowly than planned. At the planned pace: {planned.prediction.message}"
            return Check(criteria.NETWORK, None, message), banded.prediction
        is_whole = not any(rival.kind in STRUCTURAL for rival in self.examination.recording.rivals)
        return criteria.network(banded, is_whole=is_whole), banded.prediction

    @property
    def _as_done(self) -> Scenario:
        return self.planned.model_copy(update={"events": self.after.events})

    @cached_property
    def _predictor(self) -> Predictor:
        """The band allows for a misfit, but not for a value that a rival would give differently."""
        known, examination = self.known, self.examination
        earlier = known.proven or known.model
        sure = [each for each in self.parameters if each.kind not in examination.contested or is_harsher(earlier, each)]
        proven = (
            self._timed(apply_parameters(earlier, sure)) if known.proven or len(sure) < len(self.parameters) else None
        )
        standing = (each.rival for each in examination.explanations if each.standing != "unsupported")
        rivals = dict.fromkeys([*examination.recording.rivals, *(each for each in standing if each.kind in STRUCTURAL)])
        return Predictor(
            known.site, self._timed(apply_parameters(known.model, self.parameters)), proven, (*known.rivals, *rivals)
        )

    def _timed(self, model: Model) -> Model:
        """A stroke that a proving record has timed is as well known as that."""
        strokes = {} if self.examination.doubts else self.after.stroke_times
        timed = {
            ("closing_time", name): math.log(high / low) / (2 * NINETY_PERCENT)
            for name, (_, low, high) in strokes.items()
        }
        return replace(model, spreads={**model.spreads, **timed})
