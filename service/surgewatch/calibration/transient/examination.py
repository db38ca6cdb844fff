"""What one recorded surge shows: the model's values, which rival explanations stand, and what is thereby proven."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

from surgewatch.calibration.explanations import STRUCTURAL, Explanation, Rival, RivalKind
from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.transient.fitting import (
    KINDS,
    LEAST_EXPLAINED,
    MOST_PIPE_GROUPS,
    Comparison,
    Fit,
    Near,
    fit_of,
    plant_values,
    solve,
)
from surgewatch.calibration.transient.predictor import Check
from surgewatch.calibration.transient.records import Recording
from surgewatch.calibration.transient.rival_setups import as_ramps
from surgewatch.calibration.transient.rival_trials import Trial, helps, reaches, try_rivals
from surgewatch.calibration.transient.rival_wording import explanation, name_of
from surgewatch.calibration.transient.search import Solution
from surgewatch.network.model import Model
from surgewatch.network.surge_parameters import pipe_groups

ALL_RIVALS: tuple[RivalKind, ...] = get_args(RivalKind)
# So many faults at once can be told. With more, a fit would follow anything.
MOST_FAULTS = 2
# These all store water, and so mimic each other. One is named only if it leaves under this share of the misfit.
_PLACED, EXPLAINS_ALL = ("air_pocket", "side_branch", "slower_section"), 0.25

Groups = Sequence[Sequence[str]] | None


@dataclass(frozen=True, eq=False)
class Examination:
    recording: Recording
    """As the record shows it to have been: with a ramp for a trip, and with the other rivals that it supports."""
    groups: Groups
    """The pipes that share a wave speed, where a slower section has been set apart."""
    solution: Solution
    fit: Fit
    """Its parameters are marked as proven where they are."""
    explanations: tuple[Explanation, ...]
    contested: frozenset[str]
    """The kinds of parameter that a rival which fits as well would give other values."""
    contested_by_plant: frozenset[str]
    """Those for which that rival is no ramp, and so would be there in every event."""
    unexplained: float
    """What the model cannot follow with any values, as a share of the swing."""
    doubts: tuple[str, ...]
    """Why not all is proven."""
    ramp: Rival | None
    """If what was taken for a trip was one."""

    @property
    def comparison(self) -> Comparison:
        return self.fit.comparisons[0]

    @property
    def is_followed(self) -> bool:
        return self.comparison.explained >= LEAST_EXPLAINED

    @property
    def near(self) -> Near:
        return plant_values(self.solution.misfit, self.solution.values)


def examine(
    model: Model,
    recording: Recording,
    *,
    rivals: Collection[RivalKind] = ALL_RIVALS,
    kinds: Collection[str] = KINDS,
    groups: Groups = None,
    strokes: bool = True,
    check: Check | None = None,
    near: Near | None = None,
    solution: Solution | None = None,
) -> Examination:
    """The options are those of `solve`, and `solution` is its result if that is already at hand."""
    solved = partial(solve, model, kinds=kinds, check=check)
    solution = solution or solved([recording], groups=groups, strokes=strokes, near=near)
    left = list(rivals)
    found: dict[RivalKind, Explanation] = {}
    left_open: list[Trial] = []
    adopted: list[Rival] = []
    unexplained, is_ambiguous = solution.leftover.share, False
    for _ in range(MOST_FAULTS):
        # Cavities collapse differently on every grid, and any rival could pass for that.
        trials = try_rivals(solution, [kind for kind in left if kind == "ramp" or not solution.misfit.cavitating])
        shown, open_ = _weigh(trials, solution)
        for trial in trials:
            if trial in open_ or trial is shown:
                is_plain = not open_ and (trial.rival.kind not in _PLACED or _explains_all(trial))
                found[trial.rival.kind] = explanation(trial, "supported" if is_plain else "possible")
            else:
                found.setdefault(trial.rival.kind, explanation(trial, "unsupported"))
        left_open += open_
        if shown is None:
            break
        adopted.append(shown.rival)
        is_ambiguous |= bool(open_)
        kind, near = shown.rival.kind, shown.near
        if kind == "ramp":
            events = as_ramps(solution.misfit.events(0, solution.values), shown.rival)
            recording, strokes = replace(recording, events=events), True
        elif kind == "slower_section":
            groups, near = _set_apart(model, groups, shown)
        else:
            recording = replace(recording, rivals=(*recording.rivals, shown.rival))
        solution = solved([recording], groups=groups, strokes=strokes, near=near)
        # A rival with a free place and size also improves a fit that it does not explain.
        if kind in ("ramp", "sensor_damping") or (kind == "slower_section" and solution.leftover.is_noise):
            unexplained = _less(unexplained, shown, solution)
        lacks_structure = any(rival.kind in STRUCTURAL for rival in recording.rivals)
        settled = lacks_structure and solution.leftover.is_noise
        left = [other for other in left if other != kind and (other == "ramp" or not settled)]
    doubts = tuple(_doubts(recording, solution, is_ambiguous=is_ambiguous or len(adopted) == MOST_FAULTS))
    fit, contested = fit_of(solution, kinds), frozenset(kind for trial in left_open for kind in trial.contests)
    parameters = tuple(_marked(parameter, contested, doubts) for parameter in fit.parameters)
    doubts += tuple(dict.fromkeys(found[trial.rival.kind].message for trial in left_open if trial.contests))
    return Examination(
        recording,
        groups,
        solution,
        replace(fit, parameters=parameters),
        tuple(found.values()),
        contested,
        frozenset(kind for trial in left_open if trial.rival.kind != "ramp" for kind in trial.contests),
        max(unexplained, solution.leftover.share),
        doubts,
        next((rival for rival in adopted if rival.kind == "ramp"), None),
    )


def _explains_all(trial: Trial) -> bool:
    return trial.leftover.is_noise or trial.leftover.share < EXPLAINS_ALL * trial.plain.share


def _less(unexplained: float, shown: Trial, solution: Solution) -> float:
    """Without the part that the rival has explained."""
    return math.sqrt(max(unexplained**2 - shown.plain.share**2, 0.0) + solution.leftover.share**2)


def _weigh(trials: Sequence[Trial], plain: Solution) -> tuple[Trial | None, list[Trial]]:
    """The rival that the record calls for, if any, and those that it leaves open."""
    finalists = sorted((trial for trial in trials if trial.is_whole), key=lambda trial: trial.leftover.error)
    if not finalists:
        return None, []
    best = finalists[0].leftover
    if reaches(plain.leftover, best):
        best = min(best, plain.leftover, key=lambda leftover: leftover.error)
        level = (trial for trial in finalists if reaches(trial.leftover, best))
        return None, [trial for trial in level if _is_open(trial, plain)]
    level_with_it = [trial for trial in finalists if reaches(trial.leftover, best)]
    # Of equals the ramp is taken, since it claims nothing about the plant.
    shown = next((trial for trial in level_with_it if trial.rival.kind == "ramp"), finalists[0])
    return shown, [trial for trial in level_with_it if trial is not shown]


def _is_open(trial: Trial, plain: Solution) -> bool:
    is_material = bool(trial.contests) or trial.rival.kind == "valve_characteristic"
    return is_material or helps(trial.leftover, plain.leftover)


def _set_apart(model: Model, groups: Groups, section: Trial) -> tuple[Groups, Near]:
    ids, pipes = model.network.links.ids, section.rival.place
    groups = groups or [[ids[link] for link in group] for group in pipe_groups(model, MOST_PIPE_GROUPS)]
    rest = [kept for group in groups if (kept := [name for name in group if name not in pipes])]
    keys = [("wave_speed", name) for name in pipes]
    slower = {key: section.near.get(key, 0.0) + math.log(section.rival.sizes[0]) for key in keys}
    return [*rest, pipes], {**section.near, **slower}


def _doubts(recording: Recording, solution: Solution, *, is_ambiguous: bool) -> Iterator[str]:
    """Those that bear on every value."""
    for rival in recording.rivals:
        if rival.kind in STRUCTURAL:
            yield f"The model lacks what the record shows: {name_of(rival)}."
    if not solution.leftover.is_noise:
        yield f"The best fit leaves {solution.leftover.share:.0%} of the swing unexplained, beyond the noise."
    elif solution.misfit.cavitating:
        yield "The water column parts, and such a record rules out no rival explanation."
    elif is_ambiguous:
        yield "No single rival explanation accounts for the record, to the exclusion of the others."


def _marked(parameter: Parameter, contested: Collection[str], doubts: Sequence[str]) -> Parameter:
    is_proven = parameter.determined and not doubts and parameter.kind not in contested
    return replace(parameter, grounds="proven") if is_proven else parameter
