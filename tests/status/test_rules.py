"""The pure function from evidence to status."""

from dataclasses import replace

import pytest

from surgewatch.status.evidence import Doubt, Exceedance, Gap, Judged, ZoneEvidence
from surgewatch.status.rules import site_status, zone_status

OK, WARNING, CRITICAL, FAILED = (Judged("trip:P", level, level) for level in ("ok", "warning", "critical", "unknown"))
SOUND = ZoneEvidence("A", (), (), (OK,), None, is_confirmed=True)
HIGH = Exceedance("PT", "A", 13e5, 10e5, "measured")
# By gap: whether the zone is still ready, holds its alarms, and keeps an ok contingency ok.
EFFECTS = {
    Gap.NO_STATE: (False, True, False),
    Gap.RAMP: (False, True, False),
    Gap.DATA: (False, True, False),
    Gap.UNCONFIRMED: (False, True, False),
    Gap.UNSCREENED: (False, False, True),
    Gap.POSSIBLE_LIMIT: (True, True, True),
    Gap.POSITION: (True, True, True),
    Gap.UNEXPLAINED: (True, True, True),
    Gap.SETTLING: (True, True, True),
    Gap.BEHIND: (True, False, True),
    Gap.NO_TELEMETRY: (True, False, True),
}


def doubting(gap, evidence=SOUND, **parts):
    return replace(evidence, doubts=(Doubt(gap, frozenset([evidence.name]), gap.name),), **parts)


def told(evidence):
    found = zone_status(evidence)
    return found.status, found.reason


def test_with_all_its_evidence_a_zone_is_safe():
    site = site_status([SOUND], " Note.")
    assert (site.status, site.ready, site.held, site.severities) == ("safe", True, set(), {"trip:P": "ok"})
    assert site.reason.endswith("limit. Note.")


@pytest.mark.parametrize("gap", Gap)
def test_any_doubt_rules_out_safe(gap):
    site = site_status([doubting(gap)], " Note.")
    assert (site.status, site.reason) == told(doubting(gap, contingencies=())) == ("unknown", gap.name)
    assert (site.ready, site.held == {"A"}, site.severities["trip:P"] == "ok") == EFFECTS[gap]


@pytest.mark.parametrize("gap", Gap)
def test_a_risk_counts_despite_doubt_unless_there_is_no_steady_state(gap):
    expected = ("unknown", gap.name) if gap in (Gap.NO_STATE, Gap.RAMP) else ("at_risk", "critical")
    assert told(doubting(gap, contingencies=(CRITICAL, OK))) == expected
    assert told(doubting(gap, measured=(HIGH,))) == ("at_risk", "measured")


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"contingencies": (WARNING, OK)}, ("at_risk", "warning")),
        ({"contingencies": (FAILED, WARNING)}, ("unknown", "unknown")),
        ({"contingencies": (replace(OK, outdated=True),)}, ("unknown", "ok")),
        ({"contingencies": (replace(CRITICAL, outdated=True),)}, ("unknown", "critical")),
        ({"steady_violation": "past"}, ("at_risk", "past")),
        ({"measured": (HIGH,), "contingencies": (CRITICAL,)}, ("at_risk", "measured")),
    ],
)
def test_each_finding_decides(parts, expected):
    assert told(replace(SOUND, **parts)) == expected


def test_a_zone_whose_sensors_have_yet_to_confirm_it_holds_its_alarms():
    found = zone_status(replace(SOUND, is_confirmed=False))
    assert (found.status, found.holds_alarms) == ("safe", True)


def test_a_site_is_as_its_worst_zone_and_a_lost_one_hides_no_risk():
    lost = doubting(Gap.NO_STATE, replace(SOUND, name="B"))
    site = site_status([lost, replace(SOUND, contingencies=(CRITICAL,))])
    assert (site.status, site.severities, site.held, site.has_state) == ("at_risk", {"trip:P": "critical"}, {"B"}, True)
    site = site_status([SOUND, lost])
    assert (site.status, [zone.status for zone in site.zones]) == ("unknown", ["safe", "unknown"])
