"""A contingency in detail, the map, what-ifs and advice on demand. Ids go in the query, since they may hold slashes."""

from collections.abc import Callable

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk.advice import questions
from surgewatch.risk.advice.adviser import advise
from surgewatch.risk.advice.trials import Remedy, Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.status.advising import trials_of
from surgewatch.status.evidence import IN_DOUBT
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.context import Service, screened_state, screening_of
from surgewatch.web.request_bodies import Question
from surgewatch.web.responses.contingencies_json import ContingencyJson, contingency_json
from surgewatch.web.responses.network_json import MarginsJson, NetworkJson, margins_json, network_json
from surgewatch.web.responses.wave_json import WaveJson, wave_json
from surgewatch.web.responses.what_if_json import LiveAdviceJson, WhatIfJson, live_advice_json, what_if_json
from surgewatch.web.typed_routes import JsonResponse, TypedRoute
from surgewatch.web.what_if import assess_what_if
from surgewatch.web.workers import Check

router = APIRouter(prefix="/api/v1", tags=["risk"], route_class=TypedRoute)


def _assessment(snapshot: Snapshot, name: str) -> Assessment:
    known = {assessment.name: assessment for assessment in snapshot.assessments}
    if name not in known:
        raise HTTPException(404, f'there is no contingency "{name}" at present{did_you_mean(name[:100], known)}')
    return known[name]


@router.get("/contingency")
async def contingency(service: Service, name: str) -> JsonResponse[ContingencyJson]:
    """One entry of `/api/v1/contingencies`."""
    snapshot = service.snapshot()
    return await service.read(lambda: contingency_json(snapshot, _assessment(snapshot, name)))


@router.get("/wave")
async def wave(service: Service, request: Request, name: str) -> JsonResponse[WaveJson]:
    """A contingency's profile with envelopes and limits, the frames that play its wave, and traces."""
    snapshot = service.snapshot()
    plant, known = screened_state(snapshot, name), _assessment(snapshot, name)
    sources = plant.state, plant.model, known, plant.display
    return await service.compute_once(request, ("wave", name), sources, lambda check: wave_json(plant, known, check))


@router.get("/network")
async def network(service: Service) -> JsonResponse[NetworkJson]:
    """Nodes and links, with positions in the unit square."""
    network = service.snapshot().model.network
    return await service.recall("network", (network.text,), lambda: network_json(network))


@router.get("/margins")
async def margins(service: Service, name: str | None = None) -> JsonResponse[MarginsJson]:
    """The margin of every pipe in one contingency, or the least in any."""
    snapshot = service.snapshot()
    chosen = snapshot.assessments if name is None else (_assessment(snapshot, name),)
    sources = snapshot.screening, snapshot.model, snapshot.status.ready, id(snapshot.accepted)
    return await service.recall(("margins", name), sources, lambda: margins_json(snapshot, chosen))


@router.post("/what-if")
async def what_if(service: Service, request: Request, body: Question) -> JsonResponse[WhatIfJson]:
    """Simulate an operation from the live state, and screen the state it leads to. Nothing is sent to the plant."""
    snapshot = service.snapshot()
    return await service.compute(request, lambda check: what_if_json(assess_what_if(snapshot, body, check), check))


@router.get("/advice")
async def advice(
    service: Service,
    request: Request,
    valve: str | None = None,
    opening: bool = False,
    pump: str | None = None,
    vessel: str | None = None,
    contingency: str | None = None,
) -> JsonResponse[LiveAdviceJson]:
    """As `advise`, from the live state. Name one valve, pump, vessel or contingency."""
    snapshot, named = service.snapshot(), (valve, pump, vessel, contingency)
    if sum(name is not None for name in named) != 1 or (opening and valve is None):
        raise InputError("name one of valve, pump, vessel and contingency; opening goes with valve")

    def search(trials: Trials) -> list[Remedy]:
        if valve is not None:
            return questions.about_valve(trials, valve, opening=opening)
        if pump is not None:
            return questions.about_pump(trials, pump)
        if vessel is not None:
            return questions.about_vessel(trials, vessel)
        told = snapshot.guidance.advice.get(contingency or "")
        risk, normal = _assessment(snapshot, contingency or ""), told.normal if told else None
        return list(advise(trials, risk, thorough=True, normal=normal).remedies)

    key, sources = (
        ("advice", named, opening),
        (screening_of(snapshot), snapshot.accepted, snapshot.status.why(IN_DOUBT), snapshot.display),
    )
    return await service.compute_once(
        request, key, sources, lambda check: _search(snapshot, contingency, search, check)
    )


def _search(
    snapshot: Snapshot, contingency: str | None, search: Callable[[Trials], list[Remedy]], check: Check
) -> LiveAdviceJson:
    with Hydraulics(screening_of(snapshot).model) as hydraulics:
        remedies = search(trials_of(snapshot, hydraulics, check, contingency))
    return live_advice_json(snapshot, remedies)
