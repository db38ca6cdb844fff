"""What a route has to work with."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, Request
from starlette.exceptions import HTTPException

from surgewatch.core.display import Display
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.status.evidence import NOT_READY
from surgewatch.status.screening import Screening
from surgewatch.status.snapshot import Backend, Snapshot
from surgewatch.web.access import Gate
from surgewatch.web.schematic.plan import Plan
from surgewatch.web.typed_routes import Document, JsonResponse, encode
from surgewatch.web.workers import Check, Memo, Workers


def now() -> datetime:
    return datetime.now(UTC)


def screening_of(snapshot: Snapshot) -> Screening:
    if snapshot.screening is None:
        raise HTTPException(409, f"There is no state to start from. {snapshot.status.why(NOT_READY)}")
    return snapshot.screening


@dataclass(frozen=True, eq=False)
class PlantState:
    """A model in a steady state, from which a request simulates."""

    model: Model
    state: SteadyState
    time: datetime
    display: Display


def screened_state(snapshot: Snapshot, contingency: str | None = None) -> PlantState:
    """The estimated state, or the one from which a contingency was simulated."""
    screening = screening_of(snapshot)
    state = screening.state_of(contingency) if contingency and contingency in screening.shown else screening.state
    return PlantState(screening.model, state, screening.time, snapshot.display)


@dataclass(frozen=True)
class Context:
    """Documents are made and encoded on threads, never on the event loop."""

    backend: Backend
    gate: Gate
    workers: Workers
    memo: Memo[bytes] = field(default_factory=lambda: Memo(64))
    plans: Memo[Plan] = field(default_factory=lambda: Memo(1))

    def snapshot(self) -> Snapshot:
        return self.backend.snapshot()

    def plan(self, snapshot: Snapshot) -> Plan:
        """Call it off the event loop."""
        sources = id(snapshot.site), snapshot.model.network.text
        return self.plans.get("plan", sources, lambda: Plan(snapshot.site, snapshot.model, snapshot.zones))

    def _encode(self, document: Mapping[str, object]) -> bytes:
        return encode(self.snapshot().model.network.names.in_json(document))

    async def urgent(self, make: Callable[[], Document]) -> JsonResponse[Document]:
        return JsonResponse(await self.workers.urgent(lambda: self._encode(make())))

    async def read(self, make: Callable[[], Document]) -> JsonResponse[Document]:
        return JsonResponse(await self.workers.reading(lambda: self._encode(make())))

    async def recall(
        self, key: Hashable, sources: tuple[object, ...], make: Callable[[], Document]
    ) -> JsonResponse[Document]:
        """Made again only when one of its sources has changed."""
        if (body := self.memo.find(key, sources)) is not None:
            return JsonResponse(body)
        return JsonResponse(
            await self.workers.reading(lambda: self.memo.get(key, sources, lambda: self._encode(make())))
        )

    async def compute(self, request: Request, make: Callable[[Check], Document]) -> JsonResponse[Document]:
        return JsonResponse(await self.workers.heavy(request, lambda check: self._encode(make(check))))

    async def compute_once(
        self,
        request: Request,
        key: Hashable,
        sources: tuple[object, ...],
        make: Callable[[Check], Document],
    ) -> JsonResponse[Document]:
        if (body := self.memo.find(key, sources)) is not None:
            return JsonResponse(body)

        def work(check: Check) -> bytes:
            return self.memo.get(key, sources, lambda: self._encode(make(check)))

        return JsonResponse(await self.workers.heavy(request, work))


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Service = Annotated[Context, Depends(_context)]
