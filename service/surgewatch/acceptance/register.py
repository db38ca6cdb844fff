"""The register of accepted risks. Nothing in it is ever changed or deleted: a later act replaces an earlier one."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path

from surgewatch.acceptance.accepted import Acceptance, Accepted, Act, Basis
from surgewatch.acceptance.extent import Extent, worst_of
from surgewatch.core.database import Records
from surgewatch.core.remarks import checked_reason, storable
from surgewatch.core.timestamps import moment
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.digest import model_digest
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.model import load_site_model

FILE_NAME = "acceptances.sqlite"
USUAL_REVIEW, LATEST_REVIEW = timedelta(days=365), timedelta(days=5 * 366)
_SCHEMA = """
CREATE TABLE IF NOT EXISTS acts (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, user TEXT NOT NULL, reason TEXT NOT NULL, review_by TEXT,
    model TEXT NOT NULL, basis TEXT
);
CREATE TABLE IF NOT EXISTS risks (
    act INTEGER NOT NULL, name TEXT NOT NULL, severity TEXT, upper_margin REAL, lower_margin REAL, length REAL,
    kinds TEXT, PRIMARY KEY (act, name)
)
"""


def checked_review_date(review_by: date | None, now: datetime, site: Site) -> date:
    today = now.astimezone(site.zone).date()
    if review_by is not None and not today < review_by <= today + LATEST_REVIEW:
        raise InputError("must be after today, and within five years", place="review_by")
    return review_by or today + USUAL_REVIEW


def chosen(offered: Mapping[str, Extent], names: Sequence[str], lacking: str) -> dict[str, Extent]:
    """`lacking` ends the sentence about a name that is not on offer."""
    for name in names:
        if name not in offered:
            shown = storable(name[:100])
            raise InputError(f'"{shown}" {lacking}{did_you_mean(shown, offered)}', place="risks")
    return {name: offered[name] for name in names}


def accepted_at(site: Site, site_path: Path) -> Accepted:
    """For a reader, which makes no register where there is none."""
    if not (site.data / FILE_NAME).exists():
        return Accepted()
    with Register(site, load_site_model(site, site_path)) as register:
        return register.in_force()


class Register(Records):
    """The command line may write to it while the service runs. `model` is without calibration."""

    def __init__(self, site: Site, model: Model) -> None:
        super().__init__(site.data / FILE_NAME, _SCHEMA, 1)
        self._site, self._digest = site, model_digest(model)
        self._known: tuple[int, Accepted] | None = None

    def in_force(self) -> Accepted:
        """The same object for as long as nothing changes."""
        with self._lock:
            ((last,),) = self.query("SELECT coalesce(max(id), 0) FROM acts")
            if self._known is None or self._known[0] != last:
                latest = {name: (extent, act) for act in self.acts() for name, extent in act.extents.items()}
                risks = {name: Acceptance(extent, act) for name, (extent, act) in latest.items() if extent}
                self._known = last, Accepted(risks, self._site.alarms.accepted_tolerance, self._digest)
            return self._known[1]

    def acts(self, after: int = 0) -> list[Act]:
        """Oldest first."""
        rows = self.query("SELECT * FROM acts WHERE id > ? ORDER BY id", after)
        extents: dict[int, dict[str, Extent | None]] = defaultdict(dict)
        for act, name, severity, upper, lower, length, kinds in self.query(
            "SELECT * FROM risks WHERE act > ? ORDER BY rowid", after
        ):
            extents[act][name] = severity and Extent(severity, upper, lower, length, frozenset(json.loads(kinds)))
        return [
            Act(id_, moment(time), user, reason, review and date.fromisoformat(review), model, basis, extents[id_])
            for id_, time, user, reason, review, model, basis in rows
        ]

    def accept(
        self,
        risks: Mapping[str, Extent],
        basis: Basis,
        user: str,
        reason: str,
        review_by: date | None,
        now: datetime,
        *,
        and_no_others: bool = False,
    ) -> None:
        """The study's figures replace what was accepted before. Those of the present state can only add to it."""
        review_by = checked_review_date(review_by, now, self._site)
        with self.writing():
            before = self.in_force().risks
            extents: dict[str, Extent | None] = dict(risks)
            if basis == "present":
                extents |= {name: worst_of([risks[name], before[name].extent]) for name in risks if name in before}
            if and_no_others:
                extents |= dict.fromkeys(before.keys() - risks.keys())
            self._add(extents, basis, user, reason, review_by, now)

    def withdraw(self, names: Iterable[str] | None, user: str, reason: str, now: datetime) -> None:
        """None stands for all."""
        with self.writing():
            before = {name: acceptance.extent for name, acceptance in self.in_force().risks.items()}
            ended = before if names is None else chosen(before, list(names), "has not been accepted")
            self._add(dict.fromkeys(ended), None, user, reason, None, now)

    def _add(
        self,
        extents: Mapping[str, Extent | None],
        basis: Basis | None,
        user: str,
        reason: str,
        review_by: date | None,
        now: datetime,
    ) -> None:
        act = now.timestamp(), storable(user), checked_reason(reason), review_by and review_by.isoformat()
        if not extents:
            return
        ((id_,),) = self.query(
            "INSERT INTO acts VALUES (NULL, ?, ?, ?, ?, ?, ?) RETURNING id", *act, self._digest, basis
        )
        for name, extent in extents.items():
            figures = extent and (extent.severity, extent.upper_margin, extent.lower_margin, extent.length)
            kinds = extent and json.dumps(sorted(extent.kinds))
            self.query("INSERT INTO risks VALUES (?, ?, ?, ?, ?, ?, ?)", id_, name, *(figures or [None] * 4), kinds)
