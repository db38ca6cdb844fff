import doctest
import re
from pathlib import Path

import pytest

from surgewatch.cli.calculator import CALCULATIONS
from surgewatch.errors import InputError

MANUAL = Path(__file__).parents[2] / "docs" / "calculator.md"
EXAMPLES = re.findall(r"^\$ surgewatch calc ((?:.*\\\n)*.*)\n([^$`]*)", MANUAL.read_text("utf-8"), re.MULTILINE)
PIPE = "--length 1km --diameter 300mm"
LOSS = f"loss --flow 100l/s {PIPE}"
SYSTEM = "--static-head 25m --system-point '100 l/s: 30 m'"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"loss --flow 100 {PIPE}", "--flow: .*needs a unit"),
        (f"loss --flow 3bar {PIPE}", "--flow: .*cannot be converted"),
        (f"loss --flow -1l/s {PIPE}", "--flow: must be greater"),
        (f"loss --flow 1e200l/s {PIPE}", "--flow: .*too large"),
        ("loss --flow 1l/s --length 1m", "--diameter: is needed"),
        (f"{LOSS} --velocity 1m/s", "--velocity: cannot be given together with --flow"),
        (f"{LOSS} --roughness 2m", "--roughness: .*fill the bore"),
        (f"{LOSS} --formula halland", '--formula: .*did you mean "haaland"'),
        (f"{LOSS} --formula manning", "--coefficient: is needed"),
        (f"{LOSS} --formula moody --coefficient 120", "--coefficient: belongs to"),
        (f"{LOSS} --formula nikuradse --roughness 0mm", "--roughness: must be greater"),
        (f"{LOSS} --fitting elbow", "--fitting: .*did you mean"),
        (f"{LOSS} --fitting inlet:x", "--fitting: .*count"),
        (f"{LOSS} --then 5m", "--then: "),
        (f"{LOSS} --material wood", "--material: .*choose from"),
        (f"{LOSS} --units furlongs-ish", "--units: "),
        ("flow --head 1m --length 0m --diameter 1m", "--head: no flow"),
        ("water --temperature -5degC", "--temperature: .*0 to 250"),
        ("water --solids-fraction 20", '--solids-fraction: .*"20 %"'),
        (f"duty --curve '0 l/s: 30 m, 9 l/s: 31 m' {SYSTEM}", "--curve: .*must fall"),
        (f"duty --curve '100 l/s: 30 m' {SYSTEM} {PIPE}", "--system-point: .*one or the other"),
        ("drain --diameter 1m --level 1m --tank-diameter 0.5m", "--diameter: .*smaller"),
        ("drain --diameter 1cm --level 1m --final-level 2m --tank-area 1m2", "--final-level: "),
        ("weir --head 1m --angle 180deg", "--angle: "),
        ("wave-speed --material steel --air-fraction 1%", "--pressure: is needed"),
        ("thrust --pressure -2bar --diameter 1m", "--pressure: .*vacuum"),
        ("joukowsky --velocity 1m/s", "--wave-speed: is needed"),
        ("kv --flow 1l/s", "--pressure-drop: is needed"),
    ],
)
def test_bad_input_names_its_flag(calc, line, message):
    with pytest.raises(InputError, match=f"^{message}"):
        calc(line)


def test_bad_input_exits_with_2(cli):
    result = cli("calc", "orifice", "--diameter", "0 mm", "--head", "1 m", "--json")
    assert (result.returncode, result.stdout, result.stderr) == (2, "", "--diameter: must be greater than zero\n")


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("friction --reynolds 1e6 --relative-roughness 0 --formula blasius", "Reynolds number from 3000 to 200000"),
        ("friction --reynolds 1e5 --relative-roughness 0.01 --formula prandtl-karman", "smooth wall"),
        ("friction --reynolds 1e4 --relative-roughness 1e-4 --formula shifrinson", "rough wall"),
        ("friction --reynolds 1e6 --relative-roughness 2e-5 --formula altshul", "departs from Colebrook by -12 %"),
        ("friction --reynolds 3000 --relative-roughness 0", "laminar or turbulent"),
        ("friction --reynolds 500 --relative-roughness 0 --formula moody", "64/Re is used"),
        (f"{LOSS} --formula hazen-williams --coefficient 130 --temperature 90degC", "cool water"),
        ("weir --head 1cm --angle 90deg", "head in m from 0.05"),
        (f"duty --curve '100 l/s: 15 m' {SYSTEM}", "no flow"),
        (f"duty --curve '100 l/s: 30 m' --curve '50 l/s: 15 m' {SYSTEM}", "Pump 2 delivers nothing"),
        (f"duty --curve '0 l/s: 40 m, 50 l/s: 38 m' {SYSTEM}", "extrapolated"),
        ("suction --level -8m --loss 1m --required 3m", "will cavitate"),
        ("joukowsky --velocity 2m/s --wave-speed 1000m/s --pressure 5bar", "column parts"),
    ],
)
def test_a_formula_outside_its_range_says_so(calc, line, warning):
    assert warning in " ".join(calc(line)["warnings"])


def test_a_sound_case_has_no_remarks(calc):
    found = calc(f"{LOSS} --roughness 0.1mm --temperature 10degC")
    assert found["warnings"] == found["assumptions"] == []


@pytest.mark.parametrize(("line", "output"), EXAMPLES, ids=[line.split()[0] for line, _ in EXAMPLES])
def test_example_in_the_manual(calc_text, line, output):
    assert calc_text(line.replace("\\\n", "")).strip() == output.strip()


def test_the_manual_covers_every_calculation():
    assert {line.split()[0] for line, _ in EXAMPLES} == set(CALCULATIONS)


def test_python_in_the_manual():
    result = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed
