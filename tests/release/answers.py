"""The parts of the interface that only real answers show: of every `--json` command, and of the running service."""

import re
import shlex
from collections import defaultdict
from datetime import UTC, datetime, timedelta

from prometheus_client.parser import text_string_to_metric_families

import surgewatch
from release import shapes, stored
from release.rig import NOW, TRIP, run_json, sign_in
from servers import wait_until

_PIPE = "--length 1km --diameter 300mm"
_CALCULATIONS = f"""
    water
    friction --flow 100l/s --diameter 300mm
    friction --reynolds 1e6 --relative-roughness 0.001 --formula all
    loss --flow 100l/s {_PIPE} --then "5 m, 150 mm"
    flow --head 10m {_PIPE} --then "5 m, 150 mm"
    diameter --flow 100l/s --head 10m --length 1km
    kv --kv 400 --diameter 150mm --flow 200m3/h
    duty --curve "50 l/s: 55 m" --count 2 --efficiency 0.78 --static-head 35m {_PIPE}
    suction --level -4m --loss 0.6m --required 5.5m
    orifice --diameter 60mm --head 0.9m
    weir --angle 90deg --head 200mm
    drain --tank-diameter 1.2m --level 3m --diameter 100mm
    wave-speed --material steel {_PIPE}
    joukowsky --velocity 1m/s --wave-speed 1000m/s {_PIPE} --closing-time 0.5s --pressure 6bar
    joukowsky --velocity 1m/s --wave-speed 1000m/s {_PIPE} --closing-time 20s
    thrust --pressure 16bar --diameter 300mm --angle 45deg --flow 100l/s
    test-volume {_PIPE} --pressure 5MPa
"""
_QUICK = "--duration", "10 s", "--time-step", "0.025 s"


class Answers(defaultdict):
    """The documents that each command or route gave."""

    def __init__(self):
        super().__init__(list)

    def command(self, words, *arguments):
        self[f"surgewatch {words}"].append(document := run_json(*words.split(), *arguments))
        return document

    def sections(self):
        return {f"answer of {asked}": shapes.of_values(*documents) for asked, documents in self.items()}


def of_calculator():
    answers = Answers()
    for name, *flags in map(shlex.split, _CALCULATIONS.strip().splitlines()):
        answers.command(f"calc {name}", *flags)
    return answers.sections()


def of_models(site):
    answers, model, devices = Answers(), site.folder / "model.toml", site.folder / "devices.toml"
    for path in (site.path, devices):
        answers.command("check", path)
    answers.command("steady", model)
    answers.command("simulate", model, "--scenario", "close:V1", "--record", "AV1", *_QUICK)
    traced = [word for name in ("MID", "P1", "AIR1", "ST1") for word in ("--record", name)]
    answers.command("simulate", devices, "--trip", "all", *traced, *_QUICK)
    answers.command("screen", model, "--uncertainty", *_QUICK)
    answers.command("screen", devices, *_QUICK)
    for question in ("", "--valve V1", "--valve V1 --opening", "--pump P2", "--vessel AV1"):
        answers.command("advise", model, *question.split())
    answers["surgewatch.simulate"].append(surgewatch.simulate(surgewatch.load_model(model), "TRIP"))
    answers["surgewatch.screen"].append(surgewatch.screen(surgewatch.load_model(model), duration="10 s", workers=1))
    site.plc.show({"PT1": 6.0})
    answers.command("browse", site.path)
    return answers.sections()


