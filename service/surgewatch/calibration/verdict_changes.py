"""Which verdicts a calibration would make milder."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.errors import SurgewatchError
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import derive_contingencies, running_pumps
from surgewatch.risk.screening import Screener
from surgewatch.risk.uncertainty import is_near_a_limit
from surgewatch.site.screening import ScreeningSettings

MOST_STATES = 3
# A surge near or past a limit that shrinks to under this share would turn the verdict of some other state.
SHRINKS_TO = 0.9


@dataclass(frozen=True)
class VerdictChange:
    contingency: str
    running: tuple[str, ...] | None
    """The pumps that run in the state concerned. None for the .inp's own state."""
    before: Severity
    after: Severity
    margin_before_pa: float | None
    margin_after_pa: float | None

    def __str__(self) -> str:
        """
        >>> print(VerdictChange("trip:all", ("PU1",), "critical", "ok", -40_000.0, 120_000.0))
        trip:all with PU1 running from critical (margin -0.4 bar) to ok (margin 1.2 bar)
        """
        state = "" if self.running is None else f" with {listed(self.running) if self.running else 'no pump'} running"
        before, after = (
            severity if margin is None else f"{severity} (margin {Display().pressure(margin)})"
            for severity, margin in ((self.before, self.margin_before_pa), (self.after, self.margin_after_pa))
        )
        return f"{self.contingency}{state} from {before} to {after}"


class Verdicts:
    """Those of a model in the .inp's own state, and in the other ways in which its pumps have been seen to run."""

    def __init__(
        self,
        model: Model,
        seen: Sequence[Conditions],
        settings: ScreeningSettings,
        check: Callable[[float], None] | None,
    ) -> None:
        self._settings, self._check = settings, check
        self._states: list[tuple[Conditions | None, tuple[str, ...], dict[str, Assessment]]] = []
        for conditions in (None, *seen):
            if len(self._states) < MOST_STATES and (state := _solved(model, conditions)):
                running = tuple(running_pumps(model, state))
                if all(running != known for _, known, _ in self._states):
                    self._states.append((conditions, running, self._screened(model, state, None)))

    def milder_in(self, model: Model, *, by_margin: bool) -> tuple[VerdictChange, ...]:
        """The worst first. With `by_margin`, a surge that shrinks near a limit counts even if its severity stays."""
        return tuple(sorted(self._changes(model, by_margin), key=lambda change: -SEVERITY_RANK[change.before]))

    def _changes(self, model: Model, by_margin: bool) -> Iterator[VerdictChange]:
        for conditions, running, known in self._states:
            at_stake = {
                name: old for name, old in known.items() if old.severity != "ok" or (by_margin and is_near_a_limit(old))
            }
            if not at_stake or (state := _solved(model, conditions)) is None:
                continue
            found, where = self._screened(model, state, list(at_stake)), running if conditions else None
            for name, old in at_stake.items():
                # A contingency that no longer arises, as with a valve that is fitted as shut, has lost its risk too.
                if (new := found.get(name)) is None:
                    if old.severity != "ok":
                        yield VerdictChange(name, where, old.severity, "ok", old.margin, None)
                elif SEVERITY_RANK[new.severity] < SEVERITY_RANK[old.severity] or (by_margin and _shrinks(old, new)):
                    yield VerdictChange(name, where, old.severity, new.severity, old.margin, new.margin)

    def _screened(self, model: Model, state: SteadyState, names: Sequence[str] | None) -> dict[str, Assessment]:
        settings, found = self._settings, {}
        derived = derive_contingencies(model, state, duration=settings.duration, time_step=settings.time_step)
        wanted = [contingency for contingency in derived if names is None or contingency.name in names]
        with Screener(settings.workers) as screener:
            for assessment in screener.assessments(model, state, wanted):
                found[assessment.name] = assessment
                if self._check:
                    self._check(len(found) / len(wanted))
        return dict(sorted(found.items()))


def _solved(model: Model, conditions: Conditions | None) -> SteadyState | None:
    if conditions is None:
        return model.design_state
    try:
        with Hydraulics(model) as hydraulics:
            return hydraulics.solve(conditions)
    except SurgewatchError:
        return None


def _shrinks(old: Assessment, new: Assessment) -> bool:
    if old.verdict is None or new.verdict is None or not is_near_a_limit(old):
        return False
    return new.verdict.share_used < SHRINKS_TO * old.verdict.share_used
