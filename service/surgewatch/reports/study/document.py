"""What the study's template is given."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

from surgewatch import __version__
from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, listed, sentence
from surgewatch.reports.document import render
from surgewatch.reports.study import basis
from surgewatch.reports.study.figures import draw, risk_map
from surgewatch.risk.wording import describe
from surgewatch.study import wording
from surgewatch.study.facts import model_lines
from surgewatch.study.recommendations import operating_rules, recommendation
from surgewatch.study.register import Entry
from surgewatch.study.study import Study
from surgewatch.study.survey import Risk

MOST_PROFILES = 4
MOST_FACTS = 20
MOST_IN_SUMMARY = 3

_HEADLINES = {
    "critical": "The system is not protected against surge",
    "unknown": "The system could not be judged in full",
    "warning": "No limit is crossed, but there are warnings",
    "ok": "Every contingency that was studied keeps its limits",
    None: "There is no contingency to study",
}


def study_document(study: Study, name: str, display: Display, today: date) -> str:
    """`name` is that of the file which was studied."""
    model, risks = study.model, list(study.survey.risks.values())
    severity = risks[0].severity if risks else None
    entry_of = {risk.name: f"R{entry.number}" for entry in study.register for risk in entry.risks}
    context = {
        "title": f"Surge study of {name}",
        "origin": f"Computed on {today.isoformat()} by surgewatch {__version__}, from {model.network.path.name}.",
        "severity": severity or "unknown",
        "headline": _HEADLINES[severity],
        "summary": wording.summary(study, display),
        "system": basis.system(study, display),
        "pipes": basis.pipe_rows(model, display),
        "pumps": basis.pump_rows(study, display),
        "valves": basis.valve_rows(study),
        "devices": basis.device_rows(model),
        "assumptions": basis.assumptions(model),
        "states": study.candidates.basis,
        "map": risk_map(study),
        "register": [_entry(entry, display) for entry in study.register],
        "most_in_summary": MOST_IN_SUMMARY,
        "profiles": list(_profiles(study, display)),
        "failures": list(_failures(study, display)),
        "facts": wording.fact_rows(study.facts),
        "first_fact": next(iter(wording.describe_facts(study.facts)), ""),
        "recommendations": _recommendations(study),
        "protection": None,
        "lines": model_lines(model, study.facts[:MOST_FACTS]),
        "more_facts": max(len(study.facts) - MOST_FACTS, 0),
        "rules": operating_rules(study),
        "not_studied": wording.not_studied(study),
        "contingencies": [_contingency(risk, entry_of.get(risk.name, NONE), display) for risk in risks],
    }
    return render("study.html", context)


def _entry(entry: Entry, display: Display) -> dict[str, Any]:
    others = [risk.name for risk in entry.risks[1:]]
    return {
        "label": f"R{entry.number}",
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
        "others": f"The same cause is behind {listed(others, 8)}." if others else "",
        "brief": wording.in_brief(entry, display),
    }


def _profiles(study: Study, display: Display) -> Iterator[dict[str, Any]]:
    """Of the worst entries, or else of the contingency that comes nearest to a limit."""
    chosen = [
        (f"R{entry.number}. ", entry.worst) for entry in study.register if entry.cause not in ("supply", "unjudged")
    ]
    chosen = chosen or [("", risk) for risk in study.survey.risks.values() if risk.worst.assessment.verdict][:1]
    for label, risk in chosen[:MOST_PROFILES]:
        if drawing := draw(study.model, risk.worst, display):
            yield {
                "caption": f"{label}{risk.worst.assessment.contingency.description}",
                "state": sentence([f"state: {risk.worst.operating.description}"]),
                "drawing": drawing,
            }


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
            "message": describe(assessment, display),
        }


def _recommendations(study: Study) -> list[tuple[str, str]]:
    """Entries with the same advice share a row."""
    labels = defaultdict(list)
    for entry in study.register:
        labels[recommendation(study, entry)].append(f"R{entry.number}")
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
