"""The register of accepted risks. Nothing in it is ever changed or deleted: a later act replaces an earlier one."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path

from surgewatch.acceptance.accepted import Acceptance, Accepted, Act, Basis
from surgewatch.acceptance.excess import Tolerance
from surgewatch.acceptance.extent import Extent, Harm, worst_of
from surgewatch.core.database import Records
from surgewatch.core.remarks import checked_reason, storable
from surgewatch.core.timestamps import moment
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.digest import model_digest
from surgewatch.network.model import Model
from surgewatch.network.topology import Links
from surgewatch.site.file import Site
from surgewatch.site.model import load_site_model

FILE_NAME = "acceptances.sqlite"
USUAL_REVIEW, LATEST_REVIEW = timedelta(days=365), timedelta(days=5 * 366)
_SCHEMA = """
CREATE TABLE IF NOT EXISTS acts (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, user TEXT NOT NULL, reason TEXT NOT NULL, review_by TEXT,
    model TEXT NOT NULL, basis TEXT
);
CREATE TABLE IF NOT EXISTS risks (act INTEGER NOT NULL, name TEXT NOT NULL, extent TEXT, PRIMARY KEY (act, name))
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
        self._site, self._digest, self._links = site, model_digest(model), model.network.links
        self._known: tuple[int, Accepted] | None = None

    def in_force(self) -> Accepted:
        """The same object for as long as nothing changes."""
        with self._lock:
            ((last,),) = self.query("SELECT coalesce(max(id), 0) FROM acts")
            if self._known is None or self._known[0] != last:
                # SQLite takes the other columns from the row that has the maximum.
                latest = self.query("SELECT max(act), name, extent FROM risks GROUP BY name ORDER BY rowid")
                acts = {act.id: act for act in self.acts()}
                risks = {name: Acceptance(_read(text, self._links), acts[act]) for act, name, text in latest if text}
                tolerance = Tolerance(self._site.alarms.accepted_tolerance)
                self._known = last, Accepted(risks, tolerance, self._digest, self._links.ids)
            return self._known[1]

    def acts(self, after: int = 0) -> list[Act]:
        """Oldest first."""
        rows = self.query("SELECT * FROM acts WHERE id > ? ORDER BY id", after)
        names: dict[tuple[int, bool], list[str]] = defaultdict(list)
        for act, name, is_accepted in self.query(
            "SELECT act, name, extent IS NOT NULL FROM risks WHERE act > ? ORDER BY rowid", after
        ):
            names[act, bool(is_accepted)].append(name)
        acts = []
        for id_, time, user, reason, review, model, basis in rows:
            signed = moment(time), user, reason, review and date.fromisoformat(review)
            acts.append(Act(id_, *signed, model, basis, tuple(names[id_, True]), tuple(names[id_, False])))
        return acts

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
            self.query("INSERT INTO risks VALUES (?, ?, ?)", id_, name, extent and _written(extent, self._links))


def _written(extent: Extent, links: Links) -> str:
    """Pipes go by their ids, which outlast a change of the model."""
    return json.dumps(
        {
            "severity": extent.severity,
            "figures": [extent.upper_margin, extent.lower_margin, extent.length],
            "harms": sorted(extent.harms),
            "unsupplied": sorted(extent.unsupplied),
            "pipes": [[side, links.ids[link], math.floor(margin)] for (side, link), margin in extent.pipes.items()],
            "standing": [[*key, margin] for key, margin in extent.standing.items()],
        }
    )


def _read(text: str, links: Links) -> Extent:
    stored = json.loads(text)
    upper, lower, length = stored["figures"]
    return Extent(
        stored["severity"],
        upper,
        lower,
        length,
        frozenset(Harm(*harm) for harm in stored["harms"]),
        frozenset(stored["unsupplied"]),
        {(side, links.index[pipe]): margin for side, pipe, margin in stored["pipes"] if pipe in links.index},
        {(side, place): margin for side, place, margin in stored["standing"]},
    )
