"""A site's model, and the check that its tags belong to it."""

from dataclasses import replace
from pathlib import Path

from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.names import PIPES, PUMPS, VALVES, find_link, find_node
from surgewatch.network.topology import NodeKind
from surgewatch.site.file import Site
from surgewatch.site.tags import Tag


def load_site_model(site: Site, site_path: Path) -> Model:
    """The model as its files describe it, without any calibration."""
    model = load_model(site.model)
    for name, tag in site.tags.items():
        try:
            check_element(model, tag)
        except InputError as error:
            raise InputError(error.cause, site_path, f"tags.{name}.element") from None
    return with_tagged_drives(site, model)


def with_tagged_drives(site: Site, model: Model) -> Model:
    """A pump whose speed is measured has a drive."""
    driven = {tag.element for tag in site.tags.values() if tag.measures == "speed"} & model.pumps.keys()
    return replace(
        model, pumps={**model.pumps, **{name: replace(model.pumps[name], variable_speed=True) for name in driven}}
    )


def fits_the_model(model: Model, tag: Tag) -> bool:
    try:
        check_element(model, tag)
    except InputError:
        return False
    return True


def check_element(model: Model, tag: Tag) -> None:
    network, element = model.network, tag.element
    match tag.measures:
        case "pressure" | "head":
            find_node(network, element)
        case "level" if element in model.devices.air_vessels and element not in network.nodes.index:
            raise InputError(
                f'"{element}" is an air vessel; for its water level write measures = "air_volume" and unit = "m^3", '
                "with minus its area as scale and its volume as offset"
            )
        case "level":
            find_node(network, element, NodeKind.TANK, NodeKind.RESERVOIR)
        case "demand":
            find_node(network, element, NodeKind.JUNCTION)
        case "flow":
            find_link(network, element)
        case "running":
            find_link(network, element, PUMPS | VALVES | PIPES)
        case "speed":
            find_link(network, element, PUMPS)
        case "opening":
            find_link(network, element, VALVES | PIPES)
        case "temperature" | "health" if element not in network.links.index:
            find_node(network, element)
        case "air_volume" if element not in model.devices.air_vessels:
            vessels = model.devices.air_vessels
            there = [name for name, vessel in vessels.items() if vessel.node == element]
            hint = f' (the one at that node is "{there[0]}")' if there else did_you_mean(element, vessels)
            raise InputError(f'the model has no air vessel "{element}"{hint}')
