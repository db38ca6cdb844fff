"""What an OPC UA server has to offer, as a start for a tag list."""

import asyncio
import json
import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError

from surgewatch.errors import InputError
from surgewatch.site.connections import OpcUaSettings
from surgewatch.sources.base import SourceError, describe
from surgewatch.sources.opcua_client import Address, opcua_session, read_attribute

# The codes of UNECE Recommendation 20, which OPC UA packs into a unit's id.
_UNITS = {"BAR": "bar", "MBR": "mbar", "PAL": "Pa", "KPA": "kPa", "MPA": "MPa", "PS": "psi", "MTR": "m", "CEL": "degC"}
_MEASURES_BY_UNIT = {
    "pressure": r"m?bar[ag]?|[kM]?Pa|psi[ag]?",
    "flow": r"(l|L|ML|m3|m³|m\^3)/(s|min|h|d)|gpm|mgd",
    "temperature": r"deg[CF]|°[CF]|K",
    "speed": r"rpm|1/min",
}


@dataclass(frozen=True)
class Variable:
    path: tuple[str, ...]
    address: str
    value: float | bool | None
    array_length: int | None
    unit: str | None

    @property
    def measures(self) -> str | None:
        """Only where the unit leaves no doubt."""
        return next((name for name, units in _MEASURES_BY_UNIT.items() if re.fullmatch(units, self.unit or "")), None)


def browse(settings: OpcUaSettings, pki: Path, start: str | None, limit: int) -> list[Variable]:
    """Up to `limit` variables that hold numbers, below the node `start` or in the whole server."""
    try:
        root = Address.parse(start or f"i={ObjectIds.ObjectsFolder}")
    except ValueError as error:
        raise InputError(str(error), place="--node") from None

    async def look() -> list[Variable]:
        async with opcua_session(settings, pki) as client:
            return await _walk(client, root, limit)

    try:
        return asyncio.run(look())
    except (OSError, UaError, SourceError) as error:
        raise SourceError(f"{settings.url}: {describe(error)}") from None


async def _walk(client: Client, root: Address, limit: int) -> list[Variable]:
    namespaces = await client.get_namespace_array()
    top = root.resolve(namespaces)
    if top is None or (await read_attribute(client, [top], AttributeIds.NodeClass)) == [None]:
        raise InputError("the server has no such node", place="--node")
    found: list[Variable] = []
    seen = {top.to_string()}
    waiting: deque[tuple[ua.NodeId, tuple[str, ...], bool]] = deque([(top, (), False)])
    while waiting and len(found) < limit:
        node, path, is_variable = waiting.popleft()
        children = await client.get_node(node).get_children_descriptions()
        if is_variable and (variable := await _variable(client, node, path, children, namespaces)):
            found.append(variable)
        for child in children:
            target = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            # Namespace 0 is the server's description of itself, and a variable's properties are not measurements.
            describes = is_variable and child.ReferenceTypeId == ua.NodeId(ua.Int32(ObjectIds.HasProperty))
            foreign = not 0 < target.NamespaceIndex < len(namespaces) or getattr(child.NodeId, "ServerIndex", None)
            standard = child.BrowseName.NamespaceIndex == 0 and child.BrowseName.Name == "HA Configuration"
            if not (describes or foreign or standard or target.to_string() in seen):
                seen.add(target.to_string())
                waiting.append((target, (*path, child.BrowseName.Name or ""), child.NodeClass == ua.NodeClass.Variable))
    return sorted(found, key=lambda variable: variable.path)


async def _variable(
    client: Client, node: ua.NodeId, path: tuple[str, ...], children: list[ua.ReferenceDescription], uris: list[str]
) -> Variable | None:
    units = [child.NodeId for child in children if child.BrowseName.Name == "EngineeringUnits"]
    value, *described = await read_attribute(client, [node, *units], AttributeIds.Value)
    length = len(value) if isinstance(value, list) else None
    first = next(iter(value), None) if isinstance(value, list) else value
    if not isinstance(first, int | float | None):
        return None
    uri = uris[node.NamespaceIndex].replace("%", "%25").replace(";", "%3B")
    address = f"nsu={uri};{node.to_string().partition(';')[2]}"
    return Variable(path, address, first, length, _unit(described[0]) if described else None)


def _unit(described: object) -> str | None:
    if not isinstance(described, ua.EUInformation):
        return None
    code = (described.UnitId & 0xFFFFFFFF).to_bytes(4, "big").lstrip(b"\0").decode("latin-1")
    return _UNITS.get(code) or described.DisplayName.Text or None


def tag_list(variables: Iterable[Variable], source: str) -> str:
    """Tables for the site file. What only the engineer knows is left as a comment, so the file asks for it."""
    tables, taken = [], set()
    for variable in variables:
        names = ("_".join(variable.path[-depth:]) for depth in range(1, len(variable.path) + 1))
        name = next((name for name in names if name not in taken), variable.address)
        taken.add(name)
        shown = variable.value if variable.array_length is None else f"{variable.array_length} values"
        lines = [
            f"# {_quoted('/'.join(variable.path))[1:-1]}: {'no value' if shown is None else shown}",
            f"[tags.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)}]",
            f"source = {_quoted(source)}",
            f"address = {_quoted(variable.address)}",
            f'measures = "{variable.measures}"' if variable.measures else '# measures = ""',
            '# element = ""',
        ]
        if variable.unit:
            lines.append(f"unit = {_quoted(variable.unit)}")
        if variable.array_length is not None:
            lines.append('# rate = "100 Hz"')
        tables.append("\n".join(lines) + "\n")
    return "\n".join(tables)


def _quoted(text: str) -> str:
    """A TOML string that cannot act on a terminal either."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)
