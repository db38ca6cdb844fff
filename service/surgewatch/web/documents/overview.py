"""The answer at a glance, and the health behind it."""

from collections.abc import Iterable, Sequence

from surgewatch.alarms import Alert
from surgewatch.network.model import Assumption
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.limits import SEVERITY_RANK
from surgewatch.risk.wording import assessment_json, describe_standing
from surgewatch.situation import Situation
from surgewatch.web.context import Json, iso
from surgewatch.web.documents.site import revision


def overview_json(situation: Situation, alerts: Sequence[Alert]) -> Json:
    screening, estimate, display = situation.screening, situation.estimate, situation.display
    ranked = sorted(situation.assessments, key=lambda one: -SEVERITY_RANK[situation.severity(one)])
    newest = max((tag.time for tag in situation.tags.values() if tag.time), default=None)
    bare = situation.guidance.without_vessel
    return {
        "time": iso(situation.time),
        "revision": revision(situation),
        "status": situation.status[0],
        "reason": situation.status[1],
        "doubt": situation.why_not_ready,
        "state_time": iso(screening.time if screening else None),
        "data_age_s": max((situation.time - newest).total_seconds(), 0.0) if newest else None,
        "waiting": len(screening.waiting) if screening else 0,
        "left_out": screening.left_out if screening else None,
        "worst": situation.contingency_json(ranked[0]) if ranked else None,
        "contingencies": [
            {
                "name": one.name,
                "description": one.contingency.description,
                "severity": situation.severity(one),
                "margin_pa": one.margin,
                "share_used": one.verdict.share_used if one.verdict else None,
            }
            for one in ranked
        ],
        "standing": describe_standing(screening.standing, display) if screening and screening.standing else None,
        "without_vessel": assessment_json(bare, display) if bare else None,
        "coming": coming_json(situation),
        "alerts": [alert.to_json() for alert in alerts],
        "running_pumps": running_pumps(situation.model, estimate.state) if estimate and not situation.blind else None,
        "tags": _tally(tag.problem is None for tag in situation.tags.values()),
        "links": _tally(link.connected for link in situation.links.values()),
        "outputs": _tally(output.working for output in situation.outputs.values()),
        "faults": len(situation.faults),
        "accuracy": _accuracy(situation),
    }


def coming_json(situation: Situation) -> list[Json]:
    return [
        {"since": iso(one.since), "contingency": assessment_json(one.assessment, situation.display)}
        for one in situation.coming
    ]


def _tally(flags: Iterable[bool]) -> Json:
    listed = list(flags)
    return {"good": sum(listed), "total": len(listed)}


def _accuracy(situation: Situation) -> Json:
    estimate, calibration = situation.estimate, situation.calibration
    return {
        "pressure_rmse_m": estimate.pressure_rmse_m if estimate else None,
        "confidence": estimate.confidence if estimate else None,
        "calibration": calibration.version if calibration else None,
        "calibrated_at": iso(calibration.created if calibration else None),
        "assumptions": len(situation.model.assumptions),
        "events": situation.event_accuracy,
        "forecast": dict(situation.forecast_accuracy),
    }


def _assumed(one: Assumption) -> Json:
    return {"parameter": one.parameter, "first": one.elements[:3], "count": len(one.elements), "message": one.message}


def health_json(situation: Situation) -> Json:
    estimate = situation.estimate
    residuals = estimate.residuals if estimate else {}
    set_aside = {one.tag: one.message for one in estimate.set_aside} if estimate else {}
    return {
        "time": iso(situation.time),
        "tags": {
            name: {
                "value": tag.value,
                "modelled": residuals[name].modelled if name in residuals else None,
                "time": iso(tag.time),
                "problem": tag.problem or set_aside.get(name),
            }
            for name, tag in situation.tags.items()
        },
        "links": {
            name: {
                "connected": link.connected,
                "error": link.error,
                "samples": link.samples,
                "bad_messages": link.bad_messages,
                "clock_offset_s": link.clock_offset,
            }
            for name, link in situation.links.items()
        },
        "outputs": dict(situation.outputs),
        "faults": dict(situation.faults),
        "mismatches": [one.message for one in estimate.mismatches] if estimate else [],
        "assumptions": [_assumed(one) for one in situation.model.assumptions],
        "screening_s": situation.screening.seconds if situation.screening else None,
    }
