"""What the document says of a design of protection."""

from typing import Any

from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.study.protection.protection import Protection
from surgewatch.study.protection.protection_json import DesignJson, protection_json
from surgewatch.study.protection.wording import money
from surgewatch.study.wording import margin_cell


def protection_context(protection: Protection | None, display: Display) -> dict[str, Any]:
    if protection is None:
        return {"protection": None}
    found = protection_json(protection, display)

    def rows(design: DesignJson) -> list[tuple[str, ...]]:
        measures = [
            (measure["description"], listed(measure["cures"], 3), money(measure["cost"], protection.costs))
            for measure in design["measures"]
        ]
        return (
            [*measures, ("In all", "", money(design["cost"], protection.costs))] if len(measures) > 1 else [*measures]
        )

    designs = (("The design", found["design"]), ("The runner-up", found["runner_up"]))
    return {
        "protection": found,
        "designs": [(heading, rows(design)) for heading, design in designs if design and design["measures"]],
        "compared": [
            {
                "name": row["name"],
                "before": row["severity_before"],
                "after": row["severity_after"],
                "cells": (margin_cell(row["margin_before_pa"], display), margin_cell(row["margin_after_pa"], display)),
            }
            for row in found["contingencies"]
            if (row["severity_before"], row["severity_after"]) != ("ok", "ok")
        ],
        "prices": [(price["noun"].capitalize(), price["formula"]) for price in found["cost_model"]],
    }
