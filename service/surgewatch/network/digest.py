"""A digest of all in a model that bears on its verdicts. Comments, layout and the map leave it as it is."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import numpy as np
from pydantic import BaseModel

from surgewatch.network.model import Model

_WITHOUT_EFFECT = ("[TITLE]", "[COORDINATES]", "[VERTICES]", "[LABELS]", "[BACKDROP]", "[TAGS]", "[REPORT]")


def model_digest(model: Model) -> str:
    parts = model.fluid, model.pipes, model.pumps, model.valves, model.devices, model.network.nodes.elevation
    words = [*_inp_words(model.network.text), *_words((*parts, model.scenarios))]
    return hashlib.sha256("\n".join(words).encode(errors="backslashreplace")).hexdigest()[:16]


def _inp_words(text: str) -> Iterator[str]:
    section = ""
    for words in filter(None, (line.partition(";")[0].split() for line in text.splitlines())):
        if words[0].startswith("["):
            section = words[0].upper()
        elif section not in _WITHOUT_EFFECT:
            yield " ".join([section, *words])


def _words(value: object) -> Iterator[str]:
    """A field at its default is left out, so that one which a later version adds changes nothing."""
    if isinstance(value, BaseModel):
        yield from _words({"kind": type(value).__name__, **value.model_dump(exclude_defaults=True)})
    elif is_dataclass(value):
        stated = ((each.name, getattr(value, each.name), each.default) for each in fields(value))
        # A site's speed tag sets `variable_speed`, which changes the advice and no verdict.
        yield from _words({key: own for key, own, usual in stated if own is not usual and key != "variable_speed"})
    elif isinstance(value, Mapping):
        for key in sorted(value, key=str):
            if own := list(_words(value[key])):
                yield from (str(key), *own)
    elif isinstance(value, tuple | list | np.ndarray):
        for item in value:
            yield from _words(item)
    else:
        # Libraries differ in the last digits of what is worked out.
        yield f"{value:.6g}" if isinstance(value, float) else str(value)
