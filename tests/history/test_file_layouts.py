"""The layouts of other programs. The files are written for these tests, after documentation or public samples."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from history.analysed_site import MAIN
from history.stores import START, pressure, rows
from surgewatch.errors import InputError
from surgewatch.history.importing import LogOptions, load_log
from surgewatch.history.importing.preview import preview
from surgewatch.network.model_file.loading import load_model
from surgewatch.site.tags import Tag

TAGS = {"PT1": pressure(), "PT2": Tag(measures="pressure", element="N2", unit="bar")}
TAGS["RUN"] = Tag(measures="running", element="PU1")
ATMOSPHERE, METRE = 1.01325, 0.0980665
BOTH = [(0, 4.25, 0), (1, 5.5, 0)]
DAY = "2024-03-15T00:00:00Z,2024-03-16T00:00:00Z"

INFLUX = f"""#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,point
,,0,{DAY},2024-03-15T10:00:00Z,425,p_kPa,water,PT1
,,0,{DAY},2024-03-15T10:00:01Z,550,p_kPa,water,PT1

#group,false,false,true,true,true,true,false,false
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,string,string,dateTime:RFC3339,boolean
#default,_result,,,,,,,
,result,table,_start,_stop,_field,_measurement,_time,_value
,,1,{DAY},RUN,pumps,2024-03-15T10:00:00Z,true
"""
OWN_INFLUX = f""",result,table,_start,_stop,_time,_value,_field,_measurement,element,measures,site,tag
,_result,0,{DAY},2024-03-15T10:00:00Z,true,good,telemetry,N1,pressure,Hill,PT1
,_result,1,{DAY},2024-03-15T10:00:00Z,425000,value,telemetry,N1,pressure,Hill,PT1
,_result,1,{DAY},2024-03-15T10:00:01Z,550000,value,telemetry,N1,pressure,Hill,PT1
"""
WINCC = """"VarName";"TimeString";"VarValue";"Validity";"Time_ms"
"PT1";"15.03.2024 10:00:00";4,25;1;45366416666,6667
"$RT_OFF$";"15.03.2024 10:00:00";0;2;45366416668,0
"PT1";"15.03.2024 10:00:01";5,5;1;45366416678,2407
"$RT_COUNT$";4;;;;
"""
IGNITION = """tagid,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp
7,NULL,4.25,NULL,NULL,192,1710496800000
9,1,NULL,NULL,NULL,192,1710496800000
7,NULL,5.5,NULL,NULL,192,1710496801000
7,NULL,7,NULL,NULL,500,1710496802000
"""
HOBO = """\ufeff"Plot Title: Hydrant 12"
"#","Date Time, GMT-07:00","Abs Pres, kPa (LGR S/N: 5, SEN S/N: 5)","Temp, °C (LGR S/N: 5, SEN S/N: 5)","Stopped (LGR S/N: 5)"
1,03/15/24 03:00:00 AM,526.325,9.1,
2,03/15/24 03:00:01 AM,651.325,9.1,
3,03/15/24 03:00:02 AM,,,Logged
"""  # noqa: E501
DIVER = """Data file for DataLogger.
==========================================
COMP.STATUS: {status}
DATE       : 20/03/2024
[Logger settings]
  Instrument number       =     UTC+1
  Location                =PT1
  Number of channels      =2
[Channel 1]
  Identification          =PRESSURE
  Reference level         =400.000   cm
  Range                   =10000.000   cm
[Channel 2]
  Identification          =TEMPERATURE
  Range                   =100.000   °C

