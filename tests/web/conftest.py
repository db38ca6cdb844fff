"""A real server on loopback, over a real store, alarm book and solver. The tests play the live service."""

import asyncio
import json
import re
import shutil
import threading
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime

import httpx
import pytest
from pydantic import TypeAdapter

from servers import absent, free_port, wait_until
from surgewatch.acceptance.register import Register
from surgewatch.alarms import AlarmManager, Condition
from surgewatch.calibration.accuracy.log import AccuracyLog
from surgewatch.commissioning.run.surge_test import TestRun
from surgewatch.estimation.estimator import Estimator
from surgewatch.forecast.forecaster import Forecaster
from surgewatch.history.analysis import Analysis
from surgewatch.history.margin_log import MarginLog
from surgewatch.history.store import Store
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk.advice.adviser import advise
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.screening import screen
from surgewatch.simulator.demo import write_demo
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model
from surgewatch.status.evidence import Doubt, Gap
from surgewatch.status.guidance import Guidance
from surgewatch.status.overrides import Overrides
from surgewatch.status.screening import Result, Screening
from surgewatch.status.snapshot import ConnectionHealth, TagHealth, first_snapshot
from surgewatch.web.server import serve_http
from systems import SMOOTH, G, write_model

# Names as awkward as the files allow. None of them may ever act as markup, a path or a query.
VALVE, NODE, TAG, DEVICE = "V/1&<i>é", "<b>N#1</b>", "<img src=x>/PT 1?", "<u>RV/1</u>"
CHROMIUM_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync"
)


def write_site(folder, http, closing_time, devices=""):
    """1000 m of level, smooth pipe under 100 m of head. Water leaves at 1 m/s, and 16 bar is allowed."""
    network = f"""[JUNCTIONS]|{NODE} 0 0|[RESERVOIRS]|R1 100|<s>R2</s> 0|[PIPES]|P1 R1 {NODE} 1000 300 {SMOOTH}
        [VALVES]|{VALVE} {NODE} <s>R2</s> 300 TCV {2 * G * 100}"""
    settings = f"""[nodes.R1]\nelevation = "0 m"\n[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "16 bar"
        [valves."{VALVE}"]\nkind = "linear"\nclosing_time = "{closing_time} s"\n{devices}"""
    write_model(folder, network, settings)
    text = f"""name = "<script>Main</script>"\nmodel = "model.toml"\ntimezone = "Asia/Kathmandu"
        [sources.plc]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1:1"
        [tags."{TAG}"]\nmeasures = "pressure"\nelement = "{NODE}"\nunit = "bar"\nsource = "plc"\naddress = "pt"
        [http]\nlisten = "127.0.0.1:{free_port()}"\n{http}"""
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return folder / "site.toml"


