"""The plant's tags on an OPC UA server. Clients can read and subscribe, and nothing else."""

import logging
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from surgewatch.errors import InputError, SurgewatchError
from surgewatch.site.connections import OpcUaSettings
from surgewatch.site.samples import Quality, Samples
from surgewatch.site.tags import Tag
from surgewatch.sources.base import describe, tag_key
from surgewatch.sources.opcua_client import EPOCH, Address

# The namespace array has an entry for every index below the highest.
MOST_NAMESPACES = 1000
_STATUS = {
    Quality.GOOD: StatusCodes.Good,
    Quality.UNCERTAIN: StatusCodes.Uncertain,
    Quality.BAD: StatusCodes.BadSensorFailure,
}


class OpcUaPublisher:
    def __init__(self, server: Server, tags: Mapping[str, Tag], nodes: Mapping[str, ua.NodeId]) -> None:
        self._server, self._tags, self._nodes = server, tags, nodes

    async def send(self, samples: Samples) -> None:
        tag, values = self._tags[samples.tag], samples.values.tolist()
        if tag.rate:
            # An array has one time and one quality, so it ends where a replayed log leaves the rate or changes quality.
            breaks = (np.abs(np.diff(samples.times_us) - 1e6 / tag.rate) > 1) | (np.diff(samples.quality) != 0)
            for first, last in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(values)]):
                await self._write(samples, first, ua.Variant(values[first:last], ua.VariantType.Double))
            return
        for position, value in enumerate(values):
            content = bool(value) if _is_switch(tag) and math.isfinite(value) else value
            await self._write(samples, position, ua.Variant(content))

    async def _write(self, samples: Samples, position: int, content: ua.Variant) -> None:
        value = ua.DataValue(
            content,
            ua.StatusCode(ua.UInt32(_STATUS[Quality(samples.quality[position])])),
            SourceTimestamp=EPOCH + timedelta(microseconds=int(samples.times_us[position])),  # type: ignore[arg-type]
            ServerTimestamp=datetime.now(UTC),  # type: ignore[arg-type]
        )
        await self._server.write_attribute_value(self._nodes[samples.tag], value)


@asynccontextmanager
async def opcua_publisher(name: str, settings: OpcUaSettings, tags: Mapping[str, Tag]) -> AsyncIterator[OpcUaPublisher]:
    """A server at the source's URL."""
    if settings.security != "None" or settings.username:
        raise InputError("the plant serves OPC UA without security or users", place=f"sources.{name}")
    addresses = _addresses(tags)
    # It warns of the lack of encryption, and logs a traceback for a port that is taken.
    logging.getLogger("asyncua.server").setLevel(logging.CRITICAL)
    server = Server()
    await server.init()
    server.set_endpoint(settings.url)
    server.set_server_name("surgewatch simulated plant")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    publisher = OpcUaPublisher(server, tags, await _add_nodes(server, tags, addresses))
    try:
        await server.start()
    except OSError as error:
        raise SurgewatchError(f"sources.{name}.url: cannot serve at {settings.url}: {describe(error)}") from None
    try:
        yield publisher
    finally:
        await server.stop()


def _is_switch(tag: Tag) -> bool:
    return tag.measures == "running" and not tag.coding and (tag.scale, tag.offset) == (1, 0)


def _addresses(tags: Mapping[str, Tag]) -> dict[str, Address]:
    addresses = {}
    for name, tag in tags.items():
        with tag_key(name, "address"):
            address = addresses[name] = Address.parse(tag.address or "")
            if isinstance(address.namespace, int) and not 0 < address.namespace < MOST_NAMESPACES:
                raise ValueError(f"the plant serves the namespaces from 1 to {MOST_NAMESPACES - 1}")
    return addresses


async def _add_nodes(server: Server, tags: Mapping[str, Tag], addresses: Mapping[str, Address]) -> dict[str, ua.NodeId]:
    spaces = [address.namespace for address in addresses.values()]
    for index in range(2, max((space for space in spaces if isinstance(space, int)), default=1) + 1):
        await server.register_namespace(f"urn:surgewatch:plant:{index}")
    nodes: dict[str, ua.NodeId] = {}
    for name, address in addresses.items():
        space = address.namespace
        index = space if isinstance(space, int) else await server.register_namespace(space)
        node = ua.NodeId.from_string(f"ns={index};{address.identifier}")
        if node not in nodes.values():
            empty = [0.0] if tags[name].rate else False if _is_switch(tags[name]) else 0.0
            await server.nodes.objects.add_variable(node, ua.QualifiedName(name, ua.Int16(index)), empty)
            waiting = ua.StatusCode(ua.UInt32(StatusCodes.BadWaitingForInitialData))
            await server.write_attribute_value(node, ua.DataValue(ua.Variant(), waiting))
        nodes[name] = node
    return nodes
