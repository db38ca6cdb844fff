"""The one rule for putting a calibration in force: learning may add risk freely, and removes it only on proof.

A fit must first do better than the calibration in force. What its records prove then goes in. The rest goes in if it
makes no verdict milder, or on a person's word. Otherwise it waits, and only widens the band.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from surgewatch.calibration.caution import differ, in_doubt, is_harsher, value_in
from surgewatch.calibration.parameters import Grounds, Parameter, apply_parameters, not_covered
from surgewatch.calibration.verdict_changes import VerdictChange, Verdicts
from surgewatch.calibration.versions import Calibration, Calibrations, Confirmation, apply
from surgewatch.calibration.vouched import detached, vouched_model
from surgewatch.calibration.waiting import Source, Waiting, set_waiting
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model
from surgewatch.risk.sampling import STATED
from surgewatch.site.file import Site

# A value or an interval that moves by less than this share is no reason for a new version.
_NEWS = 0.2


@dataclass(frozen=True)
class Claim:
    """What a fit would have the model be, and how well its records bear that out."""

    source: Source
    proposal: Calibration
    """A parameter that the records prove says so in its `grounds`."""
    doubts: tuple[str, ...] = ()
    caution: tuple[Parameter, ...] = ()
    """What the records call for even if the fit is declined: a wider band, or a value that is taken back."""
    seen: tuple[Conditions, ...] = ()
    """Ways in which the plant is run, in which no verdict may get milder either."""


@dataclass(frozen=True)
class Decision:
    accepted: Calibration | None = None
    """The whole proposal, now in force."""
    in_part: Calibration | None = None
    """Instead, a version with no more than what is proven or adds caution."""
    waiting: Waiting | None = None


def decide(
    site: Site,
    model: Model,
    claim: Claim,
    now: datetime,
    confirmation: Confirmation | None = None,
    check: Callable[[float], None] | None = None,
) -> Decision:
    """Stores the outcome. `model` is the uncalibrated one. Without proof it screens, which may take minutes."""
    decision = _Case(site, model, claim, now).decide(confirmation, check)
    if decision.accepted and claim.source != "steady":
        # It was measured against a calibration that is no longer in force.
        set_waiting(site, "transient" if claim.source == "test" else "test", None)
    set_waiting(site, claim.source, decision.waiting)
    return decision


class _Case:
    def __init__(self, site: Site, model: Model, claim: Claim, now: datetime) -> None:
        self.site, self.model, self.claim, self.now = site, model, claim, now
        self.store = Calibrations(site)
        self.current = self.store.current()
        self.in_force = self.current.parameters if self.current else ()
        self.before = apply(model, self.current)
        self.band = self.before.spreads.get(("surge_error", ""), STATED["surge_error"])
        self.flagged = {
            name for each in (self.current.unproven_inertias if self.current else ()) for name in each.elements
        }
        is_steady = claim.source == "steady"
        # What a proposal inherits is the very same as what is in force, or a part of it.
        new = [each for each in claim.proposal.parameters if not any(_is_part(each, old) for old in self.in_force)]
        self.errors = [each for each in new if each.kind == "surge_error"]
        self.proven = [each for each in new if each.grounds == "proven"]
        self.unproven = [each for each in new if each not in (*self.errors, *self.proven)]
        self.needs_proof = bool(self.unproven) or (is_steady and bool(claim.doubts))

    def decide(self, confirmation: Confirmation | None, check: Callable[[float], None] | None) -> Decision:
        claim, proposal = self.claim, self.claim.proposal
        if not (proposal.scores[proposal.scope].improves or self._settles_a_doubt(confirmation)):
            return Decision(in_part=self._put_part(claim.caution))
        if not self.needs_proof:
            return Decision(self._put_whole("proven"))
        if confirmation:
            return Decision(self._put_whole("confirmed", confirmation))
        verdicts = Verdicts(self._with(self.proven), claim.seen, self.site.screening, check)
        after, by_margin = apply(self.model, proposal), any(_cushions(self.before, each) for each in self.unproven)
        if not (changes := verdicts.milder_in(after, by_margin=by_margin) or self._added_up(after, check)):
            return Decision(self._put_whole("no_milder"))
        harsher = [each for each in self.unproven if is_harsher(self.before, each)]
        if harsher == self.unproven or (
            harsher and verdicts.milder_in(self._with([*self.proven, *harsher]), by_margin=False)
        ):
            harsher = []
        held = tuple(each for each in self.unproven if each not in harsher)
        doubted = [self._in_doubt(each) for each in held if _departs(self.before, each)]
        wider = [each for each in self.errors if each.value > self.band]
        part = self._put_part([*self.proven, *self._stamped(harsher, "no_milder"), *doubted, *wider])
        return Decision(in_part=part, waiting=Waiting(claim.source, self.now, held, changes, claim.doubts))

    def _settles_a_doubt(self, confirmation: Confirmation | None) -> bool:
        """Records that bear out a flagged inertia, or a model whose band was widened, lower no error."""
        vouched = [*self.proven, *(self.unproven if confirmation else ())]
        doubted = {(each.kind, name) for each in self.in_force if not each.determined for name in each.elements}
        doubted |= {("inertia", name) for name in self.flagged}
        narrows = self.band > STATED["surge_error"] and any(each.value < self.band / 2 for each in self.errors)
        settles = any((each.kind, name) in doubted for each in vouched if each.determined for name in each.elements)
        return self.claim.source != "steady" and bool(settles or (narrows and self.proven))

    def _added_up(self, after: Model, check: Callable[[float], None] | None) -> tuple[VerdictChange, ...]:
        """What one more step toward more inertia or air changes, together with the unproven ones before it."""
        milder = [each for each in self.unproven if not is_harsher(self.before, each)]
        vouched = vouched_model(self.store, self.model, self.current)
        if vouched is None or not any(_cushions(vouched, each) for each in milder):
            return ()
        vouched = apply_parameters(vouched, detached(self.model, self.proven))
        return Verdicts(vouched, self.claim.seen, self.site.screening, check).milder_in(after, by_margin=True)

    def _in_doubt(self, claimed: Parameter) -> Parameter:
        """The value in force keeps its grounds, or one that was proven would be flagged."""
        own = (each for each in self.in_force if each.kind == claimed.kind and claimed.elements[0] in each.elements)
        return replace(in_doubt(self.before, claimed), grounds=next((each.grounds for each in own), None))

    def _stamped(self, parameters: Iterable[Parameter], grounds: Grounds) -> list[Parameter]:
        """That an inertia is no milder than a flagged one does not clear it."""
        return [
            each
            if each not in self.unproven
            or (grounds == "no_milder" and each.kind == "inertia" and self.flagged.intersection(each.elements))
            else replace(each, grounds=grounds)
            for each in parameters
        ]

    def _successor(self, parameters: Sequence[Parameter]) -> Calibration:
        """Of the calibration in force, with these surge values."""
        proposal = self.claim.proposal
        score = proposal.scores[proposal.scope]
        unscored = replace(score, rmse_after_m=score.rmse_before_m)
        successor = self.store.propose(self.model, "transient", parameters, unscored, self.now)
        return replace(successor, parent=proposal.parent, doubts=self.claim.doubts)

    def _with(self, parameters: Sequence[Parameter]) -> Model:
        return apply(self.model, self._successor(parameters)) if parameters else self.before

    def _put_whole(self, grounds: Grounds, confirmation: Confirmation | None = None) -> Calibration:
        proposal = self.claim.proposal
        parameters = tuple(self._stamped(proposal.parameters, grounds))
        return self.store.put_in_force(
            replace(proposal, parameters=parameters, doubts=self.claim.doubts, confirmation=confirmation)
        )

    def _put_part(self, parameters: Sequence[Parameter]) -> Calibration | None:
        parameters = [each for each in parameters if each.kind != "surge_error" or each.value > (1 + _NEWS) * self.band]
        known = [old for old in self.in_force if any(_is_like(each, old) for each in parameters)]
        news = [each for each in not_covered(parameters, known) if each.elements or each.kind == "surge_error"]
        return self.store.put_in_force(self._successor(parameters)) if news else None


def _departs(model: Model, parameter: Parameter) -> bool:
    if parameter.kind not in ("wave_speed", "inertia", "air_volume"):
        return False
    return differ(parameter.kind, parameter.value, value_in(model, parameter))


def _cushions(model: Model, parameter: Parameter) -> bool:
    """More inertia or air softens a surge in every state, and is what a ramp or a side branch looks like."""
    return parameter.kind != "wave_speed" and _departs(model, parameter) and not is_harsher(model, parameter)


def _is_part(parameter: Parameter, whole: Parameter) -> bool:
    return parameter.value == whole.value and parameter == whole.only(parameter.elements)


def _is_like(new: Parameter, old: Parameter) -> bool:
    if (new.kind, new.determined, new.grounds) != (old.kind, old.determined, old.grounds) or new.kind == "surge_error":
        return False
    is_as_wide = math.isclose(new.high - new.low, old.high - old.low, rel_tol=2 * _NEWS)
    return new.elements == old.elements and is_as_wide and old.low <= new.value <= old.high
