"""The alarm conditions of telemetry, sensors and the service itself. None says that they cannot be told at present."""

from dataclasses import replace
from datetime import timedelta

from surgewatch.alarms import Condition, LostConnection, StaleState, StaleTag, alert_id, telemetry_loss_conditions
from surgewatch.status.advising import CLUSTER
from surgewatch.status.evidence import Gap
from surgewatch.status.gathering import STORAGE, VITAL_TASKS
from surgewatch.status.snapshot import Snapshot

_SENSOR_ADVICE = "Check the instrument. If it is faulty, take this alarm out of service, and the tag is ignored."
_FAULT_ADVICE = {
    "reload": "Mend the files, try them with `surgewatch check`, and reload again.",
    STORAGE: "Free space on the data folder's disk, or restore the folder from a backup.",
    CLUSTER: "Check the scheduler and its workers. Meanwhile this machine screens alone, more slowly.",
}


def telemetry_conditions(snapshot: Snapshot) -> list[Condition]:
    """Lost connections, stale tags and a stale state."""
    tags = snapshot.site.tags
    no_state = [doubt for doubt in snapshot.doubts if doubt.gap is Gap.NO_STATE]
    missing = tuple(tag for doubt in no_state for tag in doubt.tags)
    connections = [
        LostConnection(name, tuple(tag for tag in snapshot.tags if tags[tag].source == name), connection.error or "")
        for name, connection in snapshot.connections.items()
        if not connection.connected
    ]
    stale = [
        StaleTag(name, tags[name].source or "", tag.problem)
        for name, tag in snapshot.tags.items()
        if tag.problem and (name in missing or not tag.awaited)
    ]
    state = StaleState(missing, no_state[0].reason) if no_state else None
    conditions = [
        replace(condition, caused_by=(*condition.caused_by, alert_id("service", STORAGE)))
        for condition in telemetry_loss_conditions(connections, stale, state)
    ]
    for name, connection in snapshot.connections.items():
        if (offset := connection.clock_offset) is not None:
            span = timedelta(seconds=min(round(abs(offset)), 10**12))
            message = (
                f"The time stamps from {name} are {span} {'ahead of' if offset > 0 else 'behind'} this machine's clock."
            )
            conditions.append(Condition("clock", name, name, "unknown", message, "Check both clocks and time zones."))
        if faults := connection.standby_faults:
            causes = "; ".join(f"{url}: {cause}" for url, cause in faults.items())
            message = f"A standby server of {name} could not take over: {causes}."
            advice = "Have it repaired. Data still come from the server in use."
            lost = (alert_id("link", name),)
            conditions.append(Condition("standby", name, name, "warning", message, advice, caused_by=lost))
    return conditions


def estimation_conditions(snapshot: Snapshot) -> list[Condition] | None:
    if not snapshot.status.has_state or snapshot.estimate is None:
        return None
    sensors = [
        Condition("sensor", sensor.tag, sensor.tag, "warning", _sentence(sensor.message), _SENSOR_ADVICE)
        for sensor in snapshot.estimate.set_aside
    ]
    advice = "Check on site. Until it is explained, the surge advice for that area is less certain."
    return sensors + [
        Condition(
            "mismatch",
            mismatch.subject,
            mismatch.subject,
            "warning",
            _sentence(mismatch.message),
            advice,
            members=mismatch.where,
        )
        for mismatch in snapshot.estimate.mismatches
    ]


def _sentence(text: str) -> str:
    return f"{'The' + text[3:] if text.startswith('the ') else text.rstrip('.')}."


def service_conditions(snapshot: Snapshot) -> list[Condition]:
    conditions = [
        Condition(
            "service",
            task,
            task,
            "unknown" if task in VITAL_TASKS else "warning",
            f"The service's {task} is failing: {cause.rstrip('.')}.",
            _FAULT_ADVICE.get(task, "See the service's log."),
        )
        for task, cause in snapshot.faults.items()
    ]
    influx = snapshot.outputs.get("influxdb")
    if influx and influx.kind == "influxdb" and influx.error:
        message = f"InfluxDB cannot be written to: {influx.error.rstrip('.')}."
        advice = "Check the server. Points wait in the outbox until it is full."
        conditions.append(Condition("output", "influxdb", "influxdb", "warning", message, advice))
    return conditions