{data}
END OF DATA FILE OF DATALOGGER FOR WINDOWS
"""
MON = "[Data]\n2\n2024/03/15 11:00:00.0     5000.000      9.100\n2024/03/15 11:00:01.0                   9.100"
LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2024/03/15\nTime\t10:59:58.1\n***End_of_Header***\t\n"


def segment(time, x0, lines, unit="bar", step="1.000000"):
    keys = {"Channels": 1, "Date": "2024/03/15", "Time": time, "Y_Unit_Label": unit, "X0": x0, "Delta_X": step}
    header = "".join(f"{key}\t{value}\t\n" for key, value in keys.items())
    return f"\t\n{header}***End_of_Header***\t\t\nX_Value\tPT1\tComment\n{lines}"


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "log.txt").write_text(text, encoding="utf-8")
        return {tag: rows(found) for tag, found in load_log(tmp_path / "log.txt", TAGS, LogOptions(**options)).items()}

    return load


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (OWN_INFLUX, {}),
        (
            f",result,table,_start,_stop,_time,PT1\n,,0,{DAY},2024-03-15T10:00:00Z,4.25\n,,0,{DAY},2024-03-15T10:00:01Z,5.5\n",
            {},
        ),
        ("name,tags,time,value\np,point=PT1,1710496800000000000,4.25\np,point=PT1,1710496801000000000,5.5\n", {}),
        ('sep=,\n"Time","PT1"\n2024-03-15 10:00:00,425 kPa\n2024-03-15 10:00:01,0.55 MPa\n', {}),
        (
            '"Time","p {a=""1"", tag=""PT1""}","temp {tag=""PT2""}"\n1710496800000,4.25,9\n1710496801000,5.5,9\n',
            {},
        ),
        ("Series;Time;Value\nPT1.mean;2024-03-15T10:00:00.000Z;4.25\nPT1.mean;2024-03-15T10:00:01.000Z;5.5\n", {}),
        (WINCC, {}),
        (WINCC + WINCC, {}),
        (
            "path,value,quality,timestamp\n[default]Hill/PT1,4.25,192,1710496800000\n[default]Hill/PT1,5.5,192,1710496801000\n",
            {},
        ),
        ("Data Source,Time,Value\n\\\\PI\\PT1,15-Mar-24 10:00:00,4.25\n\\\\PI\\PT1,15-Mar-24 10:00:01,5.5\n", {}),
        (HOBO, {"tag": "PT1"}),
        (HOBO, {"map": {"Abs Pres": "PT1"}}),
        (HOBO.replace("SEN S/N: 5)", "SEN S/N: 5, LBL: PT1)"), {}),
        (
            LABVIEW + segment("11:00:00.0000001", "0.0E+0", "0.000000\t4.25\n1.000000\t5.5\tvalve\n"),
            {"timezone": ZoneInfo("Europe/Rome")},
        ),
        (LABVIEW + segment("10:00:00,0", "0,0E+0", "\t425,000\n\t550,000\n", "kPa", "1,000000"), {}),
        (LABVIEW + segment("10:00:00", "0", "\t4.25\n") + segment("10:00:01", "0", "\t550\n", "kPa"), {}),
        (LABVIEW + segment("10:00:00", "0", "0\t4.25\n") + segment("10:00:01", "1", "1\t5.5\n"), {}),
        (LABVIEW + segment("08:00:00", "0", "0\t4.25\n") + segment("08:00:01", "0", "0\t5.5\n"), {"start": START}),
        (LABVIEW + segment("10:00:00", "3793341600", "3793341600.0\t4.25\n3793341601.0\t5.5\n"), {}),
    ],
)
def test_one_pressure(load, text, options):
    assert load(text, **options) == {"PT1": BOTH}


def test_influxdb_tables_each_with_its_own_columns(load):
    assert load(INFLUX) == load(INFLUX.replace(",", ", ")) == {"PT1": BOTH, "RUN": [(0, 1, 0)]}
    with pytest.raises(InputError, match="would both go to PT1"):
        load(INFLUX.replace("550,p_kPa,water,PT1", "550,p_kPa,water,B").replace(",PT1", ",A"), map={"p_kPa": "PT1"})


def test_wincc_values_within_one_second(load):
    lines = "".join(f'"PT1";"15.03.2024 10:00:00";{n};1;{45366416666.6667 + n / 0.3456:.4f}\n' for n in range(4))
    assert load(WINCC.partition("\n")[0] + "\n" + lines)["PT1"] == [(n / 4, n, 0) for n in range(4)]


def test_ignition(load):
    assert load(IGNITION, map={"7": "PT1", "9": "RUN"}) == {"PT1": [*BOTH, (2, 7, 2)], "RUN": [(0, 1, 0)]}


def test_pi_states_and_flags(load):
    cells = ("4.25,False", "Unit Down,False", "Arc Off-line,False", "5.5,True")
    text = "Tag,Timestamp,Value,Questionable\n" + "".join(
        f"PT1,15-Mar-24 10:00:0{n},{c}\n" for n, c in enumerate(cells)
    )
    np.testing.assert_equal(load(text)["PT1"], [(0, 4.25, 0), (1, np.nan, 2), (2, np.nan, 2), (3, 5.5, 1)])


def test_labview_channels_with_their_own_times(load):
    keys = "Date\t2024/03/15\t\t2024/03/15\nTime\t10:00:00\t\t10:00:02\nY_Unit_Label\tVolts\t\tkPa\nX0\t0\t\t0\n"
    text = f"{LABVIEW}{keys}***End_of_Header***\t\nX_Value\tPT1\tX_Value\tPT2\tComment\n0\t4\t0\t200\n1\t5\t0.5\t300\n"
    assert load(text, unit={"PT1": "bar"}) == {"PT1": [(0, 4, 0), (1, 5, 0)], "PT2": [(2, 2, 0), (2.5, 3, 0)]}
    with pytest.raises(InputError, match=r"Volts.*--unit"):
        load(text)


@pytest.mark.parametrize(
    ("status", "data", "bar"),
    [
        ("Unknown", MON, 50 * METRE - ATMOSPHERE),
        ("Done", MON, 50 * METRE),
        ("Unknown", "Date/time;Pressure[cm];Temperature[°C]\n2024/03/15 11:00:00;5000,0;9,1", 50 * METRE - ATMOSPHERE),
        ("Unknown", "Date/time,Water head[cm],Temperature[°C]\n2024/03/15 11:00:00,5000.0,9.1", 50 * METRE),
    ],
)
def test_diver(load, status, data, bar):
    """Two downloads of a day each. A row that lacks its pressure must not give its temperature instead."""
    text = DIVER.format(status=status, data=data)
    good = [row for row in load(text + text.replace("03/15", "03/16"))["PT1"] if row[2] == 0]
    assert good == [(0, pytest.approx(bar), 0), (86_400, pytest.approx(bar), 0)]


@pytest.mark.parametrize(("units", "bar"), [("LPS", METRE), ("GPM", 0.0689475729)])
def test_an_epanet_calibration_file_is_in_the_units_of_its_network(load, tmp_path, units, bar):
    (tmp_path / "main.inp").write_text(MAIN.replace("LPS", units))
    text = ";Pressures at hydrants\n;Location Time Value\n  N1  0  40\n  6.5  42 ; flushing\n\n 27:30\t44\nN2 0:15 30\n"
    found = load(text, start=START, model=load_model(tmp_path / "main.inp"))
    hours = {"PT1": [(0, 40), (6.5, 42), (27.5, 44)], "PT2": [(0.25, 30)]}
    assert found == {tag: [(3600 * h, pytest.approx(v * bar), 0) for h, v in pairs] for tag, pairs in hours.items()}
    assert load(text.replace("hydrants", "hydrants in kPa"), start=START - timedelta(hours=0.25))["PT2"] == [
        (0, 0.3, 0)
    ]
    for wrong, message in (
        (text, "--unit"),
        (text.replace("Pressures", "Fluoride"), "--map"),
        (text + "x\n", "line 8"),
    ):
        with pytest.raises(InputError, match=message):
            load(wrong, start=START)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (INFLUX, [("PT1", "kPa", [425, 550]), ("RUN", "", [1])]),
        (HOBO, [("Abs Pres", "kPa(a)", [526.325, 651.325]), ("Temp", "degC", [9.1, 9.1])]),
        (
            "Unit: psi\nNo;Time;In;In quality;Q [m3/h]\n1;01/02/03 10:00;4,5;Good;7\n",
            [("In", "psi", [4.5]), ("Q", "m^3/h", [7])],
        ),
    ],
)
def test_a_preview_needs_no_tags(tmp_path, text, expected):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    assert [(series.name, series.unit, series.values) for series in preview(tmp_path / "log.csv")] == expected
