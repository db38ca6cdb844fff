import tomllib

import pytest
from asyncua import sync

import servers
import systems
from surgewatch.cli.tag_offers import offers
from surgewatch.site.tag_drafts import Offered, draft_tags
from surgewatch.site.templates import site_template

NETWORK = """[JUNCTIONS]|IN1 0 0|J1 0 0|J1_2 0 0|12 0 5|[RESERVOIRS]|WELL 5|[TANKS]|T1 50 3 0 5 10
    [PIPES]|P0 WELL IN1 10 300 130|P1 J1 J1_2 500 300 130|12 12 T1 500 300 130|[PUMPS]|PU1 IN1 J1 HEAD C
    [VALVES]|V1 J1_2 12 300 TCV 1|[CURVES]|C 80 52"""


@pytest.fixture(scope="module")
def model():
    return systems.build(NETWORK, '[names]\nT1 = "Hill Tower"')


@pytest.mark.parametrize(
    ("offered", "expected", "doubt"),
    [
        (Offered("J1", "kPa", [560]), ("pressure", "J1", "kPa"), ""),
        (Offered("PT_J1_2", "bar", [5.4]), ("pressure", "J1_2", "bar"), ""),
        (Offered("HillTower.Level", "m", [3]), ("level", "T1", "m"), ""),
        (Offered("Stn.PU_01.Run", "", [0, 1]), ("running", "PU1", None), ""),
        (Offered("PU1 suction pressure", "bar", [0.5]), ("pressure", "IN1", "bar"), ""),
        (Offered("V1_pos", "", [100, 40]), ("opening", "V1", "%"), ""),
        (Offered("PU1 pressure", "bar", [5.6]), ("pressure", "J1", "bar"), "downstream"),
        (Offered("F_PU1", "", [0, 0, 290]), ("flow", "PU1", "m^3/h"), "no unit"),
        (Offered("J1", "bar", [560]), ("pressure", "J1", "bar"), "fold"),
        (Offered("J1", "m", [56]), ("pressure", "J1", "m"), "nothing says"),
        (Offered("PT12", "bar", [5.3]), ("pressure", "12", "bar"), "own number"),
        (Offered("PU1_status", "", [2, 4]), ("running", "PU1", None), "bit or states"),
        (Offered("PU1_Hz", "Hz", [48]), ("speed", "PU1", None), "50 Hz"),
        (Offered("T1_level", "m", [53]), ("level", "T1", "m"), "above the top"),
        (Offered("J1_Flow", "l/s", [80]), ("demand", "J1", "l/s"), "belongs to a pipe"),
        (Offered("PU1_Auto_Status", "", [1]), ("running", "PU1", None), '"auto"'),
        (Offered("PU1_Not_Running", "", [0, 1]), ("running", "PU1", None), '"not"'),
        (Offered("PU1B_Run", "", [0, 1]), ("running", "PU1", None), '"b"'),
        (Offered("PU1_2_Run", "", [0, 1]), ("running", "PU1", None), '"2"'),
        (Offered("PU1 seal inlet pressure", "bar", [0.5]), ("pressure", "IN1", "bar"), '"seal"'),
        (Offered("T1_Level_Target", "m", [3]), ("level", "T1", "m"), '"target"'),
        (Offered("FT101_P1_PV", "l/s", [80]), ("flow", "P1", "l/s"), ""),
        (Offered("P1_Flow", "l/s", [-80, 0.1]), ("flow", "P1", "l/s"), "scale = -1"),
        (Offered("Run", "", [1], label="Works North PU1 Run"), ("running", "PU1", None), ""),
        (Offered("J1_pressure_SP", "bar", [5]), (None, None, None), "no measurement"),
        (Offered("PU1_motor", "A", [5]), (None, None, None), "no quantity"),
        (Offered("PT101", "bar", [5]), (None, None, None), "no id"),
    ],
)
def test_a_signal_is_matched_and_every_guess_is_marked(model, offered, expected, doubt):
    (draft,) = draft_tags(model, [offered])
    assert tuple(draft.keys.get(key) for key in ("measures", "element", "unit")) == expected
    assert [doubt in found for found in draft.doubts] == [True] * bool(doubt)


@pytest.mark.parametrize(("values", "is_far"), [([5, 5, 14, 15, 16], False), ([14, 15, 16], True)])
def test_a_demand_is_far_from_the_models_only_if_it_is_so_at_every_hour(model, values, is_far):
    (draft,) = draft_tags(model, [Offered("Node 12 demand", "l/s", values)])
    assert any("fold" in doubt for doubt in draft.doubts) == is_far


def test_the_plants_name_before_every_signal_raises_no_doubt(model):
    units = {"PU1.Run": "", "J1.Pressure": "bar", "T1.Level": "m", "P1.Flow": "l/s"}
    drafts = draft_tags(model, [Offered(f"Oakley.{name}", unit) for name, unit in units.items()])
    assert [(bool(draft.keys), draft.doubts) for draft in drafts] == [(True, ())] * 4


def test_a_name_stays_text_in_the_site_file(model):
    names = ['J1 "x"\n[http]', 'other"]\nlisten = 1']
    site = tomllib.loads(site_template(model, "m.toml", draft_tags(model, [Offered(name, "bar") for name in names])))
    assert list(site["tags"]) == names[:1] and "http" not in site and "listen" not in site


def test_a_servers_variables_are_joined_with_a_files_columns(model, tmp_path):
    (tmp_path / "log.csv").write_text("time,J1 [bar]\n2026-01-01 00:00,5.5\n2026-01-01 00:01,5.6\n")
    server, url = sync.Server(), f"opc.tcp://{servers.HOST}:{servers.free_port()}"
    server.set_endpoint(url)
    space = server.register_namespace("urn:plant")
    server.nodes.objects.add_variable(space, "j1", 5.5)
    server.nodes.objects.add_folder(space, "PU1").add_variable(space, "Running", True)
    with server:
        offered, sources = offers([url, str(tmp_path / "log.csv")], None, None)
    site = tomllib.loads(site_template(model, "m.toml", draft_tags(model, offered), sources))
    found = {name: (tag["measures"], tag["element"], tag["source"]) for name, tag in site["tags"].items()}
    assert found == {"J1": ("pressure", "J1", "plc"), "Running": ("running", "PU1", "plc")}
