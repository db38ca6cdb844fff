"""The ISA-18.2 life cycle of alarms, their audit trail, and the rules by which one cause gives one alarm."""

from surgewatch.alarms.blindness import LostLink, StaleState, StaleTag, blindness_conditions
from surgewatch.alarms.book import AlarmBook, UnknownAlertError
from surgewatch.alarms.history import AlarmHistory, read_history
from surgewatch.alarms.performance import Performance, measure_performance
from surgewatch.alarms.threats import MeasuredSurge, Threat, surge_condition, threat_conditions
from surgewatch.alarms.values import Action, Alert, AuditEntry, Condition, Severity, State, alert_id

__all__ = [
    "Action",
    "AlarmBook",
    "AlarmHistory",
    "Alert",
    "AuditEntry",
    "Condition",
    "LostLink",
    "MeasuredSurge",
    "Performance",
    "Severity",
    "StaleState",
    "StaleTag",
    "State",
    "Threat",
    "UnknownAlertError",
    "alert_id",
    "blindness_conditions",
    "measure_performance",
    "read_history",
    "surge_condition",
    "threat_conditions",
]
