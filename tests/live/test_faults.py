"""Each fault gets a clear alert or refusal."""

import signal
import threading
import time
from datetime import UTC, datetime

import numpy as np
import pytest
import time_machine

import servers
import systems
from live.harness import AMPLE, QUICK_ALARMS, Client, Logger, Process, in_this_process, source, tag, write_model
from surgewatch.cli.commands import calibrate, check
from surgewatch.errors import InputError
from surgewatch.estimation.estimator import Estimator
from surgewatch.history.store import Store
from surgewatch.live import service, tag_timing
from surgewatch.live.jobs import maintenance
from surgewatch.live.jobs.runner import Job
from surgewatch.site.file import load_site
from surgewatch.site.samples import Samples


def pump_site(kind, folder, broker, *tables):
    return kind(folder, source("loggers", broker.url), QUICK_ALARMS, tag("RUN", "loggers", "running", "PU1"), *tables)


def reload_with(running, text):
    running.path.write_text(text)
    running.signal(signal.SIGHUP)


def test_a_reload_takes_effect_or_keeps_the_old_configuration(tmp_path, broker):
    write_model(tmp_path, AMPLE)
    with pump_site(Process, tmp_path, broker).launch() as running, Logger(broker, RUN=1):
        running.wait_status("safe")
        good = running.path.read_text()

        reload_with(running, good.replace('"PU1"', '"PU9"'))
        alert = running.wait_alert("service", "tags.RUN.element")
        assert "the configuration from before is still in use" in alert["message"]
        assert running.status() == "safe"

        reload_with(running, good.replace(f":{running.port}", f":{broker.port}"))
        running.wait_alert("service", "cannot listen")
        running.wait_status("safe")

        write_model(tmp_path)
        reload_with(running, good)
        running.wait_status("at_risk")
        running.wait_no_alert("service")
        assert running.end(signal.SIGTERM) == 0


def test_a_second_instance_and_a_damaged_store_are_refused(tmp_path):
    write_model(tmp_path)
    with Process(tmp_path).launch() as first:
        first.wait(lambda: first.code("/healthz") == 200)
        second = Process(tmp_path)
        assert second.launch().end() == 1
        assert "is in use by a running surgewatch" in second.log()
        assert first.code("/healthz") == 200
        assert first.end(signal.SIGINT) == 0
    for name in ("samples.sqlite", "alarms.sqlite"):
        path = tmp_path / "data" / name
        sound = path.read_bytes()
        path.write_bytes(b"\xff" * 100 + sound[100:])
        assert first.launch().end() == 1
        assert f"{name}: is damaged; restore a backup" in first.log()
        path.write_bytes(sound)
    assert "Traceback" not in first.log()


@pytest.mark.parametrize(
    ("table", "place"),
    [
        (tag("a/#/b", "loggers", "running", "PU1").replace("[tags.a/#/b]", "[tags.BAD]"), "tags.BAD.address"),
        ('certificate_file = "none.pem"\nkey_file = "none.key"', "http.certificate_file"),
        (tag("LEVEL", "loggers", "level", "N1", "m"), "tags.LEVEL.element"),
    ],
    ids=["topic", "certificate", "element"],
)
def test_check_refuses_what_run_would(tmp_path, table, place):
    write_model(tmp_path)
    site = Client(tmp_path, table, source("loggers", f"mqtt://{servers.HOST}:{servers.free_port()}"))
    with pytest.raises(InputError) as refusal:
        check.command(site.path)
    assert (refusal.value.file, refusal.value.place) == (site.path, place)
    assert not (tmp_path / "data").exists()


def test_a_valve_may_have_a_status_tag(tmp_path, broker):
    systems.write_model(tmp_path, *systems.gravity_main_files())
    client = Client(tmp_path, source("loggers", broker.url), tag("OPEN", "loggers", "running", "V1"))
    with in_this_process(client), Logger(broker, OPEN=0):
        assert client.wait_status("safe")["contingencies"] == []


def test_clocks_and_hung_jobs(tmp_path, broker, monkeypatch):
    write_model(tmp_path, AMPLE)
    monkeypatch.setattr(tag_timing, "CLOCK_PATIENCE", 1.0)
    monkeypatch.setattr(maintenance, "FIRST_EXPIRY", 0.0)
    monkeypatch.setattr(maintenance, "Job", lambda name, step, every, *wake: Job(name, step, min(every, 0.5), *wake))
    expiries, maintain = [], Store.maintain
    monkeypatch.setattr(Store, "maintain", lambda *given, expire: expiries.append(expire) or maintain(*given))
    client = pump_site(Client, tmp_path, broker)
    with in_this_process(client), Logger(broker, RUN=1) as logger:
        client.wait_status("safe")

        logger.clock_error = 3600.0
        client.wait_alert("clock", "1:00:00 ahead of this machine's clock")
        assert client.status() == "unknown"
        logger.clock_error = 0.0
        client.wait_no_alert()
        client.wait_status("safe")

        release, estimate = threading.Event(), Estimator.estimate
        with monkeypatch.context() as patch:
            patch.setattr(service, "HUNG_AFTER", 1.0)
            patch.setattr(Estimator, "estimate", lambda *given, **keys: release.wait(90) and estimate(*given, **keys))
            client.wait_alert("stale_state", "stopped following the plant")
            assert (client.code("/healthz"), client.code("/readyz"), client.status()) == (503, 503, "unknown")
            release.set()
        client.wait_status("safe")
        assert client.code("/healthz") == 200

        assert all(expiries)
        with time_machine.travel(time.time() - 7200):
            assert client.wait_alert("clock_step", "7200 s back")["latched"]
            client.wait(lambda: not expiries[-1], "retention to pause")
            logger.values["RUN"] = 0
            client.wait(lambda: [each["name"] for each in client.wait_status("safe")["contingencies"]] == ["start:PU1"])


