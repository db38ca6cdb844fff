"""The files in deploy/, each before the checker of the program that reads it."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import servers

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def succeeds(name, *arguments):
    done = subprocess.run([servers.program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def unit(tmp_path):
    """systemd wants the program to exist."""
    path = tmp_path / "surgewatch.service"
    path.write_text((DEPLOY / "systemd" / path.name).read_text().replace("/opt/surgewatch", sys.prefix))
    return path


def test_systemd_understands_every_line(unit):
    assert unit.name not in succeeds("systemd-analyze", "verify", "--man=no", unit)


def test_the_unit_is_hardened(unit):
    assert "exposure level" in succeeds("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_rules_fire_when_they_should():
    assert "SUCCESS" in succeeds("promtool", "test", "rules", DEPLOY / "prometheus" / "rules_test.yml")


def test_every_rule_has_a_test_and_an_entry_in_the_runbook():
    names = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus" / "rules.yml").read_text())
    for path in (DEPLOY / "prometheus" / "rules_test.yml", ROOT / "docs" / "operations.md"):
        assert set(names) == set(re.findall(r"Surgewatch[A-Z]\w+", path.read_text()))


def test_the_heartbeat_does_not_go_to_the_operators():
    route = "config", "routes", "test", f"--config.file={DEPLOY / 'alertmanager' / 'alertmanager.yml'}"
    assert succeeds("amtool", *route, "alertname=SurgewatchHeartbeat").split()[0] == "heartbeat"
    assert succeeds("amtool", *route, "alertname=SurgewatchDown").split()[0] == "operators"


def test_compose_accepts_the_file():
    names = succeeds("docker-compose", "--file", DEPLOY / "compose.yaml", "--profile", "demo", "config", "--services")
    assert set(COMPOSE["services"]) <= set(names.split())


def test_ports_are_published_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
    assert "ports" not in COMPOSE["services"]["influxdb"]


def test_every_mount_exists():
    for service in COMPOSE["services"].values():
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()


def test_secrets_are_made_once_and_differ(tmp_path):
    script = shutil.copy(DEPLOY / "make-secrets.sh", tmp_path)

    def make():
        subprocess.run([script], check=True, capture_output=True)
        return [(tmp_path / secret["file"]).read_text() for secret in COMPOSE["secrets"].values()]

    first = make()
    assert make() == first
    assert len({secret for secret in first if len(secret) == 40}) == len(COMPOSE["secrets"])
    assert (tmp_path / "secrets").stat().st_mode & 0o077 == 0
