"""The tables about pipes, operations and the period before."""

import csv
import io
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surgewatch.core.formatting import NONE, YEAR, counted, listed
from surgewatch.core.spreadsheet import as_spreadsheet_text
from surgewatch.reports.assets.life import Fatigue
from surgewatch.reports.assets.operations import Cause
from surgewatch.reports.assets.review import Period, Review
from surgewatch.reports.assets.standing import Standing, Status
from surgewatch.reports.assets.wear import DAMAGE, LOAD
from surgewatch.reports.assets.words import Words, damage, life, life_of, percent, rounded, span

Row = tuple[str, ...]


def pipes_by_status(pipes: Sequence[Standing], words: Words) -> str:
    parts = []
    for status in Status:
        if own := [pipe for pipe in pipes if pipe.status == status]:
            parts.append(f"{len(own):,} {status.words} ({words.length(sum(pipe.length for pipe in own))})")
    return f"{counted(len(pipes), 'pipe')}: {listed(parts, len(Status))}." if pipes else "The model has no pipes."


def gap_notes(pipes: Sequence[Standing]) -> dict[str, int]:
    """What the evidence lacks, each with its number. Most pipes lack the same."""
    return {gap: number for number, gap in enumerate(dict.fromkeys(gap for pipe in pipes for gap in pipe.gaps), 1)}


def pressure_row(pipe: Standing, words: Words, notes: Mapping[str, int]) -> Row:
    below, in_doubt = pipe.seconds_below_atmospheric, pipe.low.may_be_past and not pipe.low.is_past
    return (
        pipe.name,
        pipe.status.words,
        words.with_band(pipe.high),
        words.number(pipe.high.limit),
        words.with_band(pipe.low),
        words.along(pipe.low.edge_place if in_doubt else pipe.low.place) if math.isfinite(pipe.low.pressure) else NONE,
        span(below) if below else "perhaps" if pipe.low.edge < 0 else NONE if pipe.status == Status.UNKNOWN else "none",
        listed(pipe.sensors, 2) or NONE,
        ",\N{NO-BREAK SPACE}".join(str(number) for number in sorted(notes[gap] for gap in pipe.gaps)) or "none",
    )


def has_lives(review: Review) -> bool:
    return bool(review.curves.apply.any() or review.record.site.fatigue.prior_damage)


def fatigue_row(pipe: Fatigue, review: Review) -> Row:
    """Without the columns of damage where no pipe has any."""
    row = DAMAGE if pipe.damage > 0 else LOAD
    total = review.period.wear.total[row, pipe.link]
    done = {cause.words: cause.wear[row, pipe.link] for cause in review.causes}
    done["Changes between the events"] = total - sum(done.values())
    most = max(done, key=lambda words: done[words])
    cause = f"{most} ({percent(min(done[most] / total, 1))})" if pipe.load > 0 else NONE
    if not has_lives(review):
        return pipe.name, rounded(pipe.load), cause
    return (
        pipe.name,
        rounded(pipe.load),
        damage(pipe.damage),
        damage(pipe.damage_to_date),
        life_of(pipe, in_doubt=pipe.link in review.in_doubt),
        cause,
    )


def curve_notes(review: Review) -> list[str]:
    by_basis: dict[str, list[str]] = defaultdict(list)
    for curve, pipes in review.curves.pipes.items():
        by_basis[curve.basis] += [review.model.network.links.ids[pipe] for pipe in pipes]
    return [f"{listed(names, 9)}: {basis}" for basis, names in by_basis.items()]


def cause_row(cause: Cause, review: Review, words: Words) -> Row:
    earlier = (
        sum(other.count for other in review.before.causes if other.words == cause.words) if review.before else None
    )
    replayed = cause.count - cause.not_replayed
    return (
        cause.words,
        f"{cause.count:,}",
        NONE if earlier is None else f"{earlier:,}",
        words.with_unit(cause.swing),
        percent(cause.share),
        NONE if cause.pipe is None else review.model.network.links.ids[cause.pipe],
        "all" if replayed == cause.count else f"{replayed:,}" if replayed else "none",
    )


def gentler_row(cause: Cause, review: Review, words: Words) -> Row:
    assert cause.gentler and cause.pipe is not None
    way, link = cause.gentler, cause.pipe
    pipe = next(pipe for pipe in review.fatigue if pipe.link == link)
    saved = cause.saving * cause.wear[cause.row, link] / review.period.wear.total[cause.row, link]
    gain = percent(saved)
    if cause.row == DAMAGE and 0 < pipe.life < 200 * YEAR:
        gain += f", so a life of {life(pipe.life / max(1 - saved, 1e-6))} instead of {life(pipe.life)}"
    return (
        cause.words,
        way.change + ", where the stop is planned" * way.needs_ramp,
        pipe.name,
        f"{words.number(way.swing_before[link])} to {words.with_unit(way.swing_after[link])}",
        percent(cause.saving),
        gain,
    )


