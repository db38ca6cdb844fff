"""Changed copies of a model file."""

import tomllib

import pytest

from surgewatch.errors import InputError
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.model_file.writing import TableChange, write_changed
from systems import rising_main_files, write_model

VESSEL = TableChange(
    "air_vessels", "AV 1.a", {"node": "N1", "volume": "2 m^3", "air_volume": "1 m^3"}, "Why it is here"
)
NOZZLE = TableChange("check_valves", "NRV", {"link": "PU1", "kind": "nozzle", "closing_delay": None})
SETTINGS = """
# From the survey of the route.
[pipes.P1]
profile = "survey/P1.csv"   # levelled

[check_valves.NRV]
link = "PU1"                # as built
closing_delay = "0.1 s"
"""


@pytest.fixture
def source(tmp_path):
    (tmp_path / "site" / "survey").mkdir(parents=True)
    (tmp_path / "site" / "survey" / "P1.csv").write_text("chainage [m],elevation [m]\n0,0\n400,7\n1000,0\n")
    return write_model(tmp_path / "site", *rising_main_files(SETTINGS))


def test_copy_loads_from_another_folder_with_its_comments(source, tmp_path):
    target = tmp_path / "out" / "deeper" / "copy.toml"
    write_changed(source, target, [VESSEL, NOZZLE], "A heading")
    model, text = load_model(target), target.read_text()
    assert model.pipes.profiles[0].y.max() == 7
    assert model.devices.air_vessels["AV 1.a"].volume == 2
    assert (model.devices.check_valves["NRV"].kind, model.devices.check_valves["NRV"].closing_delay) == ("nozzle", None)
    assert tomllib.loads(text)["network"] == "../../site/network.inp"
    for comment in ("# A heading", "# From the survey of the route.", "# levelled", "# as built", "# Why it is here"):
        assert comment in text


def test_without_changes_the_text_is_kept(source):
    write_changed(source, target := source.with_name("copy.toml"), [])
    assert target.read_text().strip() == source.read_text().strip()


@pytest.mark.parametrize(
    "first_line",
    [
        'air_vessels = { OLD = { node = "MID", volume = "1 m^3", air_volume = "0.5 m^3" } }',
        'air_vessels.OLD.node = "MID"\nair_vessels.OLD.volume = "1 m^3"\nair_vessels.OLD.air_volume = "0.5 m^3"',
        'air_vessels.OLD\N{NO-BREAK SPACE}= { node = "MID", volume = "1 m^3", air_volume = "0.5 m^3" }',
    ],
)
def test_other_ways_to_write_a_table(source, tmp_path, first_line):
    source.write_text(f"{first_line}\n{source.read_text()}", encoding="utf-16", newline="\r\n")
    write_changed(
        source, tmp_path / "copy.toml", [VESSEL, TableChange("air_vessels", "OLD", {"air_volume": "0.3 m^3"})]
    )
    vessels = load_model(tmp_path / "copy.toml").devices.air_vessels
    assert {name: vessel.air_volume for name, vessel in vessels.items()} == {"OLD": 0.3, "AV 1.a": 1}


def test_folder_behind_a_link(source, tmp_path):
    (tmp_path / "far" / "away").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "far" / "away")
    write_changed(source.with_name("network.inp"), tmp_path / "link" / "copy.toml", [VESSEL])
    assert list(load_model(tmp_path / "link" / "copy.toml").devices.air_vessels) == ["AV 1.a"]


def test_folder_that_cannot_be_made(source):
    with pytest.raises(InputError, match=r"copy\.toml: cannot be written"):
        write_changed(source, source / "copy.toml", [])


def test_the_copy_keeps_the_ratings_of_a_pipe_data_file(source, tmp_path):
    source.with_name("pipes.csv").write_text("pipe,material,PN\nP1,CI,6\n")
    source.write_text(f'pipe_data = "pipes.csv"\n{source.read_text()}')
    write_changed(source, target := tmp_path / "out" / "copy.toml", [VESSEL])
    assert load_model(target).pipes.max_pressure[0] == pytest.approx(6e5)


def test_a_new_key_stays_above_a_commented_table(source):
    source.write_text(
        f'{source.read_text()}\n[pumps.PU1]\n# speed = "1480 rpm"\n\n# [air_vessels.AV1]\n# node = "N1"\n'
    )
    write_changed(source, target := source.with_name("copy.toml"), [TableChange("pumps", "PU1", {"start_time": "5 s"})])
    assert '# speed = "1480 rpm"\nstart_time = "5 s"\n\n# [air_vessels.AV1]\n# node' in target.read_text()
