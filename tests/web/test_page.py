"""The page in a real browser, as an operator uses it."""

import re
from dataclasses import replace

import numpy as np
import pytest

from servers import Proxy
from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.advice.trials import Remedy
from surgewatch.site.samples import Samples
from surgewatch.status.guidance import Guidance

# Markup from the names of the test site, had it been let through. plotly.js would turn it into styled tspans.
INJECTED = "body :is(script, img, s, em, u, b), svg a, svg tspan[style]"


def forgive(page, pattern):
    """The browser itself logs every request that fails."""
    page.errors[:] = [error for error in page.errors if not re.match(f"Failed to load resource: .*({pattern})", error)]


def check_the_headlines(station, page, expect):
    remedies = (
        Remedy("pump_combination", "P2", "It is safe then.", action="stop pump P2"),
        Remedy("least_air", "AV2", "It has enough."),
        Remedy("least_air", "AV1", "It is safe then.", action="recharge vessel AV1 to 1.1 m³ of air"),
    )
    name = station.current.assessments[0].name
    station.change(guidance=Guidance({name: Advice(name, remedies)}))
    orders = ["Stop pump P2", "Or recharge vessel AV1 to 1.1 m³ of air"]
    expect(page.locator(".advice strong")).to_have_text(orders)


def worsen(station):
    """By one bar. It stays critical, so the banner does not change."""
    screening = station.current.screening
    (result,) = screening.results
    verdict = result.assessment.verdict
    higher = replace(verdict, upper=replace(verdict.upper, pressure=verdict.upper.pressure + 1e5))
    worse = replace(result.assessment, evidence=replace(result.assessment.evidence, verdict=higher))
    station.change(screening=replace(screening, results=(replace(result, assessment=worse),)))


def test_an_operator_sees_a_risk_opens_it_and_tries_something_else(serve, page, expect):
    station = serve('pressure_unit = "psi"')
    page.goto(station.url)
    expect(page.locator("#reason")).to_have_text("The service has just started.")
    expect(page.locator("#status")).to_have_text("UNKNOWN")
    station.screen()
    expect(page.locator("#status")).to_have_text("AT RISK")
    expect(page.locator("#reason")).to_contain_text(f"psi at node {station.node}")
    expect(page.locator(".advice")).to_contain_text(f"Close valve {station.valve} in no less than")
    assert page.locator("#reason").text_content() == station.current.status.reason
    expect(page.locator("#clock")).to_contain_text("Asia/Kathmandu")
    shown = int(page.locator("#clock").inner_text()[3:5])
    assert (station.now().minute + 45 - shown) % 60 < 3
    check_the_headlines(station, page, expect)

    page.get_by_role("link", name=f"Closing valve {station.valve}").first.click()
    expect(page.locator(".tiles .main-svg").first).to_be_visible()
    expect(page.locator(".annotation", has_text="<s>R2</s>")).to_be_visible()
    expect(page.locator(".annotation", has_text="Upper limit 232 psi")).to_be_visible()
    head_at_the_valve = "document.querySelector('.figure.tall').data.at(-1).y.at(-1)"
    assert page.evaluate(head_at_the_valve) == pytest.approx(100, abs=0.5)
    times = station.client.get("/api/v1/wave", params={"name": f"close:{station.valve}"}).json()["film"]["time_s"]
    page.get_by_role("slider").fill(str(np.searchsorted(times, 1.5)))
    assert page.evaluate(head_at_the_valve) == pytest.approx(100 + 1000 / 9.81, rel=0.01)
    before = page.locator(".clock").inner_text()
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".clock")).not_to_have_text(before)
    page.get_by_role("slider").fill("0")
    expect(page.locator(INJECTED)).to_have_count(0)
    page.get_by_role("button", name="Search for every remedy").click()
    expect(page.get_by_text("emedies, from the state at")).to_be_visible()
    worsen(station)
    expect(page.get_by_text("The plant has changed since. Ask again.")).to_be_visible()

    page.get_by_role("link", name="What-if").click()
    page.get_by_label("Operation").select_option(label="Move a valve")
    page.get_by_role("button", name="Simulate").click()
    expect(page.locator(".verdict .large")).to_contain_text("Not safe")
    worsen(station)
    expect(page.locator(".verdict .large")).to_contain_text("Out of date")
    page.get_by_label("Over (s)").fill("60")
    expect(page.locator(".verdict")).to_have_count(0)
    page.keyboard.press("Enter")
    expect(page.locator(".verdict .large")).to_contain_text("Within the limits")
    station.lose_state()
    expect(page.locator(".verdict .large")).to_contain_text("Out of date")