def replay_notes(review: Review) -> Iterator[str]:
    """Every event of the period that has no replay, with the reason."""
    period = review.period
    for cause in review.causes:
        reasons: Counter[str] = Counter()
        for own in (own for own in cause.kinds if not own.replay):
            reasons[own.reason] += len(own.kind.during(period.start, period.end))
        for reason, count in reasons.items():
            yield f"{cause.words}: {counted(count, 'event')}, because {reason}."
    if left := len(period.events) - sum(cause.count for cause in review.causes):
        yield f"{counted(left, 'other event')}, seen by no sensor at a junction of the model."


def comparison_rows(review: Review, words: Words) -> list[Row]:
    """The wear of a pipe is followed in that which wore most this time."""
    worn = next((pipe for pipe in review.fatigue if pipe.load > 0), None)
    columns = [dict(_figures(period, worn, words)) for period in (review.period, review.before) if period]
    return [(name, *(column[name] for column in columns)) for name in columns[0]]


def _figures(period: Period, worn: Fatigue | None, words: Words) -> Iterator[tuple[str, str]]:
    known = [pipe for pipe in period.pipes if math.isfinite(pipe.high.pressure)]
    highest = max(known, key=lambda pipe: pipe.high.pressure, default=None)
    lowest = min(known, key=lambda pipe: pipe.low.pressure, default=None)
    yield "Time with a pressure record", percent(period.watched)
    yield "Surge events", f"{len(period.events):,}"
    yield "Events of unknown cause", f"{sum(event.cause is None for event in period.events):,}"
    yield "Limit violations at the sensors", f"{len(period.violations):,}"
    for status in (Status.PAST, Status.PERHAPS_PAST, Status.UNKNOWN):
        yield f"Pipes {status.words}", f"{sum(pipe.status == status for pipe in period.pipes):,}"
    yield "Highest pressure", f"{words.with_unit(highest.high.pressure)} in {highest.name}" if highest else NONE
    yield "Lowest pressure", f"{words.with_unit(lowest.low.pressure)} in {lowest.name}" if lowest else NONE
    yield (
        "Longest total below atmospheric",
        span(max((pipe.seconds_below_atmospheric for pipe in known), default=math.nan)),
    )
    if worn:
        wear = period.wear.total[:, worn.link] if period.wear.known[worn.link] else np.full(3, np.nan)
        yield (
            (f"Fatigue damage of {worn.name}", damage(wear[DAMAGE]))
            if worn.has_curve
            else (f"Load cycles of {worn.name}", rounded(wear[LOAD]))
        )
    for name, seconds in (
        ("Time at risk, accepted or not", period.at_risk.at_risk),
        ("Time at critical risk", period.at_risk.critical),
        ("Time in which the risk was not known", period.at_risk.unknown),
    ):
        yield (
            name,
            f"{span(seconds)} ({percent(seconds / (period.end - period.start))})" if seconds else "none on record",
        )


def pipes_csv(review: Review) -> str:
    """Every pipe, the worst first, in SI. What is not known is left empty."""
    fatigue, text = {pipe.link: pipe for pipe in review.fatigue}, io.StringIO()
    writer = csv.writer(text)
    for number, pipe in enumerate(review.period.pipes):
        worn = fatigue[pipe.link]
        figures = {
            "length_m": pipe.length,
            "pressure_max_pa": pipe.high.pressure,
            "pressure_max_band_pa": pipe.high.edge,
            "limit_max_pa": pipe.high.limit,
            "pressure_min_pa": pipe.low.pressure,
            "pressure_min_band_pa": pipe.low.edge,
            "limit_min_pa": pipe.low.limit,
            "below_atmospheric_s": pipe.seconds_below_atmospheric,
            "load_cycles": worn.load,
            "damage": worn.damage,
            "damage_to_date": worn.damage_to_date,
            "life_years": worn.life / YEAR,
            "life_band_years": worn.shortest_life / YEAR,
        }
        if not number:
            writer.writerow(["pipe", "status", *figures, "evidence"])
        cells = ("" if math.isnan(value) else f"{value:.7g}" for value in figures.values())
        writer.writerow([as_spreadsheet_text(pipe.name), pipe.status.words, *cells, as_spreadsheet_text(pipe.evidence)])
    return text.getvalue()
