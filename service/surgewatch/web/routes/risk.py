"""A contingency in detail, the map, what-ifs and advice on demand. Ids go in the query, since they may hold slashes."""

from collections.abc import Callable

import numpy as np
from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.hydraulics import Hydraulics
from surgewatch.risk.advice import questions
from surgewatch.risk.advice.adviser import advise
from surgewatch.risk.advice.bench import Bench, Remedy
from surgewatch.risk.assessment import Assessment
from surgewatch.situation import Situation
from surgewatch.web.context import Json, Service, iso, screening_of
from surgewatch.web.documents.network import margins_json, network_json
from surgewatch.web.documents.wave import Stage, wave_json
from surgewatch.web.schemas import risk as shapes
from surgewatch.web.what_if import what_if_json
from surgewatch.web.workers import Check

router = APIRouter(prefix="/api/v1", tags=["risk"])


def _assessment(situation: Situation, name: str) -> Assessment:
    known = {one.name: one for one in situation.assessments}
    if name not in known:
        raise HTTPException(404, f'there is no contingency "{name}" at present{did_you_mean(name[:100], known)}')
    return known[name]


@router.get("/contingency", response_model=shapes.Contingency)
async def contingency(service: Service, name: str) -> Response:
    """One entry of `/api/v1/contingencies`."""
    situation = service.situation()
    return await service.read(lambda: situation.contingency_json(_assessment(situation, name)))


@router.get("/wave", response_model=shapes.Wave)
async def wave(service: Service, request: Request, name: str) -> Response:
    """A contingency's profile with envelopes and limits, the frames that play its wave, and traces."""
    situation = service.situation()
    screening, known = screening_of(situation), _assessment(situation, name)
    stage = Stage(screening.model, screening.state, screening.time, situation.display)
    sources = screening.state, screening.model, known, situation.display
    return await service.compute_once(request, ("wave", name), sources, lambda check: wave_json(stage, known, check))


@router.get("/network", response_model=shapes.Network)
async def network(service: Service) -> Response:
    """Nodes and links, with positions in the unit square."""
    network = service.situation().model.network
    return await service.recall("network", (network.text,), lambda: network_json(network))


@router.get("/margins", response_model=shapes.Margins)
async def margins(service: Service, name: str | None = None) -> Response:
    """The margin of every pipe in one contingency, or the least in any."""
    situation = service.situation()
    chosen = situation.assessments if name is None else (_assessment(situation, name),)
    sources = situation.screening, situation.model, situation.ready
    return await service.recall(("margins", name), sources, lambda: margins_json(situation, chosen))


@router.post("/what-if", response_model=shapes.WhatIf)
async def what_if(service: Service, request: Request, body: shapes.Question) -> Response:
    """Simulate an operation from the live state, and screen the state it leads to. Nothing is sent to the plant."""
    situation = service.situation()
    return await service.compute(request, lambda check: what_if_json(situation, body, check))


@router.get("/advice", response_model=shapes.Answers)
async def advice(
    service: Service,
    request: Request,
    valve: str | None = None,
    opening: bool = False,
    pump: str | None = None,
    vessel: str | None = None,
    contingency: str | None = None,
) -> Response:
    """As `advise`, from the live state. Name one valve, pump, vessel or contingency."""
    situation, named = service.situation(), (valve, pump, vessel, contingency)
    if sum(name is not None for name in named) != 1 or (opening and valve is None):
        raise InputError("name one of valve, pump, vessel and contingency; opening goes with valve")

    def search(bench: Bench) -> list[Remedy]:
        if valve is not None:
            return questions.about_valve(bench, valve, opening=opening)
        if pump is not None:
            return questions.about_pump(bench, pump)
        if vessel is not None:
            return questions.about_vessel(bench, vessel)
        return list(advise(bench, _assessment(situation, contingency or ""), thorough=True).remedies)

    key, sources = ("advice", named, opening), (screening_of(situation), situation.why_not_ready, situation.display)
    return await service.compute_once(request, key, sources, lambda check: _answers(situation, search, check))


def _answers(situation: Situation, search: Callable[[Bench], list[Remedy]], check: Check) -> Json:
    screening, forecast = screening_of(situation), situation.forecast
    demands = np.array([state.demand for state in forecast.states]) if forecast else None
    with Hydraulics(screening.model) as hydraulics:
        remedies = search(Bench(screening.model, screening.state, hydraulics, situation.display, check, demands))
    return questions.answers_json(remedies) | {"state_time": iso(screening.time), "doubt": situation.why_not_ready}
