"""Pipe data in bulk, and plain names."""

import pytest

from surgewatch.core.plain_names import PlainNames
from surgewatch.errors import InputError
from surgewatch.network.model_file.loading import load_model
from systems import write_model

NETWORK = """[JUNCTIONS]|7 0 1|J2 0 1|J3 0 1|[RESERVOIRS]|R1 50|[PIPES]|7 R1 7 100 300 100 0 Open {remark}
    P2 7 J2 100 300 100|P3 J2 J3 100 300 100|[TAGS]|{tags}"""


def load(folder, settings="", rows=None, remark="", tags=""):
    if rows is not None:
        (folder / "pipes.csv").write_text(rows)
        settings = f'pipe_data = "pipes.csv"\n{settings}'
    write_model(folder, NETWORK.format(remark=remark, tags=tags), "")
    (folder / "model.toml").write_text(f'network = "{next(folder.glob("*.inp")).name}"\n{settings}')
    return load_model(folder / "model.toml")


@pytest.mark.parametrize(
    "rows",
    [
        "pipe,material,rating [bar],wall_thickness [mm]\n7,PE100,10,20\nP2,DI,16,7.5\nP3,,,\n",
        "Export\nFID;Pipe ID;MAT;PN;Wall (mm);SDR\n1;007;HDPE;10;;17\n2;p2;Ductile;16;7,5;\n3;P3;UNK;0;0;\n4;X;AC",
        "Pipe No,ID (mm),Label,Mat,PN rating,Wall mm\n1,300,7,PE,10,20\n7,300,P2,DI,16,7.5\n3,300,P3,,,\n",
        "pipe,material,rating barg,wall mm\n7,PE,10,20\nP2,DI,16,7.5\n",
        "id\trating\tmaterial\tthickness\n7.0\tPN 10\tpe\t2 cm\nP2\t1600 kPa\tDI\t7.5 mm\n",
    ],
)
def test_a_csv_file_gives_what_the_same_tables_would(tmp_path, rows):
    tables = """[pipes.7]\nmaterial = "PE"\nrating = "10 bar"\nwall_thickness = "20 mm"
        [pipes.P2]\nmaterial = "ductile iron"\nrating = "16 bar"\nwall_thickness = "7.5 mm"\n"""
    usual = '[pipes."*"]\nwave_speed = "900 m/s"\nmax_pressure = "30 bar"\n'
    expected, found = load(tmp_path, usual + tables).pipes, load(tmp_path, usual, rows).pipes
    assert found.max_pressure == pytest.approx([15e5, 19.2e5, 30e5])
    assert found.wave_speed == pytest.approx(expected.wave_speed) and found.material == expected.material


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("pipe,rating\nP2,16\n", 'line 2, rating: "16" needs a unit'),
        ("pipe,wall [m]\nP2,8\n", "line 2, wall_thickness: 8000 mm cannot be the wall"),
        ("pipe,material\nP2,Steal\n", 'line 2, material: .*did you mean "steel"'),
        ("pipe,material\nP2,PE\nP2,DI\n", "line 3: .*other values in line 2"),
        ("pipe,material\nX1,PE\n", 'no cell of the column "pipe"'),
        ("pipe,class\nP2,SDR11\n", "belongs in the column sdr"),
        ("pipe,PN\nP2,1600\n", "line 2, rating: 1600 bar cannot be"),
        ("Pipe No,Model ID,PN\n7,P2,16\n", '"Pipe No" and "Model ID" name different pipes'),
        ("pipe,id,Nenndruck\nP2,1,16\n", "needs a column material"),
        ("a,b\n1,2\n", "needs a header"),
    ],
)
def test_a_faulty_csv_file_is_refused_with_its_place(tmp_path, rows, words):
    with pytest.raises(InputError, match=rf"pipes\.csv: .*{words}"):
        load(tmp_path, rows=rows)


def test_a_rating_under_an_unknown_heading_is_said_to_be_passed_over(tmp_path):
    model = load(tmp_path, rows="pipe,material,Nenndruck\nP2,DI,6\n")
    assert any('"Nenndruck"' in each.message for each in model.assumptions)


@pytest.mark.parametrize("remark", [";to be replaced: DI, PN25", ";proposed; PN25", ";PN 25/10", ";PN 4711"])
def test_a_remark_that_is_not_the_pipes_rating_gives_none(tmp_path, remark):
    assert load(tmp_path, remark=remark).pipes.max_pressure[0] == pytest.approx(12e5)


def test_a_table_that_is_pasted_a_second_time_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match="move these lines into the earlier table"):
        load(tmp_path, '[pipes."*"]\n[names]\n[pipes."*"]\nrating = "16 bar"')


def test_a_station_is_not_given_the_name_of_one_of_its_pumps():
    names = PlainNames(links={"PU1": "Duty pump"})
    assert names.say(names.say("A failure at station PU1.")) == "A failure at the station of Duty pump (PU1)."


def test_numbered_elements_are_named_in_a_list_too():
    names = PlainNames(links={"10": "Lake", "335": "River"})
    assert names.say("Pumps 9, 10 and 335 trip.") == "Pumps 9, Lake (10) and River (335) trip."
    assert names.say(names.say("Pumps 10 and 335.")) == "Pumps Lake (10) and River (335)."
    assert names.say("Pump 9, 10 m up.") == "Pump 9, 10 m up."


def test_the_inps_remarks_fill_gaps_unless_the_model_says_otherwise(tmp_path):
    def materials(settings):
        return load(
            tmp_path, settings, remark=";main; cast iron ;1910, PN6", tags="LINK P2 PVC_PN16|LINK P3 Steel Road"
        )

    model = materials("")
    assert model.pipes.material == ("cast iron", "PVC", "")
    assert model.pipes.max_pressure == pytest.approx([6e5, 25.6e5, 12e5])
    assert {"7", "P2"} == {
        name for each in model.assumptions if each.parameter == "pipes_from_inp" for name in each.elements
    }
    stated = '[pipes."*"]\nwave_speed = "900 m/s"\nrating = "20 bar"'
    assert materials(stated).pipes.material == materials("pipes_from_inp = false").pipes.material == ("", "", "")
    assert materials(f"pipes_from_inp = true\n{stated}").pipes.max_pressure == pytest.approx([6e5, 25.6e5, 24e5])


def test_a_plain_name_goes_only_where_its_element_is_meant(tmp_path):
    names = load(tmp_path, '[names]\n"node 7" = "Hill Top"\nP2 = "J2 Road pipe"\nJ2 = "School"').network.names
    said = names.say("Pipe P2 has 7 bar at node 7 and in pipe 7, near J2, J22 and `trip:P2`.")
    assert (
        said == "J2 Road pipe (P2) has 7 bar at node Hill Top (7) and in pipe 7, near School (J2), J22 and `trip:P2`."
    )
    assert names.say(said) == said
    assert names.in_json({"node": "J2", "notes": ["At J2."]}) == {"node": "J2", "notes": ["At School (J2)."]}
    for table, words in (('7 = "A"', 'write "node 7" or "link 7"'), ('J9 = "A"', 'no "J9"'), ('J2 = " "', "printable")):
        with pytest.raises(InputError, match=words):
            load(tmp_path, f"[names]\n{table}")
