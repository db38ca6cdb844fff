"""The model as far as a record or a person vouches for it.

A value that went into force because it made no verdict milder is still unproven. It must release no test step, and
many small ones must not add up to a step that would have had to wait.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from surgewatch.calibration.caution import has_direction, without_unproven
from surgewatch.calibration.parameters import Parameter, applicable, apply_parameters, not_covered
from surgewatch.calibration.versions import Calibration, Calibrations, apply
from surgewatch.network.model import Model


def vouched_model(store: Calibrations, model: Model, calibration: Calibration | None) -> Model | None:
    """With each unproven surge value put back to the last one that was vouched for, unless it is harsher than that.

    None if there is no such value. `model` is the uncalibrated one.
    """
    if calibration is None or not (unproven := _unproven(calibration)):
        return None
    kept = [each for each in calibration.parameters if each not in unproven]
    sure = apply(model, replace(calibration, parameters=(*kept, *_displaced(store, calibration, unproven))))
    return apply_parameters(sure, without_unproven(sure, detached(model, unproven)))


def detached(model: Model, parameters: Iterable[Parameter]) -> list[Parameter]:
    """Those that hold for the uncalibrated `model`, in a form that can be applied to a calibrated one."""
    return [replace(applicable(model, each), basis=()) for each in parameters]


def _unproven(calibration: Calibration) -> list[Parameter]:
    """Release 0.1.0 stated no grounds. Its values count, except for a flagged inertia."""
    flagged = calibration.unproven_inertias
    return [
        each
        for each in calibration.parameters
        if has_direction(each)
        and (each.grounds == "no_milder" or each in flagged or (each.grounds is None and not each.determined))
    ]


def _displaced(store: Calibrations, calibration: Calibration, wanted: Sequence[Parameter]) -> Iterator[Parameter]:
    """The latest values of its ancestors that were vouched for, in place of the wanted ones."""
    while wanted and calibration.parent:
        calibration = store.get(calibration.parent)
        unproven = _unproven(calibration)
        vouched = [each for each in calibration.parameters if each not in unproven]
        yield from _covered(vouched, wanted)
        # What an ancestor lacks, none before it had.
        wanted = _covered(wanted, unproven)


def _covered(parameters: Sequence[Parameter], others: Sequence[Parameter]) -> list[Parameter]:
    return not_covered(parameters, not_covered(parameters, others))
