"""The register of accepted risks. Only an engineer may change it."""

from collections.abc import Mapping
from datetime import date
from typing import Self

from fastapi import APIRouter, Request
from pydantic import Field, model_validator
from starlette.exceptions import HTTPException

from surgewatch.acceptance.accepted import Basis
from surgewatch.acceptance.design_risks import DesignRisk, acceptable, with_twins
from surgewatch.acceptance.extent import STEADY, Extent, extent_of, steady_extent, worst_of
from surgewatch.acceptance.register import chosen
from surgewatch.status.evidence import NOT_READY
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.access import ACCEPTANCES
from surgewatch.web.context import Service, now, screening_of
from surgewatch.web.request_bodies import Reason
from surgewatch.web.responses.acceptance_json import AcceptancesJson, acceptances_json
from surgewatch.web.typed_routes import JsonResponse, TypedRoute

router = APIRouter(prefix=ACCEPTANCES, tags=["acceptances"], route_class=TypedRoute)


class Withdrawing(Reason):
    risks: tuple[str, ...] = Field((), max_length=1000)
    all: bool = False

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if bool(self.risks) == self.all:
            raise ValueError("name the risks, or give all = true in their place")
        return self


class Accepting(Withdrawing):
    review_by: date | None = None
    """By default in a year."""
    basis: Basis = "study"
    """At the worst that the last study found, or also as they stand at present."""


@router.get("")
async def acceptances(service: Service) -> JsonResponse[AcceptancesJson]:
    """The register, and the risks that the last study found."""
    return await service.read(lambda: acceptances_json(service.backend))


@router.post("/study")
async def start_study(service: Service) -> JsonResponse[AcceptancesJson]:
    """Begin to study every state of normal operation. It may take minutes."""
    service.backend.request_study()
    return await service.read(lambda: acceptances_json(service.backend))


@router.post("")
async def accept(service: Service, request: Request, body: Accepting) -> JsonResponse[AcceptancesJson]:
    """From then on they alarm only when they are worse."""
    snapshot, user = service.snapshot(), request.state.caller.name
    studied = _studied(snapshot) if body.basis == "study" else {}
    offered = acceptable(studied) if body.basis == "study" else _present(snapshot)
    taken = (
        offered if body.all else chosen(offered, with_twins(studied, body.risks), "is not a risk that could be judged")
    )

    def act() -> AcceptancesJson:
        whole = body.all and body.basis == "study"
        service.backend.register.accept(
            taken, body.basis, user, body.reason, body.review_by, now(), and_no_others=whole
        )
        return acceptances_json(service.backend)

    return await service.urgent(act)


@router.post("/withdraw")
async def withdraw(service: Service, request: Request, body: Withdrawing) -> JsonResponse[AcceptancesJson]:
    """They alarm again."""

    def act() -> AcceptancesJson:
        service.backend.register.withdraw(body.risks or None, request.state.caller.name, body.reason, now())
        return acceptances_json(service.backend)

    return await service.urgent(act)


def _studied(snapshot: Snapshot) -> Mapping[str, DesignRisk]:
    if snapshot.study is None or snapshot.study.risks is None:
        raise HTTPException(409, "No study has finished yet. Run one first.")
    return snapshot.study.risks


def _present(snapshot: Snapshot) -> dict[str, Extent]:
    screening = screening_of(snapshot)
    if doubt := snapshot.status.why(NOT_READY):
        raise HTTPException(409, f"The present risks are not known. {doubt}")
    found = {STEADY: steady_extent(screening.standing)}
    for result in screening.ranked:
        if not result.is_outvoted and (assessment := result.assessment).severity != "ok":
            found[assessment.name] = worst_of([found.get(assessment.name), extent_of(assessment)])
    return {name: extent for name, extent in found.items() if extent}