def test_a_lost_cluster_is_an_alert_and_screening_goes_on(tmp_path, broker, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("surgewatch.risk.cluster.ANSWER_SECONDS", 2.0)
    write_model(tmp_path)
    options = {"host": servers.HOST, "protocol": "tcp://", "dashboard_address": f"{servers.HOST}:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        client = pump_site(Client, tmp_path, broker, f'[screening]\nscheduler = "{cluster.scheduler_address}"')
        with in_this_process(client), Logger(broker, RUN=1) as logger:
            client.wait_status("at_risk")
            logger.values["RUN"] = 0
            client.wait_status("safe")
            assert not client.active("service")
            cluster.close()
            logger.values["RUN"] = 1
            client.wait_alert("service", "is lost")
            client.wait_status("at_risk")


def head_after_pipe(flow, coefficient):
    return 60 - 10.667 * 2000 * (flow / coefficient) ** 1.852 / 0.25**4.871  # Hazen-Williams


def store_three_days(client, coefficient, **offsets):
    hours = np.arange(-72, 0)
    times, flows = (int(time.time()) + hours * 3600) * 10**6, 0.04 + 0.02 * np.sin(hours / 24 * 2 * np.pi)
    with Store(load_site(client.path)) as store:
        good = np.zeros(len(hours), np.uint8)
        heads = head_after_pipe(flows, coefficient)
        store.append([Samples("Q", times, flows, good)])
        store.append([Samples(name, times, heads + offset, good) for name, offset in offsets.items()])


@pytest.mark.usefixtures("weekday_morning")
def test_a_calibration_that_the_command_accepts_is_taken_up(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(maintenance, "Job", lambda name, step, every, *wake: Job(name, step, every / 10, *wake))
    network = "[JUNCTIONS]|N1 0 50|[RESERVOIRS]|R1 60|[PIPES]|P1 R1 N1 2000 250 140"
    systems.write_model(tmp_path, network, '[nodes.R1]\nelevation = "0 m"')
    tags = tag("Q", "loggers", "demand", "N1", "m^3/s"), tag("H", "loggers", "head", "N1", "m")
    client = Client(tmp_path, source("loggers", broker.url), *tags)
    store_three_days(client, 100, H=0)
    with in_this_process(client), Logger(broker, Q=0.05, H=head_after_pipe(0.05, 100)):
        assert client.wait(lambda: client.metric("model_rmse_meters")) > 3
        calibrate.command(client.path, apply=True)
        client.wait(lambda: client.metric("calibration_version") == 1)
        client.wait(lambda: client.metric("model_rmse_meters") < 0.3)


@pytest.mark.usefixtures("weekday_morning")
def test_a_scheduled_calibration_that_absorbs_an_offset_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(maintenance, "FIRST_CALIBRATION", 0.0)
    network = "[JUNCTIONS]|N1 0 50|[RESERVOIRS]|R1 60|[PIPES]|P1 R1 N1 2000 250 140"
    systems.write_model(tmp_path, network, '[nodes.R1]\nelevation = "0 m"')
    offsets = {"H1": 0, "H2": 0, "H3": 0, "H4": -6}
    tags = [f'{name} = {{measures = "head", element = "N1", unit = "m"}}' for name in offsets]
    client = Client(tmp_path, '[tags]\nQ = {measures = "demand", element = "N1", unit = "m^3/s"}', *tags)
    store_three_days(client, 140, **offsets)
    with in_this_process(client):
        assert client.wait_alert("calibration", "H4 is taken to read 6.0 m too low")["latched"]
        client.wait(lambda: client.metric("calibration_version") == 1)


def test_a_pump_that_starts_tonight_is_a_forecast_alert(tmp_path, broker):
    pipes = '[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "18 bar"\n'
    network, settings = systems.rising_main_files(pipes, pump='inertia = "0.01 kg m^2"\nstart_time = "60 s"')
    controls = "|[CONTROLS]|LINK PU1 OPEN AT CLOCKTIME 10 PM|LINK PU1 CLOSED AT CLOCKTIME 4 AM"
    systems.write_model(tmp_path, network + controls, settings)
    client = pump_site(Client, tmp_path, broker)
    afternoon = datetime(2027, 1, 12, 15, 40, tzinfo=UTC)
    with time_machine.travel(afternoon), in_this_process(client), Logger(broker, RUN=0):
        alert = client.wait_alert("forecast")
        assert alert["message"].startswith("From about 22:00 this will be unsafe.")
        assert (alert["severity"], client.status()) == ("warning", "safe")
