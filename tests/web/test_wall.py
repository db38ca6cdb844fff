"""The page as it hangs on a control room's wall, in a real browser."""

import re
import threading
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from surgewatch.alarms import Condition
from surgewatch.core.plain_names import PlainNames
from surgewatch.live.alarm_conditions import forecast_conditions
from surgewatch.live.jobs.acceptance import StudyJob
from surgewatch.live.jobs.margins import MarginJob
from surgewatch.live.jobs.runner import Faults
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.network.scenario import PumpSpeed
from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.operating import Duty, Envelope, Operability, Restart
from surgewatch.risk.advice.trials import Remedy
from surgewatch.risk.screening import checkpoint
from surgewatch.site.samples import Samples
from surgewatch.status.evidence import Doubt, Exceedance, Gap
from surgewatch.status.snapshot import ComingRisk, TagHealth
from surgewatch.status.stops import Stop
from surgewatch.web.schematic import plan

# What is in sight and has a vivid colour: one whose channels are far apart. Links and water are dull blues.
COLOURED = """() => [...document.querySelectorAll("body *")].filter((element) => element.checkVisibility() &&
    ["color", "backgroundColor", "borderLeftColor", "fill", "stroke"].some((name) => {
      const channels = getComputedStyle(element)[name].match(/[\\d.]+/g)?.slice(0, 3) ?? [0];
      return Math.max(...channels) - Math.min(...channels) > 120;
    })).map((element) => element.outerHTML.slice(0, 80))"""
CLIPPED = """() => [document.documentElement, ...document.querySelectorAll(".scrolls, .schematic")]
    .filter((element) => element.scrollWidth > element.clientWidth + 1).map((element) => element.className)"""
COUNT_BEEPS = """window.beeps = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { beeps.push(when); start.call(this, when); };"""


def go(page, view):
    if page.get_by_role("button", name="Menu").is_visible():
        page.get_by_role("button", name="Menu").click()
    page.get_by_role("navigation").get_by_role("link", name=view).click()


def figure(page, label, expression):
    element = page.locator(f'.figure[aria-label*="{label}"]:visible').first
    element.locator(".main-svg").first.wait_for()
    return element.evaluate(f"(figure) => figure.{expression}")


def furnish(station):
    """Readings, a past, and guidance whose figures the page must repeat."""
    now = station.screen().now()
    values = {"PT101": 9.63e5, "PT201": 4.04e5, "AV1_AIR": 4.0, "P1_RUN": 1.0, "P3_RUN": 0.0, "FT101": 0.142}
    stamps = np.rint((now.timestamp() + np.arange(-3000, 0, 5.0)) * 1e6).astype(np.int64)
    for tag in ("PT101", "PT201", "FT101"):
        received = station.site.tags[tag].as_received(np.full(len(stamps), values[tag]))
        station.store.append([Samples(tag, stamps, received, np.zeros(len(stamps), np.uint8))])
    MarginJob(station.snapshot, station.margin_log).step(now - timedelta(hours=2))
    duties = Duty(("P1",), 1, 0.084, None, None, (0.3, 8), (0.5, 7)), Duty(("P1", "P2"), 1, 0.142, None, None, (0.8, 6))
    start = Change(events=(PumpSpeed(pump="P3", to=1.0, over=20.0),))
    guidance = replace(
        station.current.guidance,
        envelopes={"Alder Hill": Envelope("Alder Hill", ("P1", "P2", "P3"), "AV1", duties)},
        operability={"P3": Operability("P3", "start", "slowly", "It needs a ramp.", 20.0, start)},
        restarts={"Alder Hill": Restart(("P1", "P2"), now, now + timedelta(hours=1), "Start P1 first.", start)},
    )
    station.change(tags={tag: TagHealth(value, now, None) for tag, value in values.items()}, guidance=guidance)


def check_the_quiet_overview(page, expect):
    expect(page.locator(".unit", has_text="P1")).to_contain_text("P1 running")
    expect(page.locator(".unit", has_text="P3")).to_have_text("P3 stopped")
    expect(page.locator(".stop", has_text="STATION")).to_have_text("STATION9.63 barAV1 air 4 m³")
    expect(page.locator(".stop", has_text="RESERVOIR")).to_contain_text("≈ 4.5 m")
    expect(page.locator(".envelope")).to_contain_text("At this flow, 0.8 m³ to 6 m³ keep the limits.")
    assert figure(page, "envelope", "data.map(({ x, y }) => [x[0], y[0]]).at(-1)") == pytest.approx([142, 4], rel=0.02)
    expect(page.locator("tr", has_text="A power failure").locator(".sparkline")).to_be_visible()
    expect(page.get_by_text("Scenario power-failure")).to_have_count(0)
    for theme, is_dark in (("Dark", True), ("Light", False)):
        page.get_by_role("button", name=theme).click()
        expect(page.locator(".envelope .bglayer .bg")).to_have_css("fill", re.compile(r"\(25," if is_dark else "255"))
        assert page.evaluate(COLOURED) == []


