"""The verdict on an operation, or on a device out of service, before anyone does it."""

from surgewatch.network.model import Model

_REMOVABLE = {
    "air_vessels": "air vessel",
    "surge_tanks": "surge tank",
    "air_valves": "air valve",
    "relief_valves": "relief valve",
    "anticipating_valves": "anticipating valve",
    "bursting_discs": "bursting disc",
    "bypasses": "bypass",
    "flywheels": "flywheel",
}


def removable_devices(model: Model) -> dict[str, str]:
    """The protective devices, each with its kind."""
    return {name: kind for table, kind in _REMOVABLE.items() for name in getattr(model.devices, table)}
