"""Rival explanations as JSON."""

from collections.abc import Iterable

from surgewatch.calibration.explanations import Explanation, RivalKind, Standing
from surgewatch.core.json_shape import Shape


class RivalJson(Shape):
    """Another explanation of a record than the model's values, at its best."""

    kind: RivalKind
    standing: Standing
    place: list[str]
    sizes: list[float]
    """In SI units. What they are depends on the kind."""
    message: str


def rivals_json(explanations: Iterable[Explanation]) -> list[RivalJson]:
    return [
        {
            "kind": each.rival.kind,
            "standing": each.standing,
            "place": list(each.rival.place),
            "sizes": list(each.rival.sizes),
            "message": each.message,
        }
        for each in explanations
    ]
