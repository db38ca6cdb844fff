"""What a file says about itself counts wherever it says it. Expected values follow from the units' definitions."""

from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from history.stores import START, pressure, rows
from surgewatch.errors import InputError
from surgewatch.history.importing import Log, LogOptions, load_log, tables
from surgewatch.history.importing.log import unused_flags
from surgewatch.site.tags import Tag

PSI, ATMOSPHERE, METRE = 0.0689475729, 1.01325, 0.0980665
TAGS = {
    "PT1": pressure(),
    "PT2": pressure(),
    "PA": pressure(absolute=True),
    "FT1": Tag(measures="flow", element="P1", unit="l/s"),
    "LT1": Tag(measures="level", element="T1", unit="m"),
}
A, B, C, D = (f"2024-03-15 10:00:0{second}" for second in range(4))
DENVER = ZoneInfo("America/Denver")


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return {tag: rows(found) for tag, found in load_log(tmp_path / "log.csv", TAGS, LogOptions(**options)).items()}

    return load


def assert_values(found, **expected):
    assert {tag: [value for _, value, _ in samples] for tag, samples in found.items()} == {
        tag: pytest.approx(values) for tag, values in expected.items()
    }


@pytest.mark.parametrize(
    ("title", "bar"),
    [
        *((title, 4) for title in (
            "Unit: kPa", "# units = KPA", "Units,kPa", "Pressure unit;kPa", "All pressures in kPa.", "Hill main (kPa)",
            "Einheit: kPa", "PT1: kPa", "1,PT1,kPa", "Units: l/s, kPa", "Level unit: m\nPressure unit: kPa",
            "Logger 7, elevation 12 m, unit: kPa", "Range: 0 to 16 bar\nUnit: kPa", "Unit: kilopascal", "Unit: kN/m2",
        )),
        ("Pressure [mbar]", 0.4), ("Values in psi", 400 * PSI), ("Unit: cmH2O", 4 * METRE), ("Unit: m", 400 * METRE),
        ("Unit: kPa (abs)", 4 - ATMOSPHERE), ("Absolute pressure in hPa", 0.4 - ATMOSPHERE),
        ("Unit: kPa\nPressure type: absolute", 4 - ATMOSPHERE), ("Unit: kPa\nTime mode: absolute", 4),
        *((title, 400) for title in (
            "Range: 0-1600 kPa", "Sand Bar Road, Erie, PA", "PSI Loggers Ltd", "Elevation (m): 12", "Unit: 7",
            "PT2: kPa", "Flow unit: gpm", "Alarm limit,900,kPa", "Temperature unit: °C", "Pressure gauge 4",
        )),
    ],
)  # fmt: skip
def test_a_title_line(load, title, bar):
    assert_values(load(f"{title}\nTime,PT1\n{A},400\n{B},400\n"), PT1=[bar, bar])


@pytest.mark.parametrize(
    ("name", "bar"),
    [
        *((name, 4) for name in ("kPa", "Pressure (kPa) Max", "P, kPa", "kPa_inlet", "PressureKPa", "P [kPa] (inlet)")),
        *((name, 4 - ATMOSPHERE) for name in ("Abs. pressure [kPa]", "p_abs_kPa", "P (kPa, absolute)", "P [kPaA]")),
        ("P [mbar abs]", 0.4 - ATMOSPHERE), ("PT1 (absolute)", 400 - ATMOSPHERE), ("Absorber (kPa)", 4),
        ("PSI-101", 400),
    ],
)  # fmt: skip
def test_a_header(load, name, bar):
    assert_values(load(f'Time,"{name}"\n{A},400\n', tag="PT1"), PT1=[bar])


@pytest.mark.parametrize(
    "text",
    [
        f"Units,kPa,psi\nTime,PT1,PT2\n{A},400,50\n",
        f",kPa,psi,\nTime,PT1,PT2,Note\n{A},400,50,\n",
        f"Units,kPa,,psi\nTime,PT1,Time,PT2\n{A},400,{A},50\n",
        f"Time,PT1,Unit,PT2,Unit\n{A},400,kPa,50,psi\n",
        f"Time,Unit,PT1,Unit.1,PT2\n{A},kPa,400,psi,50\n",
        f"Time,PT1,PT2,PT2 unit,PT1_unit\n{A},400,50,psi,kPa\n",
        f"Time,PT1,PT2\n{A},400 kPa,50psi\n",
        f"Time,Tag,Value\n{A},PT1,0.4 MPa\n{A},PT2,50 psi\n",
        f"Unit: kPa\nTime,PT1,PT2 [psi]\n{A},400,50\n",
        f"Time,PT1,PT2 [psi]\n# Unit: kPa\n{A},400,50\n",
        f"Time,PT1,PT2 [psi]\n{A},400,50\n\nAll values in kPa\n",
        f"PT1 unit: kPa\nPT2 unit: psi\nTime,Tag,Value\n{A},PT1,400\n{A},PT2,50\n",
    ],
)
def test_each_tag_gets_its_own_unit(load, text):
    assert_values(load(text), PT1=[4], PT2=[50 * PSI])