def test_an_operator_signs_in_acknowledges_and_shelves_by_keyboard(serve, users, page, expect):
    station = serve(users)
    station.alarm("first")

    def sign_in(name, password):
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(password)
        page.keyboard.press("Enter")

    page.goto(f"{station.url}/#/alarms")
    sign_in("vic", "wrong")
    expect(page.locator(".problem")).to_have_text("The name or the password is wrong.")
    sign_in("vic", "vic-password")
    alarm = page.locator(".alarm", has_text="<s>first</s>")
    expect(alarm).to_contain_text("It is <em>bad</em>.")
    expect(alarm.get_by_role("button")).to_have_count(0)
    page.get_by_role("button", name="Sign out").click()
    sign_in("ann", "ann-password")

    alarm.get_by_role("button", name="Acknowledge").focus()
    station.alarm("second")
    expect(page.locator("#alarm-count")).to_contain_text("2 unacknowledged")
    page.keyboard.press("Enter")
    expect(alarm).to_contain_text("Acknowledged by ann")

    alarm.get_by_role("button", name="Shelve").press("Enter")
    page.keyboard.type("<u>known</u>\n")
    expect(alarm).to_contain_text("Shelved until")
    expect(page.get_by_role("cell", name="<u>known</u>")).to_be_visible()
    second, first = station.alarm_manager.alerts()
    assert (second.state, first.state, first.reason) == ("unacknowledged", "shelved", "<u>known</u>")
    assert (first.shelved_until - station.now()).total_seconds() == pytest.approx(3600, abs=300)

    alarm.get_by_role("button", name="Out of service").press("Enter")
    page.keyboard.type("rebuild\n")
    expect(alarm).to_contain_text("Out of service: rebuild")
    expect(page.locator(INJECTED)).to_have_count(0)

    station.alarm("third")
    page.get_by_role("button", name="Acknowledge all 2").click()
    expect(page.locator("#alarm-count")).to_have_text("2 active alarms")
    forgive(page, "401")


def test_a_page_that_loses_the_service_says_so_and_shows_no_good_news(serve, page, expect):
    station = serve(closing_time=60).screen()
    status = page.locator("#status")
    with Proxy(station) as cable:
        page.goto(f"{cable.url}/#/contingency")
        for fail in (cable.cut, cable.blackhole):
            expect(status).to_have_text("SAFE")
            expect(page.get_by_role("cell", name="OK", exact=True)).to_be_visible()
            fail()
            expect(status).to_have_text("CONNECTION LOST")
            assert not re.search(r"\b(safe|ok)\b", page.inner_text("body") + page.title(), re.IGNORECASE)
            cable.cut()
            cable.heal()
        expect(status).to_have_text("SAFE")

        station.frozen = True
        page.evaluate("{ const now = performance.now.bind(performance); performance.now = () => 20 * now(); }")
        expect(page.locator("#reason")).to_contain_text("has stopped updating")
        page.close()
    forgive(page, "net::ERR_")


def test_every_other_view_works_on_a_tablet(serve, relief_valve, page, expect):
    station = serve(devices=relief_valve).screen()
    # The sensor reads 2.8 bar low, which makes the test step a no-go.
    seconds = np.arange(-300, 200, 0.05)
    surge = np.where(abs(seconds + 200) < 4, 3 * np.sin(np.pi * seconds / 2), 0)
    stamps = np.rint((station.now().timestamp() + seconds) * 1e6).astype(np.int64)
    bar = 7.0 + surge + np.random.default_rng(0).normal(0, 0.005, len(seconds))
    station.store.append([Samples(station.tag, stamps, bar, np.zeros(len(bar), np.uint8))])
    station.analysis.catch_up()
    station.test_run.plan([f"close:{station.valve}"], station.now())
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto(f"{station.url}/#/map")

    def sees(text):
        expect(page.locator("main").get_by_text(text).first).to_be_visible()
        expect(page.locator(INJECTED)).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 768

    def go(view):
        page.get_by_role("navigation").get_by_role("link", name=view).click()

    sees("Laid out automatically")
    page.get_by_label("Find a pipe").fill("p1")
    page.keyboard.press("Enter")
    sees(f"R1 and {station.node}")
    go("What-if")
    page.get_by_label(station.device).check()
    page.get_by_role("button", name="Simulate").click()
    sees("Not safe")
    page.get_by_role("button", name="Find what is safe").click()
    sees(f"Close valve {station.valve}")
    go("Health")
    expect(page.get_by_role("row", name="Temperature The whole model")).to_be_visible()
    page.get_by_role("link", name=station.tag).click()
    sees("Lowest to highest")
    sees("90 % band")
    # Five minutes of history fill the figure of the last hour.
    begins, ends = np.array(page.evaluate("document.querySelector('.figure').layout.xaxis.range"), "datetime64[ms]")
    assert 290 < (ends - begins) / np.timedelta64(1, "s") < 600
    go("Events")
    sees("Time from the onset")
    sees("10 bar")
    go("Overview")
    expect(page.locator(".panel", has_text="Latest surge")).to_contain_text(re.compile(r"Lowest(4|3\.9\d|4\.0\d) bar"))
    go("Reports")
    sees("None has been written yet.")
    go("Commissioning")
    page.get_by_role("button", name="Check and arm").click()
    page.get_by_role("button", name="Arm all the same").click()
    page.keyboard.type("agreed\n")
    sees("Armed. Carry out the operation now")
    sees("Abort above")
    page.get_by_role("button", name="Disarm").click()
    sees("Check and arm")
    assert station.test_run.log.active() is None
