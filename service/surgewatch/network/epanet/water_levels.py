"""Writes the levels of tanks and reservoirs into the engine."""

import math

from surgewatch.errors import InputError
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.codes import NodeValue
from surgewatch.network.epanet.engine import Engine
from surgewatch.network.names import find_node
from surgewatch.network.topology import Network, NodeKind

_HAIR = 1e-8
_WORTH_A_WARNING = 0.05


class WaterLevels:
    def __init__(self, engine: Engine, network: Network) -> None:
        self._engine, self._network = engine, network
        self._level, self._head, self._pattern, self._lowest, self._highest = (
            engine.nodes(value)
            for value in (
                NodeValue.TANK_LEVEL,
                NodeValue.ELEVATION,
                NodeValue.PATTERN,
                NodeValue.MIN_LEVEL,
                NodeValue.MAX_LEVEL,
            )
        )
        self._tanks: set[int] = set()
        self._reservoirs: set[int] = set()
        self._built = {node: self._head[node] * engine.units.length for node in network.nodes.reservoir_heads}

    def build(self, network: Network) -> None:
        """Take on the reservoirs' heads of a varied model."""
        for node, head in network.nodes.reservoir_heads.items():
            if not math.isclose(head, self._built[node], abs_tol=1e-9):
                self._head[node], self._built[node] = head / self._engine.units.length, head
                self._reservoirs.add(node)

    def write(self, conditions: Conditions) -> list[str]:
        """Returns a warning for each level that lay outside its tank."""
        for name, value in (*conditions.levels.items(), *conditions.heads.items()):
            if not math.isfinite(value):
                raise InputError(f'the level of "{name}" is not a finite number')
        network, unit = self._network, self._engine.units.length
        levels = {find_node(network, name, NodeKind.TANK): to / unit for name, to in conditions.levels.items()}
        heads = {find_node(network, name, NodeKind.RESERVOIR): to / unit for name, to in conditions.heads.items()}
        for node in self._reservoirs | heads.keys():
            self._engine.set_node(node, NodeValue.TANK_LEVEL, heads.get(node, self._head[node]))
            self._engine.set_node(node, NodeValue.PATTERN, 0 if node in heads else self._pattern[node])
        warnings = []
        for node in sorted(self._tanks | levels.keys()):
            wanted = levels.get(node, self._level[node])
            if abs((taken := self._fill(node, wanted)) - wanted) * unit > _WORTH_A_WARNING:
                name = network.nodes.ids[node]
                warnings.append(f'{wanted * unit:.2f} m is outside tank "{name}"; {taken * unit:.2f} m is used')
        self._tanks, self._reservoirs = set(levels), set(heads)
        return warnings

    def _fill(self, node: int, level: float) -> float:
        """Rounding would put a full tank over its top, which EPANET refuses, or under it, where it is not full.

        So the limits move in by a hair, through the same arithmetic as the level.
        """
        lowest, highest = float(self._lowest[node]) + _HAIR, float(self._highest[node]) - _HAIR
        if lowest >= highest:
            return float(self._level[node])
        level = lowest if level < lowest + _HAIR else highest if level > highest - _HAIR else level
        self._engine.set_node(node, NodeValue.TANK_LEVEL, level)
        self._engine.attempt("setnodevalue", node + 1, NodeValue.MIN_LEVEL, lowest)
        self._engine.attempt("setnodevalue", node + 1, NodeValue.MAX_LEVEL, highest)
        return level
