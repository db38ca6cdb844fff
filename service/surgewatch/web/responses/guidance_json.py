"""The operating envelopes, what may be operated, and restarts, as JSON."""

from dataclasses import replace

from surgewatch.core.json_shape import IsoTime, Shape, iso_or_none
from surgewatch.core.severity import Severity
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.advice.advice_json import WhatIfRequestJson, what_if_request_json
from surgewatch.risk.advice.operating import Duty, Envelope, Operability, Operation, Permission, Restart
from surgewatch.status.advising import wait_to_start
from surgewatch.status.evidence import IN_DOUBT
from surgewatch.status.snapshot import Snapshot
from surgewatch.transient.devices.air_vessel import steady_air


class DutyJson(Shape):
    """One way to run a station, and how its power failure would go from there."""

    pumps: list[str]
    speed: float
    """As a share of the rated speed."""
    flow_m3_s: float
    severity: Severity | None
    """Null for a station with a vessel, as is the margin."""
    margin_pa: float | None
    safe_air_m3: list[float] | None
    """The least and the most air that keep the limits. Null when no amount does, or without a vessel."""
    ok_air_m3: list[float] | None
    """The same for an outcome that is ok."""


def _duty_json(duty: Duty) -> DutyJson:
    return {
        "pumps": list(duty.pumps),
        "speed": duty.speed,
        "flow_m3_s": duty.flow,
        "severity": duty.severity,
        "margin_pa": duty.margin,
        "safe_air_m3": list(duty.safe_air) if duty.safe_air else None,
        "ok_air_m3": list(duty.ok_air) if duty.ok_air else None,
    }


class EnvelopeJson(Shape):
    """Air against flow, or without a vessel the margin against flow."""

    station: str
    pumps: list[str]
    vessel: str | None
    vessel_volume_m3: float | None
    flow_m3_s: float
    """The present flow."""
    air_m3: float | None
    """The present air."""
    air_is_measured: bool
    duties: list[DutyJson]
    """By rising flow."""
    doubt: str | None
    """Why the state that this rests on may not be the plant's."""


def _envelope_json(envelope: Envelope, model: Model, state: SteadyState, doubt: str | None) -> EnvelopeJson:
    vessel = envelope.vessel
    return {
        "station": envelope.station,
        "pumps": list(envelope.pumps),
        "vessel": vessel,
        "vessel_volume_m3": model.devices.air_vessels[vessel].volume if vessel else None,
        "flow_m3_s": float(sum(state.flow[model.network.links.index[pump]] for pump in envelope.pumps)),
        "air_m3": steady_air(model, state, vessel)[0] if vessel else None,
        "air_is_measured": vessel in state.air_volume,
        "duties": list(map(_duty_json, envelope.duties)),
        "doubt": doubt,
    }


class OperabilityJson(Shape):
    element: str
    operation: Operation
    allowed: Permission
    """`slowly` is more slowly than it is set to move. `accepted` is no worse than a risk that was accepted."""
    duration_s: float | None
    """In which it may be done: its own time, or for "slowly" the least."""
    message: str
    what_if: WhatIfRequestJson | None


def _operability_json(found: Operability, doubt: str | None) -> OperabilityJson:
    return {
        "element": found.element,
        "operation": found.operation,
        "allowed": "unknown" if doubt and found.allowed != "no" else found.allowed,
        "duration_s": None if doubt else found.seconds,
        "message": f"{doubt} From the last known state: {found.sentence}" if doubt else found.sentence,
        "what_if": what_if_request_json(found.change),
    }


def _just_now(snapshot: Snapshot, found: Operability) -> Operability:
    if found.operation != "start" or found.allowed == "no" or not (wait := wait_to_start(snapshot, found.element)):
        return found
    return replace(found, allowed="no", sentence=f"{wait} From then on: {found.sentence}", seconds=None)


class RestartJson(Shape):
    pumps: list[str]
    stopped_at: IsoTime
    not_before: IsoTime | None
    """Null when only the gauges can tell."""
    allowed: Permission
    """Once the wait is over: `yes`, `accepted` or `no`."""
    message: str
    what_if: WhatIfRequestJson | None
    """Null when no restart is advised."""
    doubt: str | None


def _restart_json(restart: Restart, doubt: str | None) -> RestartJson:
    return {
        "pumps": list(restart.pumps),
        "stopped_at": restart.stopped_at.isoformat(),
        "not_before": iso_or_none(restart.not_before),
        "allowed": "yes" if restart.change else "accepted" if restart.is_accepted else "no",
        "message": restart.sentence,
        "what_if": what_if_request_json(restart.change),
        "doubt": doubt,
    }


class GuidanceJson(Shape):
    """What has not been worked out for the present state yet is left out."""

    state_time: IsoTime | None
    envelopes: list[EnvelopeJson]
    operability: list[OperabilityJson]
    restarts: list[RestartJson]


def guidance_json(snapshot: Snapshot) -> GuidanceJson:
    """It simulates nothing."""
    if (screening := snapshot.screening) is None:
        return {"state_time": None, "envelopes": [], "operability": [], "restarts": []}

    def doubt(link: str) -> str | None:
        zone = snapshot.zones.of_link(link)
        others = (result.alternative for result in screening.results if result.alternative and zone in result.zones)
        left_open = next((f"The data leave open whether {other.description}." for other in others), None)
        return snapshot.status.why(IN_DOUBT, {zone}) or left_open

    guidance, estimate = snapshot.guidance, snapshot.estimate
    # The screened state may be a minute old, and the present point must agree with the gauges.
    now = estimate.state if estimate and snapshot.model is screening.model else screening.state
    return {
        "state_time": screening.time.isoformat(),
        "envelopes": [
            _envelope_json(found, screening.model, now, doubt(found.pumps[0])) for found in guidance.envelopes.values()
        ],
        "operability": [
            _operability_json(_just_now(snapshot, found), doubt(found.element))
            for found in guidance.operability.values()
        ],
        "restarts": [_restart_json(found, doubt(found.pumps[0])) for found in guidance.restarts.values()],
    }
