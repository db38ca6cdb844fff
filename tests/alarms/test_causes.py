import pytest

from surgewatch.alarms import (
    Condition,
    LostLink,
    StaleState,
    StaleTag,
    Threat,
    blindness_conditions,
    threat_conditions,
)

TAGS = tuple(f"PT{number}" for number in range(100))
STALE = [StaleTag(tag, "plc") for tag in TAGS]


def threats(cause="vessel:AV1", **margins):
    return [
        Threat(name, "critical" if bar < 0 else "warning", bar * 1e5, f"{name} is bad.", f"Mend {name}.", cause)
        for name, bar in margins.items()
    ]


def test_contingencies_with_one_cause_are_one_alarm_whoever_is_worst(desk):
    desk.run(5, threat_conditions(threats(a=-1, b=-2, c=0.5)))
    first = desk.acknowledge()
    assert (first.subject, first.members, first.advice) == ("b", ("b", "a", "c"), "Mend b.")
    assert first.message == "b is bad. Also at risk from the same cause: a and c."
    assert desk.run(60, threat_conditions(threats(a=-3, b=-2, c=0.5))) == []
    assert (desk.alert.id, desk.alert.subject, desk.alert.state) == (first.id, "a", "acknowledged")


def test_a_critical_threat_with_another_cause_is_its_own_alarm(desk):
    desk.run(5, threat_conditions(threats(a=-5)))
    desk.acknowledge()
    desk.run(5, threat_conditions(threats(a=-5) + threats("high:zone-2", b=-1)))
    assert [(one.subject, one.state) for one in desk.book.alerts()] == [("b", "unacknowledged"), ("a", "acknowledged")]


@pytest.mark.parametrize("shelved", [False, True])
def test_a_new_critical_member_alarms_again_but_only_once(desk, shelved):
    desk.run(5, threat_conditions(threats(a=-5, b=0.1)))
    desk.book.shelve(desk.alert.id, "ana", desk.now, 3600, "known") if shelved else desk.acknowledge()
    assert desk.run(5, threat_conditions(threats(a=-5, b=-0.1))) == [(3, "worsened")]
    assert desk.alert.state == "unacknowledged"
    desk.acknowledge()
    for bar in (0.1, -0.1) * 5:
        assert desk.run(30, threat_conditions(threats(a=-5, b=bar))) == []


def test_a_failed_simulation_holds_the_alarm_it_would_have_confirmed(desk):
    desk.run(5, threat_conditions(threats(a=-5, b=0.5)))
    failed = [Threat(name, "unknown", None, "The simulation failed.") for name in "ax"]
    desk.run(120, threat_conditions(threats(b=0.5) + failed))
    found = [(one.kind, one.severity, one.held) for one in desk.book.alerts()]
    assert found == [("risk", "critical", True), ("simulation", "unknown", False)]


def test_a_lost_link_is_one_alarm_also_while_it_recovers(desk):
    desk.run(60, blindness_conditions([LostLink("plc", TAGS, "refused")], STALE, StaleState(TAGS[:5])))
    assert desk.alert.message == (
        "The link to plc is lost: refused. No data comes from PT0, PT1, PT2 and 97 more. Surge risk is unknown."
    )
    desk.run(12, blindness_conditions([], STALE, StaleState(TAGS[:5])))
    desk.run(60, blindness_conditions([]))
    assert (desk.alert.id, desk.alert.active, desk.calls) == ("link-plc", False, 1)


def test_tags_that_stay_stale_after_the_link_is_back_do_alarm(desk):
    desk.run(60, blindness_conditions([LostLink("plc", TAGS)], STALE))
    desk.acknowledge()
    desk.run(60, blindness_conditions([], STALE))
    assert (desk.alert.kind, desk.alert.state, len(desk.alert.members)) == ("stale_tags", "unacknowledged", 100)
    desk.acknowledge()
    desk.run(60, blindness_conditions([], STALE[:1]))
    assert (desk.alert.kind, desk.alert.subject, desk.alert.state) == ("stale_tag", "PT0", "unacknowledged")


def test_a_lost_link_holds_the_alarms_of_its_sensors(desk):
    desk.run(20, [Condition("sensor", "PT7", "PT7", "warning", "PT7 drifts.")], origin="sensors")
    desk.run(1, blindness_conditions([LostLink("plc", TAGS)]), origin="links")
    assert [action for _, action in desk.run(120, origin="sensors")] == ["raised"]
    assert [(alert.kind, alert.active) for alert in desk.book.alerts()] == [("link", True), ("sensor", True)]


def test_many_links_lost_together_are_one_alarm(desk):
    desk.run(60, blindness_conditions([LostLink(f"rtu{n}", (f"PT{n}",)) for n in range(8)], [], StaleState(("PT1",))))
    assert len(desk.acknowledge().members) == 8
    desk.run(60, blindness_conditions([LostLink("rtu3", ("PT3",))]))
    assert (desk.alert.id, desk.alert.state) == ("link-rtu3", "unacknowledged")


@pytest.mark.parametrize("missing", [(), ("PT1", "FT9")])
def test_a_stale_state_that_the_link_does_not_explain_is_told(missing):
    conditions = blindness_conditions([LostLink("plc", TAGS)], STALE, StaleState(missing))
    assert [condition.kind for condition in conditions] == ["link", "stale_state"]
