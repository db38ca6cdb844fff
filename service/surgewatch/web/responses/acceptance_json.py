"""The register of accepted risks as JSON, with the study that offers them."""

from surgewatch.acceptance.acceptance_json import ExtentJson, RegisterJson, extent_json, register_json
from surgewatch.core.json_shape import IsoTime, Shape, iso_or_none
from surgewatch.status.snapshot import Backend, RiskStudy


class DesignRiskJson(Shape):
    name: str
    message: str
    state: str
    """In which it is worst."""
    extent: ExtentJson | None
    """Null for one that could not be judged, and cannot be accepted."""
    same_as: str | None
    """Another that is the same event. They are accepted together."""


class RiskStudyJson(Shape):
    progress: float
    time: IsoTime | None
    """Null while it runs."""
    error: str | None
    risks: list[DesignRiskJson] | None
    """Worst first."""


def _study_json(study: RiskStudy) -> RiskStudyJson:
    risks: list[DesignRiskJson] = [
        {
            "name": name,
            "message": risk.message,
            "state": risk.state,
            "extent": extent_json(risk.extent) if risk.extent else None,
            "same_as": risk.same_as,
        }
        for name, risk in (study.risks or {}).items()
    ]
    found = None if study.risks is None else risks
    return {"progress": study.progress, "time": iso_or_none(study.time), "error": study.error, "risks": found}


class AcceptancesJson(RegisterJson):
    study: RiskStudyJson | None
    """Null until one is asked for."""


def acceptances_json(backend: Backend) -> AcceptancesJson:
    snapshot, register = backend.snapshot(), backend.register
    study = _study_json(snapshot.study) if snapshot.study else None
    return {**register_json(register.in_force(), register.acts(), snapshot.today), "study": study}
