"""Typical figures for pipe materials. They are defaults: a maker's data sheet always wins.

Moduli and Poisson's ratios are the customary handbook values and, like the wall ratios, are unconfirmed. The surge
allowances are those of EN 805 for ductile iron (PMA = 1.2 PFA), of AWWA for PVC and of European advice for PE; the
other materials take 1.2, and the brittle ones none.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from surgewatch.errors import InputError, did_you_mean


class CreepElement(NamedTuple):
    """One Kelvin-Voigt element: under a held stress it adds the strain J (1 - exp(-t / tau)) per pascal."""

    retardation_time: float
    compliance: float


@dataclass(frozen=True)
class Material:
    name: str
    youngs_modulus: float
    """In Pa. For plastics the instantaneous modulus, to which `creep` adds."""
    poisson_ratio: float
    bore_to_wall: float
    """A typical bore over wall thickness, for a pipe whose wall is not known."""
    surge_allowance: float
    """The pressure allowed during an occasional surge, over the continuous rating."""
    roughness: float
    """In m, in service."""
    creep: tuple[CreepElement, ...] = ()


# Unconfirmed: the fits usually credited to Covas et al. 2005 (PE) and Soares et al. 2008 (PVC), each for one
# laboratory pipe near 20 degC. The papers were not opened.
_PE_CREEP = (
    CreepElement(0.05, 1.057e-10),
    CreepElement(0.5, 1.054e-10),
    CreepElement(1.5, 0.9051e-10),
    CreepElement(5.0, 0.2617e-10),
    CreepElement(10.0, 0.7456e-10),
)
_PVC_CREEP = (CreepElement(0.05, 0.225e-10),)

MATERIALS: Mapping[str, Material] = MappingProxyType(
    {
        material.name: material
        for material in (
            Material("steel", 207e9, 0.30, 60.0, 1.2, 0.3e-3),
            Material("stainless steel", 193e9, 0.30, 60.0, 1.2, 0.03e-3),
            Material("ductile iron", 170e9, 0.28, 45.0, 1.2, 0.15e-3),
            Material("cast iron", 110e9, 0.25, 20.0, 1.0, 1e-3),
            Material("copper", 120e9, 0.35, 20.0, 1.2, 0.01e-3),
            Material("asbestos cement", 24e9, 0.30, 10.0, 1.0, 1e-3),
            Material("concrete", 30e9, 0.20, 12.0, 1.2, 2e-3),
            Material("GRP", 20e9, 0.30, 50.0, 1.2, 0.03e-3),
            Material("PVC", 2.8e9, 0.38, 19.0, 1.6, 0.015e-3, _PVC_CREEP),
            Material("PE", 1.4e9, 0.46, 12.0, 1.5, 0.015e-3, _PE_CREEP),
        )
    }
)

_OTHER_NAMES = {
    "steel": "st ms cs carbonsteel mildsteel weldedsteel seamlesssteel galvanisedsteel galvanizedsteel",
    "stainless steel": "ss stainless",
    "ductile iron": "di dip dicl ductile ductilecastiron ggg",
    "cast iron": "ci cicl greyiron grayiron greycastiron graycastiron spuniron",
    "copper": "cu",
    "asbestos cement": "ac asbestos fibrecement fibercement",
    "concrete": "rc rcp pccp reinforcedconcrete prestressedconcrete",
    "GRP": "frp gre fibreglass fiberglass",
    "PVC": "upvc pvcu polyvinylchloride",
    "PE": "hdpe pehd mdpe hppe pe80 pe100 pe100rc pe4710 polyethylene polythene",
}


def find_material(name: str) -> Material:
    """The material of that name or abbreviation, whatever its case, spaces and hyphens.

    >>> find_material("Ductile_Iron").name, find_material("PE 100").name, find_material("uPVC").name
    ('ductile iron', 'PE', 'PVC')
    """
    wanted = _fold(name)
    for known, material in MATERIALS.items():
        if wanted == _fold(known) or wanted in _OTHER_NAMES[known].split():
            return material
    hint = did_you_mean(name, MATERIALS) or f"; choose from {', '.join(MATERIALS)}"
    raise InputError(f'"{name}" is not a known material{hint}')


def _fold(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