def check_what_is_news(station, page, expect):
    before, now = station.current, station.now()
    twins = [crossed(each) for each in before.assessments if each.name in ("trip:all", "power-failure")]
    station.change(looked_ahead=True, coming=tuple(ComingRisk(now + timedelta(hours=5), each) for each in twins))
    since = re.search("From about (.*) this", forecast_conditions(station.snapshot())[0].message)[1]
    expect(page.locator(".panel", has_text="Risks in the forecast").locator("time")).to_have_text([since])
    high = Exceedance("PT101", "STATION", 17e5, 16e5, "PT101 reads too high.")
    station.change(stops=(Stop(("P1", "P2"), now),), measured=(high,))
    expect(page.locator("#reason strong")).to_contain_text("Pumps P1 and P2 stopped at")
    expect(page.locator(".advice")).to_contain_text("before restarting P1, P2")
    expect(page.locator(".panel").first).to_contain_text("PT101 reads too high.")
    expect(page.locator(".stop .badge.critical")).to_have_text("9.63 bar")
    assert page.evaluate(COLOURED)
    station.lose_state()
    expect(page.locator(".stop", has_text="RESERVOIR")).to_contain_text("?")
    station.current = before


def check_an_alarm_that_is_overtaken(station, page, expect):
    """Its contingency is not the worst, and is ok by now."""
    start = station.current.guidance.operability["P3"].change
    advice = Advice("start:P3", (Remedy("start_time", "P3", "Take 20 s.", change=start),))
    station.change(guidance=replace(station.current.guidance, advice={advice.contingency: advice}))
    old = Condition("risk", "starts", "start:P3", "warning", "It was bad.", advice.sentence, timing="immediate")
    station.alarm_manager.report("risks", [replace(old, members=(old.subject,))], station.now())
    expect(page.locator(".alarm").get_by_role("link", name="Try in what-if")).to_be_visible()
    station.alarm_manager.report("risks", None, station.now())
    expect(page.locator(".alarm")).to_contain_text("It said: It was bad.")
    expect(page.locator(".alarm")).not_to_contain_text("Take 20 s.")


def crossed(assessment):
    verdict = replace(assessment.verdict, lower=replace(assessment.verdict.lower, pressure=-5e4))
    return replace(assessment, evidence=replace(assessment.evidence, verdict=verdict))


def test_the_plant_is_drawn_calmly_on_a_wall_and_whole_on_a_phone(alder_hill, page, expect, monkeypatch):
    station = alder_hill
    furnish(station)
    page.goto(station.url)
    check_the_quiet_overview(page, expect)
    check_what_is_news(station, page, expect)
    check_an_alarm_that_is_overtaken(station, page, expect)

    def sees(text):
        expect(page.locator("main").get_by_text(text).first).to_be_visible()
        assert page.evaluate(CLIPPED) == []

    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator(".schematic.upright")).to_be_visible()
    go(page, "Plant")
    page.locator(".zone", has_text="From RESERVOIR").click()
    expect(page.locator(".stop .name")).to_have_text(["RESERVOIR", "TOWN"])
    go(page, "Contingencies")
    sees("trip:all, power-failure")
    page.get_by_role("link", name="A power failure").click()
    sees("A gap is a time when")
    past, ahead = figure(page, "margin in the past", "data.map(({ y }) => y.filter((value) => value != null))")
    assert past == [pytest.approx(station.current.screening.shown["trip:all"].assessment.margin / 1e5, abs=0.001)] * 2
    assert ahead == pytest.approx(past, abs=0.2)
    go(page, "Trends")
    for tag in ("PT201", "FT101"):
        page.get_by_label("Add a tag").select_option(tag)
    sees("Flow (l/s)")
    assert figure(page, "measured trend", "data.filter((_, at) => at % 2).map(({ name }) => name)") == [
        "PT101",
        "PT201",
    ]
    assert page.url.endswith("tag=PT101&tag=PT201&tag=FT101&hours=1")
    go(page, "Shift")
    sees("The risk is not known for the rest.")
    expect(page.locator("tr", has_text="PT201 at SUMMIT")).to_contain_text("4.04 bar")
    go(page, "Health")
    sees("Pressure at STATION")
    go(page, "Operate")
    expect(page.locator("tr", has_text="Start P3")).to_contain_text("NoNot before")
    station.change(guidance=replace(station.current.guidance, restarts={}))
    expect(page.locator("tr", has_text="Start P3")).to_contain_text("Only slowly20 s or more")
    expect(page.locator("tr", has_text="V1")).to_contain_text("Unknown")
    sees("It needs a ramp.")
    page.locator("tr", has_text="Start P3").get_by_role("link", name="Try in what-if").click()
    sees("Start P3 in 20 s")
    sees("The operation itself")

    monkeypatch.setattr(plan, "MOST_STOPS", 3)
    station.change(site=station.site.model_copy(), doubts=(Doubt(Gap.UNEXPLAINED, frozenset(["TOWN"]), "Odd."),))
    go(page, "Overview")
    expect(page.locator(".zone .badge")).to_have_text(["Safe", "Unknown"])


