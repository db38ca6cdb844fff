"""Opens what a command is given as MODEL: a model file, a bare .inp or a site file."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from surgewatch.cli.common import speak_of
from surgewatch.core.files import read_toml
from surgewatch.network.model import Model
from surgewatch.network.model_file.loading import is_inp, load_model
from surgewatch.network.plausibility import state_warnings

if TYPE_CHECKING:
    from surgewatch.site.file import Site

_SITE_KEYS = {"model", "tags", "sources", "data"}


def open_site(path: Path) -> "Site | None":
    """The site, if that is what the file is."""
    if is_inp(path):
        return None
    keys = read_toml(path).keys()
    if "network" in keys or not keys & _SITE_KEYS:
        return None
    from surgewatch.site.file import load_site

    return load_site(path)


def open_model(path: Path, *, warn: bool = True) -> Model:
    """With `warn`, what is wrong with the model's steady state is said on standard error."""
    site = open_site(path)
    model = load_model(path) if site is None else _site_model(site, path)
    speak_of(model.network.names)
    for warning in state_warnings(model, model.design_state) if warn else ():
        logging.getLogger(__name__).warning("%s: warning: %s", model.network.path, model.network.names.say(warning))
    return model


def _site_model(site: "Site", path: Path) -> Model:
    from surgewatch.calibration.versions import calibrated_model
    from surgewatch.site.model import load_site_model

    return calibrated_model(site, load_site_model(site, path))
