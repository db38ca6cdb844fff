"""What the study's template is given."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

from surgewatch import __version__
from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, listed
from surgewatch.network.digest import model_digest
from surgewatch.network.model import Model
from surgewatch.reports.document import render
from surgewatch.reports.study import basis
from surgewatch.reports.study.figures import draw, risk_map
from surgewatch.reports.study.protection import protection_context
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.wording import describe
from surgewatch.study import wording
from surgewatch.study.facts import model_lines
from surgewatch.study.recommendations import operating_rules, recommendation
from surgewatch.study.register import Entry
from surgewatch.study.study import Study
from surgewatch.study.survey import Outcome, Risk

MOST_PROFILES = 4
MOST_FACTS = 20
MOST_IN_SUMMARY = 3

_NUMBER_AND_UNIT = re.compile(r"(\d) (?=(?:bar|km|m|s|l/s|%)[ .,;)<])")
_HEADLINES = {
    "critical": "Surge can take the system past its limits",
    "unknown": "The system could not be judged in full",
    "warning": "No limit is crossed, but there are warnings",
    "ok": "Every contingency that was studied keeps its limits",
    None: "There is no contingency to study",
}


def study_document(study: Study, name: str, display: Display, today: date) -> str:
    """`name` is that of the file which was studied."""
    model, risks = study.model, list(study.survey.risks.values())
    severity = risks[0].severity if risks else None
    headline = _HEADLINES[severity]
    if study.standing and severity != "critical":
        severity, headline = "critical", "The pressure is past a limit even without a surge"
    elif severity == "warning" and any(risk.critical for risk in risks):
        headline = "A limit may be crossed in states that were not run"
    entry_of = {risk.name: str(entry.number) for entry in study.register for risk in entry.risks}
    context = {
        "title": f"Surge study of {name}",
        "origin": (
            f"Computed on {today.isoformat()} by surgewatch {__version__} from {model.network.path.name}. "
            f"The model's digest is {model_digest(model)}."
        ),
        "severity": severity or "unknown",
        "has_critical": any(risk.severity == "critical" for risk in risks),
        "headline": headline,
        "summary": wording.summary(study, display),
        "system": basis.system(study, display),
        "pipes": basis.pipe_rows(model, display),
        "pumps": basis.pump_rows(study, display),
        "valves": basis.valve_rows(study),
        "devices": basis.device_rows(model),
        "assumptions": basis.assumptions(model),
        "states": study.candidates.basis,
        "map": risk_map(study),
        "register": [_entry(model, entry, display) for entry in study.register],
        "most_in_summary": MOST_IN_SUMMARY,
        "profiles": list(_profiles(study, display)),
        "failures": list(_failures(study, display)),
        "facts": wording.fact_rows(study.facts),
        "first_fact": next(iter(wording.describe_facts(study.facts)), ""),
        "recommendations": _recommendations(study),
        **protection_context(study.protection, display),
        "lines": model_lines(model, study.facts[:MOST_FACTS]),
        "more_facts": max(len(study.facts) - MOST_FACTS, 0),
        "rules": operating_rules(study),
        "not_studied": wording.not_studied(study),
        "contingencies": [_contingency(risk, entry_of.get(risk.name, NONE), display) for risk in risks],
    }
    return _NUMBER_AND_UNIT.sub("\\1\N{NO-BREAK SPACE}", render("study.html", context, model.network.names))


def _entry(model: Model, entry: Entry, display: Display) -> dict[str, Any]:
    others = [risk.name for risk in entry.risks[1:]]
    return {
        "label": str(entry.number),
        "title": entry.title,
        "severity": entry.severity,
        "cells": (
            wording.margin_cell(entry.margin, display),
            wording.how_often(entry.share),
            wording.time_critical(entry),
            *wording.consequence_cells(entry.consequence, display),
        ),
        "worst": describe(entry.worst.worst.assessment, display),
        "states": " ".join(wording.describe_states(entry.worst, display)),
        "duty": wording.describe_duty(model, entry.worst.worst, display),
        "others": f"The same cause is behind {listed(others, 8)}." if others else "",
        "brief": wording.in_brief(entry, display),
    }


def _profiles(study: Study, display: Display) -> Iterator[dict[str, Any]]:
    """Of the worst entries, or else of the contingency that comes nearest to a limit."""
    chosen = [
        (f"Risk {entry.number}. ", entry.worst) for entry in study.register if entry.cause not in ("supply", "unjudged")
    ]
    chosen = chosen or [("", risk) for risk in study.survey.risks.values() if risk.worst.assessment.verdict][:1]
    # A power failure and the trip of its worst station would give the same picture.
    by_place = {_worst_pipes(risk): (label, risk) for label, risk in reversed(chosen)}
    for label, risk in [pair for pair in chosen if pair in by_place.values()][:MOST_PROFILES]:
        outcome, after = _before_and_after(study, risk)
        if drawing := draw(study.model, outcome, display, after):
            yield {
                "caption": f"{label}{outcome.assessment.contingency.description}{', with the design' * bool(after)}",
                "state": f"The state is: {outcome.operating.description}.",
                "drawing": drawing,
            }


def _before_and_after(study: Study, risk: Risk) -> tuple[Outcome, tuple[Model, Assessment] | None]:
    """In one state, by preference that which was worst without the design."""
    protection = study.protection
    if protection and protection.design.measures:
        for compared in sorted(protection.comparisons, key=lambda own: own.state is not risk.worst.operating):
            if compared.name == risk.name and compared.before:
                return Outcome(compared.state, compared.before), (protection.model, compared.after)
    return risk.worst, None


def _worst_pipes(risk: Risk) -> object:
    assessment = risk.worst.assessment
    verdict = assessment.verdict
    place = verdict and (verdict.lower if verdict.lower.margin < 0 else verdict.telling).place.pipe
    return assessment.contingency.kind, place


def _failures(study: Study, display: Display) -> Iterator[dict[str, Any]]:
    for failure in study.failures.studied:
        assessment = failure.outcome.assessment
        yield {
            "title": failure.case.title,
            "severity": assessment.severity,
            "cells": (
                wording.margin_cell(assessment.margin, display),
                *wording.consequence_cells(failure.consequence, display),
            ),
            "message": describe(assessment, display).replace(failure.case.title, "It", 1),
        }


def _recommendations(study: Study) -> list[tuple[str, str]]:
    """Entries with the same advice share a row."""
    labels = defaultdict(list)
    for entry in study.register:
        labels[recommendation(study, entry)].append(str(entry.number))
    return [(", ".join(own), advice) for advice, own in labels.items()]


def _contingency(risk: Risk, entry: str, display: Display) -> dict[str, Any]:
    return {
        "name": risk.name,
        "entry": entry,
        "severity": risk.severity,
        "cells": (
            wording.margin_cell(risk.upper_margin, display),
            wording.margin_cell(risk.lower_margin, display),
            wording.length(risk.length_past_limit, display) if risk.length_past_limit else NONE,
            wording.time_critical(risk),
            f"{len(risk.outcomes)} of {len(risk.possible)}",
        ),
    }
