"""The two notices about accepted risks. Both are for an engineer."""

from datetime import datetime

from surgewatch.alarms import AlarmManager, Condition
from surgewatch.core.formatting import listed
from surgewatch.risk.causes import unusual_vessels
from surgewatch.status.snapshot import Snapshot

_NONE_YET = Condition(
    "acceptance",
    "none",
    "accepted risks",
    "warning",
    "No risk has been accepted for this site, so those that it runs on every ordinary day alarm too.",
    "An engineer can accept the design risks on the page, or with the accept command. Then only what is new or "
    "worse alarms.",
)


class AcceptanceNotices:
    def __init__(self, alarms: AlarmManager) -> None:
        self._alarms = alarms
        self._was_given = bool(alarms.journal.latest(1, _NONE_YET.id))

    def conditions(self, snapshot: Snapshot, now: datetime) -> list[Condition]:
        accepted, today = snapshot.accepted, now.astimezone(snapshot.site.zone).date()
        if not accepted.risks:
            return [_NONE_YET] if self._leads_there(snapshot) else []
        due = {name: why for name in accepted.risks if (why := accepted.review(name, today))}
        if not due:
            return []
        names = tuple(due)
        message = f"The acceptance of {listed(names)} needs a review: {due[names[0]]}."
        advice = "An engineer should run the study again, and accept or cure its risks. Until then it stays in force."
        return [Condition("acceptance", "review", names[0], "warning", message, advice, members=names)]

    def _leads_there(self, snapshot: Snapshot) -> bool:
        """It is given once, beside the first risk alarms, so that it does not double every later one."""
        stands = self._alarms.is_active(_NONE_YET.id)
        self._was_given |= stands
        if (self._was_given and not stands) or not self._alarms.any_stands("risk"):
            return False
        # Neither a stop of the pumps nor a vessel that has lost its air is an ordinary day.
        screening = snapshot.screening
        is_upset = snapshot.stops or (screening and unusual_vessels(screening.model, screening.state))
        return stands or (not is_upset and snapshot.status.status == "at_risk")
