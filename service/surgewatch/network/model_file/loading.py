"""Loads a model from a model file or a bare .inp."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from surgewatch.core.files import detect_encoding
from surgewatch.core.settings import read_settings
from surgewatch.errors import InputError
from surgewatch.network.epanet.convergence import UnbalancedError
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.epanet.inp_reader import open_network
from surgewatch.network.model import Model
from surgewatch.network.model_file.assumptions import Assumptions
from surgewatch.network.model_file.device_checks import check_devices, note_estimates
from surgewatch.network.model_file.elevations import (
    given_elevations,
    joined_to_nodes,
    reservoir_elevations,
    surveyed_profiles,
    with_elevations,
)
from surgewatch.network.model_file.fluid import build_fluid
from surgewatch.network.model_file.pipes import build_pipes, group_pipes
from surgewatch.network.model_file.plain_names import build_names
from surgewatch.network.model_file.pumps import build_pumps
from surgewatch.network.model_file.scenario_check import check_scenario
from surgewatch.network.model_file.tables import FluidTable, ModelFile
from surgewatch.network.model_file.valves import build_valves
from surgewatch.network.topology import Network


def is_inp(path: Path) -> bool:
    """A .net, EPANET's binary project, counts too: its reader has the better message for it."""
    return path.suffix.lower() in (".inp", ".net")


def load_model(path: Path | str) -> Model:
    """Raises `InputError`, with the file and the line or key, for anything that cannot be used."""
    path = Path(path)
    return load_inp(path) if is_inp(path) else _load(read_settings(path, ModelFile), path)


def load_inp(path: Path, encoding: str | None = None, pipe_data: Path | None = None) -> Model:
    """A network on its own, with everything else estimated."""
    fluid = FluidTable.model_construct()
    return _load(ModelFile.model_construct(network=path, encoding=encoding, fluid=fluid, pipe_data=pipe_data), path)


def _load(file: ModelFile, path: Path) -> Model:
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            model = _build(file)
        check_devices(model)
        for name, scenario in model.scenarios.items():
            check_scenario(model, scenario, f"scenarios.{name}")
    except UnbalancedError as error:
        raise InputError(str(error), file.network) from None
    except ArithmeticError:
        raise InputError("a number in the model or its network is far outside any physical range", path) from None
    except InputError as error:
        raise InputError(error.cause, error.file or path, error.place) from None
    return model


def _build(file: ModelFile) -> Model:
    assumptions = Assumptions()
    network, engine = opened = open_network(file.network, file.encoding)
    with Hydraulics(network, opened=opened) as hydraulics:
        _note_how_it_was_read(file, network, engine.units.metric, assumptions)
        fluid, viscosity = build_fluid(file.fluid, network, assumptions)
        groups = group_pipes(file, network, assumptions)
        valves = build_valves(file, network, assumptions)
        elevations = given_elevations(file, network)
        network = replace(with_elevations(network, elevations), viscosity=viscosity)
        hydraulics.vary(network, valves)
        state = hydraulics.solve()
    surveys = surveyed_profiles(groups, network, file.encoding)
    network = with_elevations(network, reservoir_elevations(network, state, elevations, surveys, assumptions))
    profiles = joined_to_nodes(surveys, network)
    pipes = build_pipes(groups, network, fluid, file.fluid.air_fraction, state, profiles, assumptions)
    pumps = build_pumps(file, network, fluid, state, assumptions)
    note_estimates(file, pumps, assumptions)
    network = replace(network, names=build_names(file, network))
    return Model(network, fluid, pipes, pumps, valves, file.devices(), file.scenarios, state, assumptions.all())


def _note_how_it_was_read(file: ModelFile, network: Network, metric: bool, assumptions: Assumptions) -> None:
    if network.links.power and metric:
        message = "EPANET 2.3 works a POWER in kW as 1.34 times that, unlike 2.2; a head curve avoids the doubt"
        assumptions.add("network", (network.links.ids[pump] for pump in network.links.power), message)
    accented = [name for name in network.nodes.ids + network.links.ids if not name.isascii()]
    if accented and not file.encoding and detect_encoding(network.path.read_bytes()) == "cp1252":
        assumptions.add("encoding", accented, "the .inp is not Unicode, and is read as Western European (cp1252)")
