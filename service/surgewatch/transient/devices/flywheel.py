"""A flywheel: more inertia on a pump's shaft."""

from surgewatch.network.model import Model


def flywheel_inertia(model: Model, pump: str) -> float:
    return sum(flywheel.inertia for flywheel in model.devices.flywheels.values() if flywheel.pump == pump)