def of_history(site):
    """It goes on using the folder: another trip is imported, calibrated on and judged."""
    answers, at = Answers(), NOW - timedelta(minutes=30)

    def ask(words, *arguments):
        return answers.command(words, site.path, *arguments)

    ask("import", site.trip_log(at))
    ask("events")
    ask("calibrations list")
    site.run("calibrations rollback", "--to", 0)
    first, last = TRIP - timedelta(minutes=1), TRIP + timedelta(hours=7)
    ask("calibrate", "--apply", "--from", first.isoformat(), "--to", last.isoformat())
    for words in ("list", "status", "next", "compare"):
        ask(f"commission {words}")
    ask("commission report", "--output", site.folder / "protocol.html")
    ask("commission plan", "--scenario", "TRIP", "--scenario", "BLACKOUT")
    # A record without a surge is judged at once. The last command shows the keys that only a whole one has.
    ask("commission attach", "TRIP", site.trip_log(at + timedelta(seconds=20), last=-1), "--at", at.isoformat())
    ask("commission judge", "TRIP")
    ask("commission accept", "--test", 2)
    ask("commission report", "--scenario", "TRIP", "--at", TRIP.isoformat(), "--output", site.folder / "protocol.html")
    return answers.sections()


def wait_for_advice(client):
    """Until the round, its advice, its bands and the forecast are there."""

    def is_done():
        contingencies = client.get("/api/v1/contingencies").json()["contingencies"]
        at_risk = [contingency for contingency in contingencies if contingency["severity"] != "ok"]
        advised = at_risk and all(contingency["advice"] and contingency["uncertainty"] for contingency in at_risk)
        return advised and client.get("/readyz").is_success and "_forecast_pressure_" in client.get("/metrics").text

    wait_until(is_done, 120, 0.3, "advice, bands and a forecast")


def wait_for_alert(client, kind):
    """Returns its id."""

    def ids():
        return [alert["id"] for alert in client.get("/api/v1/alerts").json()["alerts"] if alert["kind"] == kind]

    return wait_until(ids, interval=0.3, what=f"an alert of the kind {kind}")[0]


def of_service(site):
    answers = Answers()
    inherited = set(stored.outbox_lines(site.folder / "data"))
    reports = site.folder / "data" / "reports"
    reports.mkdir(exist_ok=True)
    (reports / "earlier.html").write_text("<p>A report</p>")
    with site.service() as client:

        def ask(route, body=None, **values):
            method, path = route.split()
            query = {key: value for key, value in values.items() if f"{{{key}}}" not in path}
            response = client.request(method, path.format(**values), params=query, json=body)
            assert response.is_success, f"{route}: {response.status_code} {response.text}"
            is_json = "json" in response.headers["content-type"]
            answers[route].append(response.json() if is_json else response.text)
            return answers[route][-1]

        wait_for_advice(client)
        wait_until(
            lambda: all(ask("GET /api/v1/overview")["accuracy"][key] for key in ("events", "forecast")), interval=0.3
        )
        answers.clear()
        _ask_about_the_plant(ask)
        _act_on_an_alert(ask, wait_for_alert(client, "risk"))
        _arm_a_step(site, ask, answers)
        answers["a refused request"].append(client.get("/api/v1/contingency").json())
        metrics, description = ask("GET /metrics"), client.get("/openapi.json").json()
        ask("DELETE /api/v1/session")
        answers["POST /api/v1/session"].append(sign_in(client).json())
        wait_until(
            lambda: not any(output["backlog"] for output in client.get("/api/v1/health").json()["outputs"].values()),
            interval=0.3,
        )
    written = [line for line in site.receiver.lines if line not in inherited]
    answers["a webhook"] = site.receiver.notifications

    at = datetime.now(UTC) + timedelta(minutes=2)
    site.run("import", site.trip_log(at, last=0.8))
    site.clock.move_to(at + timedelta(minutes=2))
    answers.command("commission record", site.path, "TRIP")
    return answers.sections() | _routes(description) | _metrics(metrics) | _measurements(written)


