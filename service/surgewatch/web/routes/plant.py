"""The plant as operators picture it: schematics, and a summary of each pressure zone."""

from fastapi import APIRouter
from starlette.exceptions import HTTPException

from surgewatch.errors import did_you_mean
from surgewatch.web.context import Service
from surgewatch.web.responses.pressure_zones_json import PressureZonesJson, pressure_zones_json
from surgewatch.web.responses.readings_json import Readings
from surgewatch.web.responses.schematic_json import SchematicJson, schematic_json
from surgewatch.web.typed_routes import JsonResponse, TypedRoute

router = APIRouter(prefix="/api/v1", tags=["plant"], route_class=TypedRoute)


@router.get("/pressure-zones")
async def pressure_zones(service: Service) -> JsonResponse[PressureZonesJson]:
    """The parts between pumps and pressure valves, each with its pumps, tanks, pressures and least margin."""
    snapshot, alive = service.snapshot(), service.backend.alive()

    def make() -> PressureZonesJson:
        return pressure_zones_json(snapshot, Readings(snapshot, alive=alive), service.plan(snapshot))

    return await service.recall("pressure zones", (snapshot,), make)


@router.get("/schematic")
async def schematic(service: Service, pressure_zone: str | None = None) -> JsonResponse[SchematicJson]:
    """Of one pressure zone. By default of the whole site or, if that does not fit, of its largest pressure zone."""
    snapshot, alive = service.snapshot(), service.backend.alive()

    def make() -> SchematicJson:
        plan = service.plan(snapshot)
        if pressure_zone is not None and pressure_zone not in plan.pressure_zones:
            hint = did_you_mean(pressure_zone[:100], plan.pressure_zones)
            raise HTTPException(404, f'there is no pressure zone "{pressure_zone}"{hint}')
        shown = None if pressure_zone is None else plan.pressure_zones[pressure_zone]
        return schematic_json(snapshot, Readings(snapshot, alive=alive), plan, shown)

    return await service.recall(("schematic", pressure_zone), (snapshot,), make)
