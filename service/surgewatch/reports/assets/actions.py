"""What to do, the most urgent first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from surgewatch.core.formatting import YEAR, counted, listed, local_time
from surgewatch.core.timestamps import moment
from surgewatch.history.past import replaced_on
from surgewatch.reports.assets.review import Review
from surgewatch.reports.assets.standing import Reached, Standing, Status
from surgewatch.reports.assets.words import Words, damage, life, percent, span
from surgewatch.transient.devices.air_vessel import steady_air

SHORT_LIFE, _SHORT_AT_WORST = 20 * YEAR, 5 * YEAR
_ROUTINE = 3
_LARGE_SHARE, _LARGE_SAVING = 0.1, 0.25
_MOST_GENTLER = 2
_NOTABLE_SWING = 5e4
_LITTLE_AIR = 0.6


class Action(NamedTuple):
    do: str
    why: str


def actions(review: Review, words: Words) -> list[Action]:
    if not review.period.watched:
        return [Action("Restore the pressure record.", "Without it no pipe can be judged."), *_lives(review)]
    return [
        *_past_limits(review, words),
        *_lives(review),
        *_bursts(review, words),
        *_standing_risk(review),
        *_lapses(review, words),
        *_near_limits(review.period.pipes, words),
        *_gentler_ways(review),
        *_unreplayed(review, words),
        *_blind_spots(review.period.pipes, words),
    ]


def _names(pipes: Sequence[Standing]) -> str:
    return listed([pipe.name for pipe in pipes])


def _past_limits(review: Review, words: Words) -> Iterator[Action]:
    pipes = review.period.pipes
    if over := sorted((pipe for pipe in pipes if pipe.high.is_past), key=lambda pipe: -pipe.high.excess):
        why = " ".join(_crossing(review, over[0], over[0].high, words))
        yield Action(f"Inspect {_names(over)} for leaks and moved joints.", why)
    if under := sorted((pipe for pipe in pipes if pipe.low.is_past), key=lambda pipe: -pipe.low.excess):
        why = " ".join(_crossing(review, under[0], under[0].low, words))
        yield Action(f"Protect {_names(under)} against low pressure.", why)


def _crossing(review: Review, pipe: Standing, reached: Reached, words: Words) -> Iterator[str]:
    yield (
        f"The pressure {'rose' if reached.sign > 0 else 'fell'} to about {words.with_unit(reached.pressure)} at "
        f"{words.display.place(reached.place)} on {words.day(reached.time)} "
        f"({reached.cause or 'no surge event was recorded then'}); the limit is {words.pressure(reached.limit)}."
    )
    if reached.pressure < 0:
        yield f"It spent about {span(pipe.seconds_below_atmospheric)} below atmospheric, when dirt can be drawn in."
    yield from _short_of_air(review, reached.time)
    if reached.is_steady:
        yield "The model is past the limit there even at rest, so check its elevation and limit first."
    if (laid := replaced_on(review.record.site, pipe.name, moment(math.inf))) and laid.timestamp() > reached.time:
        yield f"{pipe.name} has since been replaced."


def _short_of_air(review: Review, onset: float) -> Iterator[str]:
    """Where the event at that time was itself replayed, and so has a state of its own."""
    for replay in (own.replay for cause in review.causes for own in cause.kinds):
        if not replay or replay.example.event.onset != onset:
            continue
        for name, air in replay.case.state.air_volume.items():
            due = steady_air(review.model, replace(replay.case.state, air_volume={}), name)[0]
            if air < _LITTLE_AIR * due:
                yield f"Air vessel {name} then held only {percent(air / due)} of its usual air: see to that first."
                return


def _bursts(review: Review, words: Words) -> Iterator[Action]:
    """Not those that a pump or valve without a tag explains."""
    replays = [(own.kind, own.replay) for cause in review.causes for own in cause.kinds if own.replay]
    operated = {surge.event.id for kind, replay in replays if replay.is_an_operation for surge in kind.surges}
    drops = [event for event in review.period.events if event.kind == "suspected_burst" and event.id not in operated]
    if drops:
        worst = max(drops, key=lambda event: event.strongest.swing)
        source = f" It came from near node {worst.location.nearest_node}." if worst.location else ""
        yield Action(
            "Check for a burst or an unrecorded draw-off.",
            f"No operation explains {counted(len(drops), 'drop')} of pressure{', the largest' * (len(drops) > 1)} at "
            f"{local_time(worst.onset, words.zone)}, when {worst.strongest.tag} swung by "
            f"{words.with_unit(worst.strongest.swing)}.{source}",
        )


def _lives(review: Review) -> Iterator[Action]:
    if spent := [pipe for pipe in review.fatigue if pipe.life == 0]:
        names = listed([pipe.name for pipe in spent])
        yield Action(
            f"Assess {names} for replacement.",
            f"The fatigue life is used up: the damage of {spent[0].name} to date is {damage(spent[0].damage_to_date)}.",
        )
    short = [
        pipe
        for pipe in review.fatigue
        if pipe.life > 0 and (pipe.life < SHORT_LIFE or pipe.shortest_life < _SHORT_AT_WORST)
    ]
    if short := sorted(short, key=lambda pipe: pipe.life):
        worst = short[0]
        edge = f", or as little as {life(worst.shortest_life)}" if life(worst.shortest_life) != life(worst.life) else ""
        yield Action(
            f"Cut the pressure cycles in {listed([pipe.name for pipe in short])}, or plan for renewal.",
            f"Remaining life of {worst.name}: {life(worst.life)}{edge}.",
        )


def _standing_risk(review: Review) -> Iterator[Action]:
    at_risk = review.period.at_risk
    if at_risk.critical and (alert := at_risk.longest):
        yield Action(
            "Find out why the plant ran at risk.",
            f"A critical risk stood for {span(at_risk.critical)} in all. The longest: {alert.message}",
        )


def _lapses(review: Review, words: Words) -> Iterator[Action]:
    period, record = review.period, review.record
    if frozen := {
        stay.label: s for stay in record.gauge_of if (s := record.seconds_frozen(stay, period.start, period.end))
    }:
        name = max(frozen, key=frozen.__getitem__)
        yield Action(
            f"Check {listed(list(frozen))} for a fault.",
            f"{name} sent one and the same value for {span(frozen[name])}, which does not count as a watch.",
        )
    if cut_off := period.off_scale:
        yield Action(
            f"Give {listed(list(dict.fromkeys(found.stay.label for found in cut_off)))} a wider range.",
            f"A surge at {cut_off[0].stay.label} was cut off at {words.with_unit(cut_off[0].pressure)} on "
            f"{words.day(cut_off[0].time)}, by the sensor's scale or its valid_range. It went further than is shown.",
        )
    if unseen := period.unseen:
        yield Action(
            f"Find out why {counted(len(unseen), 'move')} of {listed(sorted({move.element for move in unseen}))} "
            "went unrecorded.",
            f"No fast sensor was recording at {listed([local_time(move.time, words.zone) for move in unseen], 3)}. "
            "A power failure may stop a logger just when the surge is worst.",
        )


def _gentler_ways(review: Review) -> Iterator[Action]:
    worth = (cause for cause in review.causes if cause.count >= _ROUTINE and cause.share >= _LARGE_SHARE)
    for cause in [cause for cause in worth if cause.saving >= _LARGE_SAVING][:_MOST_GENTLER]:
        assert cause.gentler and cause.pipe is not None
        change, name = cause.gentler.change, review.model.network.links.ids[cause.pipe]
        yield Action(
            f"{change[0].upper()}{change[1:]}{' for planned stops' * cause.gentler.needs_ramp}.",
            f"{cause.words}: {counted(cause.count, 'event')}, which did {percent(cause.share)} of all the wear. "
            f"The change would save about {percent(cause.saving)} of what they do to {name}."
            + " It saves nothing where the power failed: that needs protection." * cause.gentler.needs_ramp
            + " Confirm the cause first." * (not cause.is_explained),
        )


def _near_limits(pipes: Sequence[Standing], words: Words) -> Iterator[Action]:
    near = [(pipe, side) for pipe in pipes for side in (pipe.high, pipe.low) if side.may_be_past and not side.is_past]
    if unrated := [pipe for pipe, side in near if side.sign * (side.edge - side.limit) <= 0]:
        yield Action(
            f"State the rating of {_names(unrated)}.",
            f"{unrated[0].name} may have seen {words.with_unit(unrated[0].high.edge)}, and its limit is only a guess.",
        )
    if near := [(pipe, side) for pipe, side in near if side.sign * (side.edge - side.limit) > 0]:
        side = max((side for _, side in near), key=lambda side: side.excess + side.sign * (side.edge - side.limit))
        text = f"The pressure there may have {'risen' if side.sign > 0 else 'fallen'} to {words.with_unit(side.edge)}"
        text += ", below atmospheric" * (side.edge < 0) + f", against a limit of {words.pressure(side.limit)}."
        names = list(dict.fromkeys(pipe.name for pipe, _ in near))
        others = f" {listed(names)} are in such doubt." * (len(names) > 1)
        others += " Its tag needs a node, so divide the pipe there in the model." * (side.edge_place.node is None)
        yield Action(f"Put a logger at {words.display.place(side.edge_place)}.", text + others)


def _unreplayed(review: Review, words: Words) -> Iterator[Action]:
    in_doubt = [pipe for pipe in review.period.pipes if pipe.status == Status.UNKNOWN and not pipe.unwatched]
    in_doubt = [pipe for pipe in in_doubt if any(gap.endswith("not replayed") for gap in pipe.gaps)]
    notable = [cause for cause in review.causes if cause.swing >= _NOTABLE_SWING or (in_doubt and cause.not_replayed)]
    if unknown := [cause for cause in notable if not cause.is_explained]:
        worst, count = max(unknown, key=lambda cause: cause.swing), sum(cause.count for cause in unknown)
        yield Action(
            f"Find the cause of {counted(count, 'surge')} that no tag explains.",
            f"{'The largest' if count > 1 else 'It'} swung by {words.with_unit(worst.swing)} and was "
            f"{worst.words.partition(', ')[2]}.",
        )
    explained = (cause for cause in notable if cause.is_explained)
    if unlike := [cause.words for cause in explained if any(own.contradicts_model for own in cause.kinds)]:
        yield Action(
            "Check and calibrate the model.",
            f"It does not follow what was recorded when {listed(unlike, 3)}, so the pressures between the sensors "
            "are uncertain.",
        )
    missed = next((own for cause in review.causes for own in cause.kinds if not own.replay), None)
    if in_doubt and missed and not unknown and not unlike:
        yield Action(
            f"Do not take {_names(in_doubt)} for safe.",
            f"A surge ({missed.cause}) could not be replayed, because {missed.reason}.",
        )


def _blind_spots(pipes: Sequence[Standing], words: Words) -> Iterator[Action]:
    if blind := sorted((pipe for pipe in pipes if pipe.unwatched), key=lambda pipe: -pipe.length):
        length, example = words.length(sum(pipe.length for pipe in blind)), f"{blind[0].name}: " * (len(blind) > 1)
        yield Action(
            f"Keep a fast logger on {_names(blind)}.",
            f"Surges in {length} of pipe could have gone unseen ({example}{blind[0].unwatched}).",
        )