def test_a_unit_that_a_column_gives_once_holds_for_the_rows_below(load):
    assert_values(load(f"Time,Tag,Value,Unit\n{A},PT1,400,kPa\n{A},PT2,3,\n{B},PT1,500,\n"), PT1=[4, 5], PT2=[3])


def test_a_title_s_unit_is_for_the_tags_that_it_suits(load):
    found = load(f"Units: kPa, m3/h, ft\nTime,PT1,FT1,LT1\n{A},400,36,10\n")
    assert_values(found, PT1=[4], FT1=[10], LT1=[3.048])


def test_gauge_values_for_an_absolute_tag_and_a_flag_beside_a_mark(load):
    assert_values(load(f"Time,Gauge pressure [kPa]\n{A},400\n", tag="PA"), PA=[4 + ATMOSPHERE])
    assert_values(load(f"Time,PA [kPa]\n{A},400\n"), PA=[4])
    for given, bar in (("kPa", 4 - ATMOSPHERE), ("kPa(g)", 4)):
        assert_values(load(f"Time,PT1 abs\n{A},400\n", unit={"PT1": given}), PT1=[bar])


def test_a_cover_sheet_speaks_for_the_others(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["Pressure unit", "kPa"], ["Time zone", "UTC+2"]):
        workbook.active.append(row)
    sheet = workbook.create_sheet("Data")
    for row in (["Time", "PT1", "PT2"], [A, 400, 100], ["Time", "PT2", "PT1"], [B, 100, 500]):
        sheet.append(row)
    workbook.save(tmp_path / "log.xlsx")
    assert rows(load_log(tmp_path / "log.xlsx", TAGS)["PT1"]) == [(-7200, 4, 0), (-7199, 5, 0)]


@pytest.mark.parametrize(
    ("title", "name", "offset"),
    [
        *((title, "Time", 0) for title in ("Time zone: UTC", "# All times are GMT", "tz,Etc/UTC")),
        *((title, "Time", 1) for title in ("Timezone,Europe/Prague", "Logger 7 (UTC+1)", "UTC offset: +01:00")),
        ("Timestamps in EST", "Time", -5), ("Time zone: UTC+5.5", "Time", 5.5), ("GMT offset,-3", "Time", -3),
        ("", "Time (MST)", -7), ("", "time_cet", 1), ("", "Time [Asia/Tokyo]", 9), ("Time zone: UTC", "Time (JST)", 9),
        # The site's own zone, which is on summer time by then.
        ("", "Date-Time (MST/MDT)", -6), ("Time zone: (UTC-07:00) Mountain Time", "Time", -6), ("", "START TIME", -6),
        ("", "Time (Mountain Time)", -6),
        ("Time zone: local", "Time", -6), ("Exported 2024-03-20 08:00 UTC", "Time", -6), ("WEST MAIN", "Time", -6),
    ],
)  # fmt: skip
def test_a_time_zone(load, title, name, offset):
    assert load(f"{title}\n{name},PT1\n{A},4\n", timezone=DENVER)["PT1"][0][0] == -3600 * offset


def test_a_column_of_zones_and_the_rank_of_the_flag(load):
    found = load(f"Time,Time zone,PT1\n{A},CET,4\n{B},-02:00,5\n{C},,6\n", timezone=DENVER)
    assert [second for second, _, _ in found["PT1"]] == [-3600, 7201, 21602]
    flag = {"timezone": timezone(timedelta(hours=2)), "zone_is_given": True}
    for head, offset in (("Time zone: UTC\nTime", 2), ("Time (IST)", 2), ("Time (UTC)", 0)):
        assert load(f"{head},PT1\n{A},4\n", **flag)["PT1"][0][0] == -3600 * offset


