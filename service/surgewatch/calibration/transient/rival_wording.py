"""Rival explanations in words: what each is, how it stands against a record, and what to do about it."""

from collections.abc import Mapping

from surgewatch.calibration.explanations import Explanation, Rival, RivalKind, Standing
from surgewatch.calibration.transient.rival_trials import Trial, helps, reaches
from surgewatch.core.formatting import figures, listed, sentence

_WHAT_TO_DO: Mapping[RivalKind, str] = {
    "ramp": "So it says nothing of the inertia; cutting the power to the drive would.",
    "sensor_damping": "Switch the damping off, or state the tag's response_time.",
    "air_pocket": "Vent the main there, and record again.",
    "side_branch": "Look for it on the drawings, and add it to the model.",
    "slower_section": "Check the material there, and vent it.",
    "valve_characteristic": "State the valve's kind or its maker's table in the model file.",
}
_WHAT_WOULD_TELL: Mapping[RivalKind, str] = {
    "ramp": "A record of the pump's speed during the stop would tell.",
    "sensor_damping": "A record from an undamped logger would tell.",
    "air_pocket": "A record at another pressure, or after venting, would tell.",
    "side_branch": "A fast logger near that place, or a record with the branch valved off, would tell.",
    "slower_section": "A fast logger at each end of that section would tell.",
    "valve_characteristic": "A record of the flow and the valve's position during a slow stroke would tell.",
}


def name_of(rival: Rival) -> str:
    """
    >>> name_of(Rival("air_pocket", ("N5",), (0.004,)))
    'a pocket of 4 l of air near N5'
    """
    place, size = listed(rival.place), rival.sizes[0]
    match rival.kind:
        case "ramp":
            return f"a stop of {place} on a ramp of {figures(size)} s"
        case "sensor_damping":
            return f"a damping of {figures(size)} s in {place}"
        case "air_pocket":
            return f"a pocket of {figures(1000 * size)} l of air near {place}"
        case "side_branch":
            return f"a side branch near {place}, {figures(size)} m long and {1000 * rival.sizes[1]:.0f} mm wide"
        case "slower_section":
            return f"a wave speed that is {1 - size:.0%} lower in {place}"
        case "valve_characteristic":
            return f"{rival.place[0]} passing what a {rival.place[1]} valve does at opening^{size:.2g}"


def explanation(trial: Trial, standing: Standing) -> Explanation:
    name, kind = name_of(trial.rival), trial.rival.kind
    leaves = (
        f"it leaves {trial.leftover.share:.1%} of the swing unexplained, against {trial.plain.share:.1%} without it"
    )
    if standing == "supported":
        message = f"The record shows {name}: {leaves}. {_WHAT_TO_DO[kind]}"
    elif standing == "possible":
        message = f"The record can neither show nor rule out {name}: {leaves}. {_WHAT_WOULD_TELL[kind]}"
    elif not reaches(trial.leftover, trial.plain):
        message = f"The record rules out {name}: {leaves}."
    else:
        how = "explains less than another rival" if helps(trial.leftover, trial.plain) else "is not called for"
        message = sentence([f"{name} {how}: {leaves}"])
    return Explanation(trial.rival, standing, message)
