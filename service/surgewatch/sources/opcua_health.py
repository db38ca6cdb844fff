"""Whether a server's values can be believed, and which of several redundant servers to read (OPC UA Part 4, 6.6.2)."""

from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from surgewatch.site.connections import OpcUaSettings
from surgewatch.sources.base import SourceError, describe, raise_if_cancelled
from surgewatch.sources.opcua_client import opcua_session, read_attribute, standard_node

HEALTHY = 200
"""The service levels from 2 up to this mean that some of the server's devices may be out of reach."""
_FULL_SERVICE = 255
_LEVEL_NAMES = {0: "in maintenance", 1: "without data"}


async def service_level(client: Client, settings: OpcUaSettings) -> int:
    """Raises for a server that answers but has no current data. One that states no level counts as healthy."""
    nodes = [standard_node(ObjectIds.Server_ServerStatus_State), standard_node(ObjectIds.Server_ServiceLevel)]
    state, level = await read_attribute(client, nodes, AttributeIds.Value)
    if isinstance(state, int) and state != ua.ServerState.Running:
        name = next((known.name for known in ua.ServerState if known == state), state)
        raise SourceError(f"the server is not running: its state is {name}")
    if not isinstance(level, int):
        return _FULL_SERVICE
    if level < settings.min_service_level:
        condition = _LEVEL_NAMES.get(level, "degraded")
        raise SourceError(f"the server is {condition}: its service level is {level}, below min_service_level")
    return level


async def unreachable(settings: OpcUaSettings, urls: list[str], pki: Path) -> dict[str, str]:
    """Why each of these servers opens no session. One that stands by may well have no data until it takes over."""
    faults = {}
    for url in urls:
        try:
            async with opcua_session(settings.model_copy(update={"url": url}), pki):
                pass
        except Exception as error:
            faults[url] = describe(error)
        raise_if_cancelled()
    return faults


async def best_server(settings: OpcUaSettings, urls: list[str], pki: Path) -> tuple[str, int]:
    """The first healthy one, or else the least degraded, with its service level."""
    levels, faults = {}, {}
    for url in urls:
        try:
            async with opcua_session(settings.model_copy(update={"url": url}), pki) as client:
                levels[url] = await service_level(client, settings)
        except Exception as error:  # Whatever ails one server, the next may serve.
            faults[url] = describe(error)
        raise_if_cancelled()
        if levels.get(url, 0) >= HEALTHY:
            break
    if not levels:
        raise SourceError("; ".join(f"{url}: {fault}" for url, fault in sorted(faults.items())))
    return max(levels.items(), key=lambda found: found[1])
