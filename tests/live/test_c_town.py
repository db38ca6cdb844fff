import csv
import shutil
import time
from pathlib import Path

import pytest

from live.harness import Logger, Process

CONFIG = Path(__file__).parents[2] / "config" / "c-town.toml"


def pumps_running(row):
    return {name[2:] for name, value in row.items() if name.startswith("S_PU") and float(value)}


def follows(service, row):
    state = service.api("state")
    return (
        state["current"]
        and {name for name, pump in state["pumps"].items() if pump["running"]} == pumps_running(row)
        and all(abs(tank["level_m"] - float(row[f"L_{name}"])) < 0.01 for name, tank in state["tanks"].items())
    )


def ranking(service, row):
    found = service.api("contingencies")
    margins = {
        contingency["name"]: contingency["margin_pa"]
        for contingency in found["contingencies"]
        # The short duration set here ends some runs early. Those are never ok, but they have a margin.
        if contingency["severity"] != "unknown" or "cut_short" in [each["kind"] for each in contingency["findings"]]
    }
    trips = {name[5:] for name in margins if name.startswith("trip:PU")}
    return found["waiting"] == 0 and trips == pumps_running(row) and margins


@pytest.mark.usefixtures("weekday_morning")
def test_the_state_and_the_ranking_follow_the_record(tmp_path, shared, broker):
    folder = shared / "telemetry" / "c-town"
    shutil.copyfile(folder / "CTOWN.INP", tmp_path / "CTOWN.INP")
    with (folder / "scada.csv").open(newline="") as file:
        record = list(csv.DictReader(file))
    # Pumps stop, the same ones run again at other levels, and a valve shuts.
    rows = [record[hour] for hour in (0, 8, 12, 20)]
    tables = CONFIG.read_text().replace("mqtt://127.0.0.1:1883", broker.url).partition('model = "CTOWN.INP"')[2]
    # Each row is sent once, so it has to stand until the next, however long this machine takes to screen it.
    screening = '[screening]\nduration = "10 s"\nstale_after = "4 h"'
    with Process(tmp_path, tables, screening, model="CTOWN.INP").launch() as service, Logger(broker) as logger:
        service.wait(lambda: service.metric("source_connected", source="scada"))
        rankings = []
        for row in rows:
            for name in list(row)[1:-1]:
                logger.send(f"c-town/{name}", {"time": time.time(), "value": float(row[name])})
            service.wait(lambda row=row: follows(service, row), f"the state of {row['DATETIME']}")
            rankings.append(service.wait(lambda row=row: ranking(service, row), timeout=400))
            assert service.api("state")["set_aside"] == []
        # Hours of the record within seconds look like a surge, and no pressure is fitted until that has passed.
        assert service.wait(lambda: service.api("state")["pressure_rmse_m"]) == pytest.approx(0, abs=3)
        assert (
            len({tuple(margins) for margins in rankings}) >= len({frozenset(pumps_running(row)) for row in rows}) >= 3
        )
        of_risks = "risk", "steady_limit", "forecast", "acceptance"
        others = [alert for alert in service.active() if alert["kind"] not in of_risks]
        assert [alert for alert in others if alert["kind"] != "simulation" or "10 s" not in alert["message"]] == []