class Station:
    """A backend whose snapshot the test sets."""

    valve, node, tag, device = VALVE, NODE, TAG, DEVICE

    def __init__(self, path, stack):
        self.site = site = load_site(path)
        self.model = model = load_site_model(site, path)
        self.url, self.port = site.http.url, site.http.port
        self.store = stack.enter_context(Store(site))
        self.alarm_manager = stack.enter_context(AlarmManager(site.alarms, site.data))
        self.analysis = stack.enter_context(Analysis(site, model, self.store))
        self.accuracy_log = stack.enter_context(AccuracyLog(site.data))
        self.test_run = stack.enter_context(TestRun(self.store, model))
        self.current, self.hung, self.frozen = first_snapshot(self.now(), site, model), False, False
        self.overrides = stack.enter_context(Overrides(site, model))
        self.margin_log = stack.enter_context(MarginLog(site.data))
        self.register = stack.enter_context(Register(site, model))
        self.client = stack.enter_context(httpx.Client(base_url=self.url, timeout=200, trust_env=False, verify=False))

    @staticmethod
    def now():
        return datetime.now(UTC)

    def snapshot(self):
        now = self.now()
        return self.current if self.frozen else replace(self.current, time=now, overrides=self.overrides.in_force(now))

    def alive(self):
        return not self.hung

    def metrics(self):
        return b"surgewatch_up 1\n"

    def change(self, **parts):
        self.current = replace(self.current, **parts)

    def lose_state(self):
        self.change(doubts=(Doubt(Gap.NO_STATE, self.current.zones.all, "The connection is lost."),))

    def screening(self, model, state):
        results = tuple(Result(found, self.current.zones.all) for found in screen(model, state, workers=1))
        return Screening(model, state, self.now(), results, seconds=0.1)

    def screen(self):
        site, model, now = self.site, self.model, self.now()
        estimate = Estimator(site, model).estimate({}, now)
        screening = self.screening(model, estimate.state)
        with Hydraulics(model) as hydraulics:
            trials = Trials(model, estimate.state, hydraulics, self.current.display)
            advice = {
                worst.name: advise(trials, worst) for worst in screening.assessments[:1] if worst.severity != "ok"
            }
        self.change(
            doubts=(),
            estimate=estimate,
            screening=screening,
            guidance=Guidance(advice),
            forecast=Forecaster(site, model).forecast(estimate, 2),
            tags={TAG: TagHealth(9.8e5, now, None)} if TAG in site.tags else {},
            connections={"plc": ConnectionHealth(True, None, 10, 0)},
        )
        return self

    def alarm(self, key="one", message="It is <em>bad</em>."):
        condition = Condition("link", key, f"<s>{key}</s>", "critical", message, "Look <a>now</a>.", timing="immediate")
        self.alarm_manager.report(key, [condition], self.now())
        return condition.id

    def ask(self, method, path, shape, **options):
        """A successful answer, after holding it to the shape that the OpenAPI description promises."""
        response = self.client.request(method, f"/api/v1/{path}", **options)
        assert response.status_code == 200, response.text
        TypeAdapter(shape).validate_json(response.content)
        return json.loads(response.content, parse_constant=pytest.fail)

    def start(self):
        self._stop, self._loop = asyncio.Event(), asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        wait_until(self._answers)

    def _serve(self):
        with closing(self._loop):
            self._loop.run_until_complete(serve_http(self, self._stop))

    def _answers(self):
        try:
            return self.client.get("/healthz")
        except httpx.TransportError:
            assert self._thread.is_alive()

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(60)
        assert not self._thread.is_alive()


@pytest.fixture
def serve(tmp_path):
    """The valve's closure is critical in 1 s, and ok in 60 s."""
    with ExitStack() as stack:

        def start(http="", closing_time=1, devices="", *, listening=True):
            station = Station(write_site(tmp_path, http, closing_time, devices), stack)
            if listening:
                station.start()
                stack.callback(station.stop)
            return station

        yield start


@pytest.fixture
def alder_hill(tmp_path):
    """The demonstration's site, being served. Its demand stands still, so that the hour of a test changes nothing."""
    path, network = write_demo(tmp_path), tmp_path / "network.inp"
    flat, lines = re.subn(r"(?m)^DAY .*", "DAY 0.55", network.read_text())
    assert lines
    network.write_text(flat)
    path.write_text(f'{path.read_text()}[http]\nlisten = "127.0.0.1:{free_port()}"\n')
    with ExitStack() as stack:
        station = Station(path, stack)
        station.start()
        stack.callback(station.stop)
        yield station


@pytest.fixture
def relief_valve():
    return f'[relief_valves."{DEVICE}"]\nnode = "{NODE}"\nset_pressure = "11 bar"\ndiameter = "150 mm"\n'


@pytest.fixture
def users(monkeypatch):
    """Ann operates and Vic views. Each has a password, NAME-password, and a token, NAME-token-0123456789."""
    tables = ""
    for name, role in (("ann", "operator"), ("vic", "viewer")):
        monkeypatch.setenv(f"{name.upper()}_PASSWORD", f"{name}-password")
        monkeypatch.setenv(f"{name.upper()}_TOKEN", f"{name}-token-0123456789")
        tables += f'[http.users.{name}]\nrole = "{role}"\n'
        tables += f'password_env = "{name.upper()}_PASSWORD"\ntoken_env = "{name.upper()}_TOKEN"\n'
    return tables


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        absent("playwright")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or absent("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS.split())
        yield launched
        launched.close()


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def page(browser):
    """It fails the test if the console holds anything that the test has not taken out of `page.errors`."""
    with closing(browser.new_context(viewport={"width": 1280, "height": 900}, timezone_id="America/Lima")) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.errors = []
        page.on("console", lambda message: page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or page.errors.append(sent.url))
        yield page
        assert page.errors == []