@pytest.mark.parametrize("rows_before", [0, 500])
@pytest.mark.parametrize(
    "second",
    [
        f"Time,PT2,PT1\n{C},2,6\n",
        f"Time,PT1 [kPa],PT2\n{C},600,2\n",
        f"PT2,Time,Battery,PT1\n2,{C},3.6,6\n",
        f"Total,9\n\nLogger 7\nUnit: kPa\nTime,PT1,PT2\n{C},600,200\n",
        f"# Unit: kPa\nTime,PT1,PT2\n{C},600,200\n",
        f"Time,PT1,PT2\n,kPa,kPa\n{C},600,200\n",
        f"\ufeffTime;PT2;PT1\n{C};2,0;6,0\n",
        f"Time,PT1,PT2\nTime,PT2,PT1\n{C},2,6\n",
        f"Time,Tag,Value\n{C},PT2,2\n{C},PT1,6\n",
        "Time zone: UTC+1\nTime,PT1,PT2\n2024-03-15 11:00:02,6,2\n",
        f"Time,Other\n{B},99\nTime,PT2,PT1\n{C},2,6\n",
    ],
)
def test_each_joined_download_is_read_by_its_own_header(load, monkeypatch, rows_before, second):
    monkeypatch.setattr(tables, "_CHUNK_CHARACTERS", 3000)
    found = load("Time,PT1,PT2\n" + f"{A},5,1\n" * (1 + rows_before) + second + f"Last\nDate,PT1,PT2\n{D},7,3\n")
    assert found == {"PT1": [(0, 5, 0), (2, 6, 0), (3, 7, 0)], "PT2": [(0, 1, 0), (2, 2, 0), (3, 3, 0)]}


def test_a_further_page_keeps_the_title_but_another_download_does_not(load):
    text = f"Unit: kPa\nTime,PT1\n{A},400\nPage 2\nTime,PT1\n{B},500\nLogger 8\nDate,PT1\n{C},6\n"
    assert_values(load(text), PT1=[4, 5, 6])


def test_the_only_tag_among_series_side_by_side_has_its_own_times(load):
    assert load(f"Time,Other,Time,PT1\n{A},9,{C},4\n") == {"PT1": [(2, 4, 0)]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"Time (IST),PT1\n{A},4\n", {}, "IST.*several meanings.*--timezone"),
        (f"Time (BRT),PT1\n{A},4\n", {}, "BRT.*--timezone"),
        (f"Time zone: W. Europe Standard Time\nTime,PT1\n{A},4\n", {}, "--timezone"),
        (f"Time zone: (UTC+01:00) Amsterdam, Berlin\nTime,PT1\n{A},4\n", {}, "--timezone"),
        (f"Time zone: (UTC-06:00) Central Time\nTime,PT1\n{A},4\n", {"timezone": DENVER}, "--timezone"),
        (f"Units,psi,counts\nTime,PT1,PT2\n{A},4,4\n", {}, "counts.*--unit PT2"),
        (f"Units: kPa, psi\nTime,PT1,PT2\n{A},4,4\n", {}, "kPa.*psi.*--unit PT1"),
        (f"Unit: m\nTime,PT1,LT1\n{A},4,4\n", {}, "levels alone.*--unit PT1"),
        (f"Unit: gpm\nTime,PT1\n{A},4\n", {}, "cannot be converted"),
        (f"Time,PT1\n{A},4\n# Unit: psi\n{B},60\n", {}, "line 3.*psi"),
        (f"Time,PT1\n{A},4\n{B},4\nTime,PT1 [l/s]\n{C},4\n", {}, "cannot be converted"),
        (f"{A},4\n{B},4\nTime,PT1\n{C},4\n", {}, "line 1.*above its header"),
        ("t,PT1\n0,4\n1,4\nt,PT1\n0,5\n1,5\n", {"start": START}, "line 5.*starts again"),
        (f"Time,Sensor,Value\n{A},In,8\n{B},Out,2\n", {"map": {"Value": "PT1"}}, '"In" and "Out" would both'),
        ("Time,Sensor,Value\n" + f"{A},In,8\n" * 500 + f"{B},Out,2\n", {"tag": "PT1"}, "line 502.*would both"),
        (f"Time,Channel,Value\n{A},1,8\n{B},2,2\n", {"tag": "PT1"}, "would both"),
        (f"Time,Where,P\n{A},In,8\n{B},Out,2\n{C},In,8\n{D},Out,2\n", {"tag": "PT1"}, "would both"),
        (f"Time,Tag,Quantity,Value\n{A},PT1,pressure,8\n{A},PT1,battery,3\n", {}, "would both"),
        (f"Time,Tag,Value\n{A},East/PT1,8\n{B},West/PT1,2\n{C},East/PT1,8\n", {}, "would both"),
    ],
)
def test_what_is_in_doubt_is_refused(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)


def test_one_of_two_sensors_can_be_left_out_and_a_logger_can_be_exchanged(load):
    text = f"Time,Sensor,Value\n{A},In,8\n{B},Out,2\n"
    assert_values(load(text, map={"Value": "PT1", "Out": ""}), PT1=[8])
    assert_values(load(f"Time,Serial,PT1\n{A},A17,8\n{B},A18,2\n"), PT1=[8, 2])


