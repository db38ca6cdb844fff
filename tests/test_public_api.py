import doctest
import json
from pathlib import Path

import pytest
from pytest import approx

import surgewatch
from systems import G, gravity_main_files, write_model

ROOT = Path(__file__).parents[1]
SHUT = {"kind": "valve_move", "valve": "V1", "to": 0}


@pytest.fixture
def path(tmp_path):
    return write_model(tmp_path, *gravity_main_files())


def test_the_manuals_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    outcome = doctest.testfile("docs/python.md", module_relative=False)
    assert outcome.attempted
    assert not outcome.failed


def test_a_scenario_as_a_dictionary_gives_joukowskys_rise(path):
    result = surgewatch.simulate(surgewatch.load_model(str(path)), {"events": [SHUT], "duration": "3 s"})
    assert result["nodes"]["N1"]["head_max_m"] == approx(150 + 1000 / G, abs=0.05)


def test_screen_returns_what_the_command_prints(path, cli):
    printed = json.loads(cli("screen", path, "--duration", "40 s", "--json").stdout)
    assert surgewatch.screen(surgewatch.load_model(path), duration="40 s") == printed


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("close:V2", 'there is no scenario "close:V2"'),
        ({"events": [SHUT | {"valve": "V2"}]}, r"events\[1\].valve: .*V2"),
        ({"duration": 60}, "duration: .*unit"),
    ],
)
def test_bad_scenario_is_named(path, scenario, message):
    with pytest.raises(surgewatch.InputError, match=message):
        surgewatch.simulate(surgewatch.load_model(path), scenario)
