"""Material, rating and wall, where the .inp's tags and comments give them.

These are free text. So a phrase counts only if every word of it is understood: "Steel Road" is a street.
"""

import re
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache

from surgewatch.errors import InputError
from surgewatch.network.epanet.inp_text import link_remarks
from surgewatch.network.model_file.pipe_data import pipe_table
from surgewatch.network.model_file.tables import PipeTable
from surgewatch.network.names import PIPES, link_ids
from surgewatch.network.topology import Network
from surgewatch.physics.materials import find_material

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_FACTS = (
    ("rating", re.compile(rf"\bPN ?{_NUMBER}\b(?![.,]\d| ?[/-] ?\d\d?\b)()", re.IGNORECASE)),
    ("rating", re.compile(rf"\b(?:pressure )?(?:rating|rated|class) ?[=:]? ?{_NUMBER} ?(bar|psi|kPa|MPa)\b")),
    ("wall_thickness", re.compile(rf"\b(?:wall(?: thickness)?|thickness) ?[=:]? ?{_NUMBER} ?(mm|in)\b", re.IGNORECASE)),
    ("sdr", re.compile(rf"\bS?DR ?{_NUMBER}\b()", re.IGNORECASE)),
)
# Sizes, years and labels, which often stand beside a material.
_BESIDE = re.compile(r"\b(?:DN ?)?\d+(?:[.,]\d+)? ?(?:mm|in|inch)?\b\"?|\bmat(?:erial)? ?[=:]|\bpipe\b", re.IGNORECASE)
# "21 St" is a street as well.
_TOO_SHORT = ("st",)
# In "to be replaced: DI, PN16", what follows the comma is not in the ground either.
_ANOTHER_TIME = re.compile(
    r"(?<![a-z])(?:replac|renew|upgrad|upsiz|propos|planned|future|option|former|previous|(?:was|not)(?![a-z]))",
    re.IGNORECASE,
)


def facts_in_the_inp(network: Network) -> dict[str, PipeTable]:
    """By pipe. What contradicts itself, or cannot be so, is left out."""
    phrases: dict[str, list[str]] = defaultdict(list)
    for name, remark in link_remarks(network.source, network.path):
        if not _ANOTHER_TIME.search(remark):
            phrases[name] += re.split(r"[;|]|,(?!\d)", remark[:300])
    found = {}
    for name in filter(phrases.__contains__, link_ids(network, PIPES)):
        pairs = {pair for phrase in phrases[name] for pair in facts_in(phrase)}
        keys = [key for key, _ in pairs]
        if facts := {key: value for key, value in sorted(pairs) if keys.count(key) == 1}:
            with suppress(InputError):
                found[name] = pipe_table(facts, float(network.links.diameter[network.links.index[name]]))
    return found


@lru_cache(maxsize=1024)
def facts_in(phrase: str) -> tuple[tuple[str, str], ...]:
    """
    >>> facts_in("DN300 PE100 SDR17 PN10"), facts_in("Steel Road"), facts_in("replace with PVC")
    ((('rating', '10 bar'), ('sdr', '17'), ('material', 'PE')), (), ())
    """
    rest, facts = " ".join(phrase.replace("_", " ").split()), []
    for key, pattern in _FACTS:
        for number, unit in pattern.findall(rest):
            facts.append((key, f"{number.replace(',', '.')} {unit or 'bar' * (key == 'rating')}".strip()))
        rest = pattern.sub(" ", rest)
    if not (rest := _BESIDE.sub(" ", rest).strip(" -/()")):
        return tuple(facts)
    try:
        return () if rest.lower() in _TOO_SHORT else (*facts, ("material", find_material(rest).name))
    except InputError:
        return ()
