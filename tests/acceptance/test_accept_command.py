import json

import pytest
from typer.testing import CliRunner

from advice_systems import LIGHT
from surgewatch.cli import build_app
from surgewatch.errors import InputError
from systems import SMOOTH, G, write_model

NETWORK = f"""[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 100|R2 0|[PIPES]|P1 R1 N1 1000 300 {SMOOTH}
    [VALVES]|V1 N1 R2 300 TCV {2 * G * 100}"""
SETTINGS = """[nodes.R1]\nelevation = "0 m"\n[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "16 bar"
    min_pressure = "-1 bar"\n[valves.V1]\nkind = "linear"\nclosing_time = "1 s"\n"""


def cli(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def site(tmp_path):
    write_model(tmp_path, NETWORK, SETTINGS)
    (tmp_path / "site.toml").write_text('model = "model.toml"\n')
    return tmp_path / "site.toml"


def test_a_risk_is_accepted_reviewed_and_withdrawn(site):
    def accepted():
        return json.loads(cli("screen", site, "--json").stdout)["contingencies"][0]["accepted"]

    def edit(old, new):
        model = site.with_name("model.toml")
        model.write_text(model.read_text().replace(old, new))

    assert accepted() is None and not (site.parent / "data").exists()
    assert "close:V1" in cli("accept", site, "--all", "--reason", "Known", "--by", "design office").stdout
    edit("[valves.V1]", "# The outlet\n[valves.V1]")
    found = accepted()
    assert (found["reason"], found["by"], found["review"], found["exceeded"]) == ("Known", "design office", None, [])
    # Joukowsky: 9.8 bar and 10 bar more, of 16.
    assert found["upper_margin_pa"] == pytest.approx(-3.8e5, abs=0.15e5)
    edit("16 bar", "15 bar")
    found = accepted()
    assert found["review"] == "the model has changed since" and "upper margin" in found["exceeded"][0]
    register = json.loads(cli("accept", site, "close:V1", "--withdraw", "--reason", "Cured", "--json").stdout)
    assert not register["accepted"] and [act["reason"] for act in register["history"]] == ["Cured", "Known"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--all"], "--reason: is required"),
        (["--reason", "x"], "name the risks"),
        (["--all", "--reason", "x", "--review-by", "2001-01-01"], "--review-by: must be after today"),
        (["close:V2", "--reason", "x"], 'did you mean "close:V1"'),
        (["close:V1", "--withdraw", "--reason", "x"], "has not been accepted"),
    ],
)
def test_what_cannot_be_accepted_is_refused(site, arguments, words):
    with pytest.raises(InputError, match=words):
        cli("accept", site, *arguments)


def test_a_pipe_keeps_what_was_accepted_for_it_when_the_model_gains_another(site):
    cli("accept", site, "--all", "--reason", "Known")
    stub = NETWORK.replace("N1 0 0", "N0 0 0|N1 0 0").replace("[PIPES]", f"[PIPES]|P0 R1 N0 100 100 {SMOOTH}")
    write_model(site.parent, stub, SETTINGS)
    assert json.loads(cli("screen", site, "--json").stdout)["contingencies"][0]["accepted"]["exceeded"] == []


def test_the_trip_of_the_only_pump_is_accepted_with_the_power_failure(site):
    network = f"""[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 0|R2 150|[PUMPS]|PU1 R1 N1 HEAD C
        [PIPES]|P1 N1 R2 600 300 {SMOOTH}|[CURVES]|C 50 150"""
    settings = '[nodes.R2]\nelevation = "0 m"\n[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "18 bar"\n'
    write_model(site.parent, network, f"{settings}[pumps.PU1]\n{LIGHT}")
    register = json.loads(cli("accept", site, "trip:PU1", "--reason", "Known", "--json").stdout)
    assert {each["name"] for each in register["accepted"]} == {"trip:PU1", "trip:all"}