def _ask_about_the_plant(ask):
    for path in ("/healthz", "/readyz"):
        ask(f"GET {path}")
    for path in ("overview", "contingencies", "site", "state", "forecast", "health", "network", "margins", "session"):
        ask(f"GET /api/v1/{path}")
    ask("GET /api/v1/reports")
    ask("GET /api/v1/reports/{name}", name="earlier.html")
    ask("GET /api/v1/trend", tag="PT1", hours=72)
    for event in ask("GET /api/v1/events")["events"]:
        ask("GET /api/v1/events/{id}", id=event["id"])
    for path in ("contingency", "wave", "margins"):
        ask(f"GET /api/v1/{path}", name="close:V1")
    ask("GET /api/v1/advice", vessel="AV1")
    ask("POST /api/v1/what-if", {"events": [{"kind": "pump_trip", "pumps": ["P2"]}], "duration": "10 s"})
    # Which wave is shown depends on the verdicts. This one separates the column, so that its findings have keys.
    slam = {"kind": "valve_move", "valve": "V1", "to": 0, "over": "1 s"}
    ask("POST /api/v1/what-if", {"events": [slam], "duration": "15 s"})


def _act_on_an_alert(ask, alert):
    ask("POST /api/v1/alerts/{id}/shelve", {"duration_s": 600, "reason": "A trial"}, id=alert)
    ask("POST /api/v1/alerts/{id}/unshelve", id=alert)
    ask("POST /api/v1/alerts/{id}/out-of-service", {"reason": "A trial"}, id=alert)
    ask("POST /api/v1/alerts/{id}/return-to-service", id=alert)
    ask("POST /api/v1/alerts/{id}/acknowledge", {"comment": "Seen"}, id=alert)
    ask("GET /api/v1/alerts")
    ask("GET /api/v1/alerts/audit")
    ask("GET /api/v1/alerts/performance", hours=72)


def _arm_a_step(site, ask, answers):
    """It is left armed."""
    test = ask("GET /api/v1/commissioning")["test"]
    step = next(step["step"] for step in test["steps"] if step["name"] == "TRIP")
    ask("GET /api/v1/commissioning/steps/{step}/traces", step=step)
    site.run("import", site.lead_in_log())
    ask("GET /api/v1/commissioning/steps/{step}/readiness", step=step)
    ask("POST /api/v1/commissioning/steps/{step}/arm", {"override": "A trial"}, step=step)
    ask("POST /api/v1/commissioning/cancel")
    answers.command("commission arm", site.path, step, "--override", "A trial")


def _routes(description):
    sections = {}
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            route, request = f"{method.upper()} {path}", {}
            for parameter in operation.get("parameters", ()):
                place = f"{parameter['in']} {parameter['name']}"
                request |= shapes.of_schema(parameter["schema"], description, written=True, place=place)
                request[place] |= {"required"} if parameter["required"] else set()
            if body := operation.get("requestBody"):
                schema = body["content"]["application/json"]["schema"]
                request |= shapes.of_schema(schema, description, written=True, place="body")
                request["body"] |= {"required"} if body.get("required") else set()
            sections[f"request {route}"] = request
            # A route may have gained a further media type, as a report has with PDF.
            content, *_ = operation["responses"]["200"]["content"].values()
            sections[f"description of {route}"] = shapes.of_schema(content["schema"], description, written=False)
    return sections


def _metrics(text):
    """The labels are one trait, since a further label would make other series of the same metric."""
    families = (family for family in text_string_to_metric_families(text) if family.name.startswith("surgewatch_"))
    return {
        "metrics": {
            sample.name: {f"{family.type} by {', '.join(sorted(sample.labels)) or 'nothing'}"}
            for family in families
            for sample in family.samples
        }
    }


def _measurements(lines):
    sections = defaultdict(dict)
    for line in lines:
        series, fields, _ = re.sub(r'"[^"]*"', '""', re.sub(r"\\.", "_", line)).split(" ")
        measurement, *tags = series.split(",")
        places = sections[f"InfluxDB measurement {measurement}"]
        places |= {tag.partition("=")[0]: {"tag"} for tag in tags}
        for name, _, value in (field.partition("=") for field in fields.split(",")):
            kind = {'"': "string", "e": "boolean", "i": "integer"}.get(value[-1], "float")
            places.setdefault(name, set()).add(kind)
    return sections
