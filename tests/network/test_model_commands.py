import json
import re

import pytest

from surgewatch.cli.loading import open_model
from surgewatch.errors import InputError


def test_init_writes_files_that_pass_also_with_every_example_switched_on(cli, scheme, tmp_path):
    inp, out = tmp_path / "réseau 1.inp", tmp_path / "site"
    inp.write_text(scheme.replace("PU1", '"P\\ü.1 [a]*"'), encoding="utf-8")
    assert cli("init", inp, "--out", out).returncode == 0
    checked = json.loads(cli("check", out / "site.toml", "--json").stdout)
    assert checked["counts"]["pumps"] == 2
    assert "inertia" in {found["parameter"] for found in checked["assumptions"]}
    for path in out.iterdir():
        path.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", path.read_text("utf-8")), encoding="utf-8")
    assert list(open_model(out / "site.toml").scenarios) == ["power-cut"]
    edited = (out / "model.toml").read_bytes()
    again = cli("init", inp, "--out", out)
    assert (again.returncode, (out / "model.toml").read_bytes()) == (2, edited)


def test_steady_prints_json_alone_and_warns_beside_it(cli, scheme, tmp_path):
    (tmp_path / "a.inp").write_text(scheme.replace("MID  30", "MID  90"))
    done = cli("steady", tmp_path / "a.inp", "--json")
    document = json.loads(done.stdout)
    assert document["nodes"]["Z1"]["head_m"] == pytest.approx(42)
    assert document["links"]["P3"]["flow_m3_s"] == pytest.approx(0.008)
    assert document["impossible_nodes"] == ["MID"]
    assert "MID" in done.stderr


@pytest.mark.parametrize(
    ("tag", "cause"),
    [
        ('measures = "pressure", unit = "bar", element = "N-1"', 'the network has no node "N-1" (did you mean "N1"?)'),
        ('measures = "speed", element = "V1"', '"V1" is a valve, not a pump'),
        ('measures = "level", unit = "m", element = "N1"', '"N1" is a junction, not a tank or reservoir'),
        ('measures = "air_volume", unit = "l", element = "N1"', 'the model has no air vessel "N1"'),
    ],
)
def test_a_tag_must_fit_its_element(load, tmp_path, tag, cause):
    load()
    (tmp_path / "site.toml").write_text(f'model = "model.toml"\ntags.X = {{ {tag} }}')
    with pytest.raises(InputError) as raised:
        open_model(tmp_path / "site.toml")
    assert str(raised.value).endswith(f"site.toml: tags.X.element: {cause}")


@pytest.mark.parametrize(("encoding", "warned"), [("cp1250", True), ("utf-8", False)])
def test_check_names_tags_whose_spelling_rests_on_a_guessed_code_page(cli, load, tmp_path, encoding, warned):
    load()
    site = 'model = "model.toml"\ntags."Plzeň" = { measures = "pressure", unit = "bar", element = "N1" }'
    (tmp_path / "site.toml").write_bytes(site.encode(encoding))
    warnings = json.loads(cli("check", tmp_path / "site.toml", "--json").stdout)["warnings"]
    assert any('misspells "Plzeò"' in warning for warning in warnings) == warned
