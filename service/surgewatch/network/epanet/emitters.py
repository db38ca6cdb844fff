"""Emitters: openings at junctions, such as leaks, that pass Q = C p^n. Here C is in m^3/s at 1 m of head."""

from collections.abc import Mapping

import numpy as np

from surgewatch.network.epanet.codes import NodeValue, Option
from surgewatch.network.epanet.engine import FOOT, Engine


def emitter_unit(engine: Engine) -> float:
    """EPANET 2.3 gives a coefficient per metre or per psi, whatever the file's unit of pressure."""
    head = 1.0 if engine.units.metric else FOOT / (0.4333 * engine.option(Option.SPECIFIC_GRAVITY))
    return float(engine.units.flow / head ** engine.option(Option.EMITTER_EXPONENT))


def read_emitters(engine: Engine) -> dict[int, float]:
    coefficients = engine.nodes(NodeValue.EMITTER) * emitter_unit(engine)
    return {node: float(coefficients[node]) for node in np.flatnonzero(coefficients).tolist()}


def write_emitters(engine: Engine, wanted: Mapping[int, float], before: Mapping[int, float]) -> None:
    for node in wanted.keys() | before.keys():
        if wanted.get(node) != before.get(node):
            engine.set_node(node, NodeValue.EMITTER, wanted.get(node, 0.0) / emitter_unit(engine))
