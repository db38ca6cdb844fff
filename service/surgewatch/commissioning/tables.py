"""Tables of a test, as text, for the terminal and the protocol."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from surgewatch.commissioning import wording
from surgewatch.commissioning.evaluate.baseline import Change
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.values import Check, Comparison, Judgement, Measurement, Prediction, Programme, Step
from surgewatch.commissioning.wording import band
from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, figures

Row = tuple[str, ...]


class Table(NamedTuple):
    headers: Row
    rows: Sequence[Row]


def programme(progress: Progress, display: Display, *, as_planned: bool = False) -> Table:
    def row(step: Step) -> Row:
        prediction = step.planned if as_planned else step.latest
        status = ("scheduled" if prediction.safe else "held") if as_planned else progress.status(step)
        return (
            str(step.number),
            f"{step.name}: {wording.operation(step.scenario, display)}",
            wording.starting_state(step.start, display),
            band(prediction.highest, display),
            band(prediction.lowest, display),
            f"{prediction.record_for:g} s",
            f"{prediction.wait:g} s",
            "UNSAFE, held" if status == "held" else status,
        )

    headers = "Step", "Operation", "Starting state", "Highest", "Lowest", "Record", "Wait", "Status"
    return Table(headers, [row(step) for step in progress.programme.steps])


def placements(planned: Programme, display: Display) -> Table:
    rows = [
        (
            placement.node,
            placement.reason,
            f"full vacuum to {display.pressure(placement.full_scale)}",
            f"{placement.rate:g} Hz",
            ", ".join(placement.tags) or "none yet",
        )
        for placement in planned.placements
    ]
    return Table(("Node", "Why", "Range", "Rate", "Tags there"), rows)


def expectations(prediction: Prediction, display: Display) -> Table:
    rows = [
        (
            tag,
            display.pressure(expected.steady),
            band(expected.highest, display),
            band(expected.lowest, display),
            display.pressure(expected.abort_above),
            display.pressure(expected.abort_below),
        )
        for tag, expected in prediction.sensors.items()
    ]
    return Table(("Sensor", "Steady", "Highest", "Lowest", "Abort above", "Abort below"), rows)


def checks(found: Sequence[Check]) -> Table:
    words = {True: "yes", False: "NO", None: "UNSURE"}
    return Table(("Check", "Met", "Finding"), [(check.name, words[check.met], check.message) for check in found])


def comparisons(judgement: Judgement, display: Display) -> Table:
    rows = [row for comparison in judgement.comparisons for row in _compared(comparison, display)]
    return Table(("Sensor", "", "Steady", "Highest", "Lowest", "Period", "Decrement"), rows)


def _compared(comparison: Comparison, display: Display) -> Iterator[Row]:
    measured = display.pressure(comparison.measured.highest), display.pressure(comparison.measured.lowest)
    predicted = band(comparison.expected.highest, display), band(comparison.expected.lowest, display)
    for tag, label, swing, extremes in (
        (comparison.tag, "measured", comparison.measured, measured),
        ("", "predicted", comparison.predicted, predicted),
    ):
        period = f"{figures(swing.period)} s" if swing.period else NONE
        decrement = NONE if swing.decrement is None else f"{swing.decrement:z.2f}"
        steady = NONE if tag and not comparison.has_lead_in else display.pressure(swing.steady)
        yield tag, label, steady, *extremes, period, decrement
    yield (
        "",
        "abort limit",
        "",
        *map(display.pressure, (comparison.expected.abort_above, comparison.expected.abort_below)),
        "",
        "",
    )


def measurements(found: Sequence[Measurement]) -> Table:
    return Table(("Quantity", "Of", "Measured", "90% interval", "Model"), wording.measurement_rows(found))


def explanations(judgement: Judgement) -> Table:
    rows = [(each.rival.kind.replace("_", " "), each.standing, each.message) for each in judgement.explanations]
    return Table(("Rival", "Standing", "Finding"), rows)


def changes(found: Sequence[Change], display: Display) -> Table:
    return Table(("Quantity", "Of", "Baseline", "Now", "Change", ""), [change.cells(display) for change in found])


def remarks(judgement: Judgement) -> list[str]:
    clocks = [_clock(judgement, clock) for clock in judgement.clock_offsets]
    return [*judgement.deviations, *(text.replace("of the site's clock", "of the site") for text in clocks)]


def _clock(judgement: Judgement, clock: str) -> str:
    offset, is_rough = judgement.clock_offsets[clock], clock in judgement.rough_clocks
    size = f"about {abs(offset):.0f} s" if is_rough else f"{abs(offset):.2f} s"
    return (
        f"The clock of {clock} is {size} {'ahead of' if offset > 0 else 'behind'} {judgement.reference_clock}, "
        f"as estimated from the surge's arrival.{' It may be out by a few seconds.' * is_rough}"
    )
