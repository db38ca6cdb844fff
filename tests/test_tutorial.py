"""The commands of docs/tutorial.md, as it prints them. Only the ports differ, and the replay begins more densely."""

import re
import shlex
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest
from typer.testing import CliRunner

import forked
from servers import free_port, wait_until
from surgewatch.cli import build_app

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.usefixtures("weekday_morning")
def test_the_tutorial_leads_to_a_study_a_calibration_and_an_alarm(tmp_path, monkeypatch):
    pytest.importorskip("amqtt")
    shutil.copytree(DOCS / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    text, port, said = (DOCS / "tutorial.md").read_text().replace(":1883", f":{free_port()}"), free_port(), {}

    def overview():
        with suppress(httpx.TransportError):
            found = client.get(f"http://127.0.0.1:{port}/api/v1/overview").json()
            if (reason := found["reason"]) != said.get("page"):
                said["page"] = reason
                print(reason)  # A failure then shows what the banner said.
            return found

    def alarms(found):
        return [alert["message"] for alert in found["alerts"] if alert["kind"] == "risk" and alert["active"]]

    with ExitStack() as running, httpx.Client(trust_env=False, timeout=60) as client:
        for line in re.findall(r"^surgewatch (.*)$", text, re.MULTILINE):
            words = shlex.split(line)
            if words[0] == "plant":
                # The service joins after the first row, and would wait 45 s for the second.
                header, first, *rest = Path("scada.csv").read_text().splitlines()
                repeated = [first.replace(" 00:00", f" 00:{minute:02}") for minute in range(30)]
                Path("scada.csv").write_text("\n".join([header, *repeated, *rest]))
            if words[0] in ("plant", "run"):
                log = tmp_path / f"{words[0]}.log"
                process = forked.start(words, log, log)
                running.callback(lambda log=log: print(log.read_text()))
                running.callback(process.join)
                running.callback(process.terminate)
            else:
                done = CliRunner().invoke(build_app(), words, catch_exceptions=False)
                assert done.exit_code == 0, done.output
                said[words[0]] = done.stdout
            if words[0] == "init":
                site, model = Path("site.toml"), Path("model.toml")
                site.write_text(f'{site.read_text()}[http]\nlisten = "127.0.0.1:{port}"\n')
                model.write_text(re.sub(r"\[names\].*", '[names]\nPU1 = "Well pump"', model.read_text()))
            if words[0] == "run":
                (alarm, *_) = wait_until(lambda: (found := overview()) and alarms(found), timeout=400, interval=0.5)
        quiet = wait_until(lambda: (found := overview()) and not found["needs_action"] and found, interval=0.5)
    assert "6 of 7 signals were matched, 0 of them" in said["init"]
    # The record was made with a coefficient of 115, and the .inp has 135.
    assert float(re.search(r"P1, P2 +([\d.]+)", said["calibrate"])[1]) == pytest.approx(115 / 135, abs=0.01)
    assert "is now in force" in said["calibrate"] and quiet["status"] == "at_risk"
    for sentences in (alarm, quiet["reason"], said["study"], said["accept"], Path("study/study.html").read_text()):
        assert "Well pump (PU1)" in " ".join(sentences.split())
