"""What several recorded surges show together. Each is first examined alone, so that they can contradict each other."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.caution import Conflict, despite, differ, find_conflicts, in_doubt, value_in
from surgewatch.calibration.explanations import Explanation, RivalKind
from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.transient.examination import ALL_RIVALS, Examination, examine
from surgewatch.calibration.transient.fitting import Fit, fit_of, solve
from surgewatch.calibration.transient.predictor import Check, has_trip
from surgewatch.calibration.transient.records import Recording
from surgewatch.core.formatting import some_of
from surgewatch.network.model import Model

# A drive can brake on a curve that no linear ramp excludes, so pressures alone never show more than this multiple.
MOST_INERTIA = 3.0
# All the rivals are tried on so many events at the most, and the ramp on every trip.
MOST_LEADS = 2


@dataclass(frozen=True, eq=False)
class JointFit:
    fit: Fit
    parameters: tuple[Parameter, ...]
    """The fit's, marked where they are proven, and undetermined where events conflict."""
    conflicts: tuple[Conflict, ...]
    explanations: tuple[Explanation, ...]
    unexplained: float
    doubts: tuple[str, ...]
    notes: tuple[str, ...]


def examine_each(model: Model, recordings: Mapping[int, Recording], check: Check | None) -> dict[int, Examination]:
    """In the order given. What the first shows of the plant and its sensors is taken to hold in the others."""
    found: dict[int, Examination] = {}
    leads: list[Examination] = []
    tested: set[str] = set()
    for key, recording in recordings.items():
        lead, sensors = next((lead for lead in leads if lead.is_followed), None), {t.name for t in recording.traces}
        is_lead = len(leads) < MOST_LEADS and (lead is None or tested.isdisjoint(sensors))
        rivals = ALL_RIVALS if is_lead else ALL_RIVALS[:1]
        if lead is None:
            found[key] = examine(model, recording, rivals=rivals, check=check)
        else:
            recording = replace(recording, rivals=lead.recording.rivals)
            found[key] = examine(model, recording, rivals=rivals, groups=lead.groups, check=check, near=lead.near)
        if is_lead:
            leads.append(found[key])
            tested |= sensors
    return found


def fit_jointly(
    model: Model, in_force: Model, recordings: Sequence[Recording], alone: Sequence[Examination], check: Check | None
) -> JointFit:
    """`alone` are of all events, the held-out ones too. `recordings` are theirs, or parts of them, that are fitted."""
    followed = [each for each in alone if each.is_followed] or list(alone)
    lead = followed[0]
    if same := next((each for each in alone if [each.recording] == list(recordings)), None):
        solution, found = same.solution, same.fit
    else:
        solution = solve(model, recordings, groups=lead.groups, check=check, near=lead.near)
        found = fit_of(solution)
    conflicts = find_conflicts([found.parameters, *(each.fit.parameters for each in followed)])
    shown = [_proof(parameter, followed, model) for parameter in found.parameters]
    plausible = [_plausible(parameter, followed, model) for parameter in shown]
    notes = [_too_heavy(old) for old, new in zip(shown, plausible, strict=True) if old.determined != new.determined]
    if strays := len(alone) - len(followed):
        notes.append(f"No fit follows {strays} of the {len(alone)} events; the tags may not tell their true cause.")
    parameters = despite(conflicts, in_force, plausible)
    unproven = any(each.determined and each.grounds is None for each in parameters)
    doubts = (*map(str, conflicts), *(doubt for each in followed if unproven for doubt in each.doubts))
    if unproven and not doubts:
        doubts = ("No event bears out all the values by itself.",)
    unexplained = math.sqrt(np.mean([each.unexplained**2 for each in followed]))
    return JointFit(
        found,
        tuple(parameters),
        tuple(conflicts),
        tuple(_strongest(followed)),
        max(unexplained, solution.leftover.share),
        tuple(dict.fromkeys(doubts)),
        (*found.notes, *notes),
    )


def _proof(parameter: Parameter, alone: Sequence[Examination], model: Model) -> Parameter:
    """One event must prove it by itself, and none may leave it open to a fault of the plant.

    A start or a closure may be off the noise for the shape of its ramp or stroke. A trip has no such excuse.
    """
    provers = [
        own
        for each in alone
        for own in each.fit.parameters
        if own.grounds == "proven" and own.kind == parameter.kind and set(own.elements) >= set(parameter.elements)
    ]
    is_open = any(
        (has_trip(each.recording.events) and not each.solution.leftover.is_noise)
        or parameter.kind in each.contested_by_plant
        for each in alone
    )
    if (
        parameter.determined
        and not is_open
        and any(not differ(own.kind, own.value, parameter.value) for own in provers)
    ):
        return replace(parameter, grounds="proven")
    if parameter.determined and parameter.kind == "inertia" and any("inertia" in each.contested for each in alone):
        doubt = in_doubt(model, parameter)
        return replace(parameter, low=doubt.low, high=doubt.high, grounds=None)
    return replace(parameter, grounds=None)


def _plausible(parameter: Parameter, alone: Sequence[Examination], model: Model) -> Parameter:
    if parameter.kind != "inertia" or parameter.value <= MOST_INERTIA * value_in(model, parameter):
        return parameter
    is_seen = any(each.recording.coasted.intersection(parameter.elements) for each in alone)
    return parameter if is_seen else replace(parameter, determined=False, grounds=None)


def _too_heavy(parameter: Parameter) -> str:
    return (
        f"{some_of(parameter.elements)} ran down as if the inertia were {parameter.value:.3g} kg m², "
        "which was not taken: the stops may have been soft ones. "
        "If they were trips, give that inertia in the model file."
    )


def _strongest(alone: Sequence[Examination]) -> Iterator[Explanation]:
    """Of each kind of rival, the event that speaks most for it."""
    rank = {"supported": 0, "possible": 1, "unsupported": 2}
    seen: set[RivalKind] = set()
    for found in sorted((found for each in alone for found in each.explanations), key=lambda x: rank[x.standing]):
        if found.rival.kind not in seen:
            seen.add(found.rival.kind)
            yield found