def test_a_new_alarm_sounds_until_it_is_silenced_or_acknowledged(serve, page, expect):
    station = serve()
    page.add_init_script(COUNT_BEEPS)
    page.goto(f"{station.url}/#/alarms")
    page.get_by_role("button", name="Sound off").click()
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()
    silence = page.get_by_role("button", name="Silence")

    def beeps():
        return len(page.evaluate("beeps.splice(0)"))

    assert beeps() == 1
    first = station.alarm("first")
    silence.click()
    assert beeps() in (4, 8)  # A busy machine may reach the repeat.
    page.evaluate("{ const now = performance.now.bind(performance); performance.now = () => 12 * now(); }")
    station.alarm_manager.acknowledge(first, "ann", station.now())
    expect(page.locator(".alarm")).to_contain_text("Acknowledged by ann")
    assert beeps() == 0
    second = station.alarm("second")
    while page.evaluate("beeps.length") < 8:
        expect(silence).to_be_visible()
    station.alarm_manager.acknowledge(second, "ann", station.now())
    expect(silence).to_have_count(0)


def test_an_engineer_accepts_the_risks_and_the_banner_is_quiet_but_not_safe(serve, page, expect):
    station = serve().screen()
    snapshots = SnapshotStore(station.current, Faults())
    study = StudyJob(snapshots, station.store, checkpoint(threading.Event()))

    def request_study():
        study.request()
        study.step(station.now())
        station.change(study=snapshots.current.study)

    def sign(reason, told):
        page.get_by_label("Reason").fill(reason)
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_have_text(told)
        station.change(accepted=station.register.in_force())

    station.request_study = request_study
    page.goto(f"{station.url}/#/register")
    page.get_by_role("button", name="Run the study").click()
    page.get_by_role("button", name="Accept all 1").click()
    review = station.snapshot().today + timedelta(days=90)
    page.get_by_label("Review by").fill(review.isoformat())
    sign("<b>Known</b>", "Accepted")
    expect(page.locator("#status")).to_have_text("KNOWN RISKS ONLY")
    expect(page.locator("tr", has_text="<b>Known</b>").first).to_contain_text(f"Review by {review}")

    go(page, "Overview")
    expect(page.locator(".heading.large")).to_contain_text("Critical, accepted")
    expect(page.locator(".threat")).to_have_text("Known")
    expect(page.locator(".annotation", has_text="Worst")).to_be_visible()
    assert page.evaluate(COLOURED) == []
    assert not re.search(r"\bsafe\b", page.inner_text("body") + page.title(), re.IGNORECASE)
    expect(page.locator("#reason")).to_have_text("No surge risk is new. More")
    station.change(stops=(Stop(("PU1",), station.now()),))
    expect(page.locator("#status")).to_have_text("PUMPS STOPPED")
    station.change(stops=(), doubts=(Doubt(Gap.UNEXPLAINED, station.current.zones.all, "It is odd."),))
    expect(page.locator("#banner.unknown")).to_contain_text("It is odd.")
    station.change(doubts=())

    go(page, "Register")
    page.get_by_role("button", name="Withdraw…").click()
    sign("Cured soon", "Withdrawn")
    expect(page.locator("#banner.critical")).to_contain_text("AT RISK")
    page.get_by_role("button", name="Accept as it stands").click()
    sign("For now", "Accepted")
    assert [act.basis for act in station.register.acts()] == ["study", None, "present"]


def check_an_override(station, page, expect):
    go(page, "Health")
    page.get_by_role("button", name="State a position").click()
    page.get_by_label("Speed or opening").fill("40")
    page.get_by_label("Reason").fill("Seen <b>on site</b>.")
    page.get_by_role("button", name="Override").click()
    row = page.locator("tr", has_text="Seen <b>on site</b>.")
    expect(row).to_contain_text(f"Outlet ({station.valve})40 % open")
    assert [(each.element, each.position) for each in station.overrides.latest()] == [(station.valve, 0.4)]
    row.get_by_role("button", name="End").click()
    expect(row).to_contain_text("Ended by local")


def test_plain_names_are_shown_also_where_a_position_is_stated(serve, page, expect):
    station = serve().screen()
    names = PlainNames({station.node: "Hill Top"}, {station.valve: "Outlet", "PU1": "North pump"})
    model = replace(station.model, network=replace(station.model.network, names=names))
    station.change(model=model, stops=(Stop(("PU1",), station.now()),))
    page.goto(f"{station.url}/#/plant")
    expect(page.locator("#reason strong")).to_have_text(re.compile(r"^North pump \(PU1\) stopped at \d\d:\d\d\. $"))
    expect(page.locator(".schematic .alias")).to_have_text(["Hill Top", "Outlet"])
    go(page, "Operate")
    expect(page.locator("main")).to_contain_text(f"Outlet ({station.valve})")
    check_an_override(station, page, expect)
    close = "import('./static/format.js').then(({ pressures }) => pressures(12.03e5, 12e5))"
    assert page.evaluate(close) == ["12.03 bar", "12 bar"]
