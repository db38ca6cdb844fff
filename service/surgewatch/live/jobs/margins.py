"""Keeps the margins of the contingencies, for their trends."""

from collections.abc import Callable
from datetime import datetime

from surgewatch.history.margin_log import MarginLog, Outcome
from surgewatch.status.snapshot import Snapshot


class MarginJob:
    def __init__(self, snapshot: Callable[[], Snapshot], log: MarginLog) -> None:
        self._snapshot, self._log = snapshot, log

    def step(self, now: datetime) -> None:
        """What is unknown leaves a gap, so that a trend never shows an old margin as that of its time."""
        snapshot = self._snapshot()
        outcomes = (
            Outcome(assessment.name, assessment.contingency.description, assessment.margin, severity)
            for assessment in snapshot.assessments
            if assessment.margin is not None and (severity := snapshot.severity(assessment)) != "unknown"
        )
        self._log.record(now, outcomes)