@pytest.mark.parametrize(
    ("title", "bar"),
    [
        *((title, 4) for title in ("Calibrated pressure in kPa", "Scaled values in kPa")),
        ("Pressure above atmospheric in kPa", 4), ("Duty: 50 m head", 400),
        *((title, 400 * METRE) for title in ("Pressure in metres head", "Units: m head", "Units: mH20", "Unit: mVS")),
        ("Pressure in feet of water", 400 * 0.3048 * METRE), ("Absolute pressure: false", 400),
    ],
)  # fmt: skip
def test_a_title_in_an_engineers_words(load, title, bar):
    assert_values(load(f"{title}\nTime,PT1\n{A},400\n{B},400\n"), PT1=[bar, bar])


def test_milliamperes_are_not_absolute_metres(load):
    with pytest.raises(InputError, match="--unit PT1"):
        load(f"Time,PT1 [mA]\n{A},12\n{B},12\n")


@pytest.mark.parametrize("title", ["Times are UTC (not local time)", "All times in GMT, not MDT"])
def test_a_zone_beside_a_denial_counts(load, title):
    table = f"Time,PT1\n{A},4\n{B},4\n"
    assert load(f"{title}\n{table}", timezone=DENVER) == load(table)


def test_a_download_in_another_unit_is_not_absolute_because_the_first_was(load):
    text = f"Absolute pressure in kPa\nTime,PT1\n{A},400\n{B},400\nUnit: bar\nTime,PT1\n{C},3\n{D},3\n"
    assert_values(load(text), PT1=[4 - ATMOSPHERE] * 2 + [3, 3])


def test_the_unit_of_a_swapped_column_is_that_of_the_column_alone(load):
    found = load(f"Time,PT1,PT2\n{A},400,8\n{B},400,8\n", map={"PT1": "PT2", "PT2": "PT1"}, unit={"PT1": "kPa"})
    assert_values(found, PT1=[8, 8], PT2=[4, 4])


def doubts(folder, text, **options):
    (folder / "PT1.csv").write_text(text, encoding="utf-8")
    list(log := Log(folder / "PT1.csv", TAGS, LogOptions(timezone=DENVER, **options)))
    return [*log.surveys["PT1"].doubts, *unused_flags([log])]


@pytest.mark.parametrize(
    "title",
    [
        "Unit: mA", "Unit: ksc", "Unit: кПа", "Unit: 0.1 bar", "Units: kPa x 10", "Pressure in 10 kPa",
        "Multiplier: 0.1",
        "Pressure at alarm valve (psi)", "Range: 0-1600 kPa", "Range: 0..10 bara", "Reference: vacuum", "Units: m AOD",
        "Start: 2024-03-15 10:00:00 UTC", "Times in Zulu", "Daylight saving: off", "Zeitbasis: MEZ", "Sensor: PT2",
    ],
)  # fmt: skip
def test_a_title_that_is_not_understood_is_quoted_in_a_warning(tmp_path, title):
    (doubt,) = doubts(tmp_path, f"{title}\nTime,Pressure\n{A},4\n{B},4\n")
    assert title in doubt


@pytest.mark.parametrize("header", ["Pressure x10 kPa", "Pressure mA", "Total head (m)", "Pressure_mAOD", "Flow"])
def test_so_is_a_header(tmp_path, header):
    (doubt,) = doubts(tmp_path, f"Time,{header}\n{A},4\n{B},4\n")
    assert header in doubt


@pytest.mark.parametrize(
    "title",
    [
        "Unit: 7", "Unit: Booster 2", "Range: 0-10 bar", "Output: 4-20 mA", "Multiplier: 1.0", "Elevation: 12 mAOD",
        "Saved 2024-03-16 10:00 UTC", "Start: 2024-03-15 10:00:00 MDT", "WEST main", "Sensor: PT1", "Unit: kPa",
        "Flow unit: gpm", "Resolution: 0.01 bar", "Accuracy: 0.1 bar", "Barometer: 1013 hPa", "PSI Loggers Ltd",
    ],
)  # fmt: skip
def test_an_ordinary_title_is_not(tmp_path, title):
    assert doubts(tmp_path, f"{title}\nTime,Pressure\n{A},4\n{B},4\n") == []


def test_flags_settle_a_doubt_and_one_without_effect_is_told(tmp_path):
    text = f"Unit: ksc\nTimes in Zulu\nTime,PT1\n{A},4\n{B},4\n"
    assert doubts(tmp_path, text, unit={"PT1": "bar"}, zone_is_given=True) == []
    told = doubts(tmp_path, f"Time,PT1\n{A},4\n{B},4\n", unit={"PT01": "kPa"}, tag="PT2")
    assert [doubt.split()[0] for doubt in told] == ["--unit", "--tag"]


def test_joined_downloads_of_two_loggers_are_told(tmp_path):
    text = f"Location: Inlet\nTime,Pressure\n{A},4\n{B},4\nLocation: Outlet\nTime,Pressure\n{C},8\n{D},8\n"
    assert ['"Inlet" and "Outlet"' in doubt for doubt in doubts(tmp_path, text)] == [True]
