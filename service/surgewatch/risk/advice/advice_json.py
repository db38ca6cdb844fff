"""Advice as JSON."""

from collections.abc import Sequence
from typing import Any, cast

from surgewatch.core.display import Display
from surgewatch.core.json_shape import OpenShape, Shape
from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.trials import Remedy
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.assessment_json import AssessmentJson, GuessJson, assessment_json, guesses_json


class WhatIfRequestJson(Shape):
    """A body for `POST /api/v1/what-if`, to be sent as it is."""

    events: list[dict[str, Any]]
    air_volumes: dict[str, float]
    closing_times: dict[str, float]
    start_times: dict[str, float]


def what_if_request_json(change: Change | None) -> WhatIfRequestJson | None:
    if not change:
        return None
    return {
        "events": [event.model_dump(mode="json") for event in change.events],
        "air_volumes": dict(change.air_volumes),
        "closing_times": dict(change.closing_times),
        "start_times": dict(change.start_times),
    }


class RemedyJson(OpenShape):
    """Where the answer is a number, `bare_UNIT` just keeps the limits and `recommended_UNIT` has a reserve."""

    kind: str
    subject: str
    helps: bool
    action: str | None
    message: str
    rests_on: list[GuessJson]
    clears: bool
    """Once it is followed, the alarm ends."""
    restores: bool
    """It undoes what has changed from the normal."""
    what_if: WhatIfRequestJson | None


def remedy_json(remedy: Remedy) -> RemedyJson:
    document: RemedyJson = {
        "kind": remedy.kind,
        "subject": remedy.subject,
        "helps": remedy.helps,
        "action": remedy.action,
        "message": remedy.sentence,
        "rests_on": guesses_json(remedy.rests_on),
        "clears": remedy.clears,
        "restores": remedy.restores,
        "what_if": what_if_request_json(remedy.change),
    }
    numbers = {f"bare_{remedy.unit}": remedy.bare, f"recommended_{remedy.unit}": remedy.recommended}
    return cast(RemedyJson, {**document, **numbers}) if remedy.unit else document


class AdviceJson(Shape):
    contingency: str
    cause: str
    """What has changed from the normal. Empty when nothing has that explains it."""
    message: str
    remedies: list[RemedyJson]


def advice_json(advice: Advice) -> AdviceJson:
    return {
        "contingency": advice.contingency,
        "cause": advice.cause,
        "message": advice.sentence,
        "remedies": [remedy_json(remedy) for remedy in advice.remedies],
    }


class ElementAdviceJson(OpenShape):
    """About one valve, pump or vessel. Each number also has a key of its own, such as `safe_closing_time_s`."""

    remedies: list[RemedyJson]


def element_advice_json(remedies: Sequence[Remedy]) -> ElementAdviceJson:
    numbers: dict[str, float | None] = {}
    for remedy in remedies:
        name = f"{remedy.kind.removeprefix('least_')}_{remedy.unit}"
        numbers |= {f"safe_{name}": remedy.bare, f"recommended_{name}": remedy.recommended}
    document: ElementAdviceJson = {"remedies": [remedy_json(remedy) for remedy in remedies]}
    return cast(ElementAdviceJson, {**numbers, **document})


class ModelAdviceJson(Shape):
    advice: list[AdviceJson]
    """On every contingency that is not ok."""
    without_vessel: AssessmentJson | None
    """A power failure without the vessels whose air is not measured."""


def model_advice_json(advice: Sequence[Advice], without_vessel: Assessment | None, display: Display) -> ModelAdviceJson:
    return {
        "advice": list(map(advice_json, advice)),
        "without_vessel": assessment_json(without_vessel, display) if without_vessel else None,
    }
