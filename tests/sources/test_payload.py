import json
import math
import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from surgewatch.site.samples import Quality
from surgewatch.site.tags import Tag
from surgewatch.sources.batch import LAST_TIME_US, BadValueError, Batch
from surgewatch.sources.payload import PayloadReader, decode, parse_time

PRAGUE = ZoneInfo("Europe/Prague")
NOW = 1_800_000_000 * 10**6
T = 1_700_000_000 * 10**6  # 2023-11-14 22:13:20 UTC
GOOD, UNCERTAIN, BAD = Quality


def read(payload, good_quality=None, **keys):
    reader = PayloadReader("PT1", Tag(measures="running", element="PU1", **keys), PRAGUE, good_quality)
    batch = Batch()
    for found, _ in reader.read(decode(payload.encode() if isinstance(payload, str) else payload), NOW, {}):
        batch.add("PT1", found)
    return [
        (int(time), None if math.isnan(value) else value, quality)
        for samples in batch.samples()
        for time, value, quality in zip(samples.times_us, samples.values, samples.quality, strict=True)
    ]


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ("4.2", [(NOW, 4.2, GOOD)]),
        (" -1e3\r\n", [(NOW, -1000, GOOD)]),
        ('"4.2"', [(NOW, 4.2, GOOD)]),
        (b"4.2\0", [(NOW, 4.2, GOOD)]),
        ("true", [(NOW, 1, GOOD)]),
        ("False", [(NOW, 0, GOOD)]),
        ("null", [(NOW, None, BAD)]),
        ("NaN", [(NOW, None, BAD)]),
        ('{"value": 1e999}', [(NOW, None, BAD)]),
        ('{"time": 1700000000, "value": true}', [(T, 1, GOOD)]),
        ('{"time": 1700000000123, "value": 1, "quality": "bad"}', [(T + 123_000, 1, BAD)]),
        ('{"time": "1700000000123456789", "value": 1, "quality": 192}', [(T + 123_456, 1, GOOD)]),
        ('{"timestamp": 1700000000.25, "value": 1, "quality": "Uncertain"}', [(T + 250_000, 1, UNCERTAIN)]),
        ('{"time": "2023-11-14T22:13:20.1234567Z", "value": 1, "quality": false}', [(T + 123_456, 1, BAD)]),
        ('{"time": "2023-11-14 23:13:20", "value": 1}', [(T, 1, GOOD)]),
        ('{"time": 1700000000, "rate_hz": 3, "values": [1, null]}', [(T, 1, GOOD), (T + 333_333, None, BAD)]),
        ('{"rate_hz": 100, "values": [1, 2]}', [(NOW - 10_000, 1, GOOD), (NOW, 2, GOOD)]),
        ('[{"ts": 1700000001, "value": 2}, {"ts": 1700000000, "value": 1}]', [(T, 1, GOOD), (T + 10**6, 2, GOOD)]),
    ],
)
def test_payloads(payload, expected):
    assert read(payload) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding):
    assert read('{"débit": 4.2, "time": 1700000000}'.encode(encoding), value_path="débit") == [(T, 4.2, GOOD)]


def test_paths_pick_value_time_and_quality():
    items = [{"id": "a.PT1", "v": 1, "q": 0, "t": 1700000000}, {"id": "a.FT1", "v": 9}]
    payload = json.dumps({"values": [*items, {"id": "a.PT1", "v": 2, "q": 192, "t": 1700000001}], "x.y": [5, 6]})
    paths = {f"{key}_path": f"values[id=a.PT1].{key[0]}" for key in ("value", "time", "quality")}
    assert read(payload, **paths) == [(T, 1, BAD), (T + 10**6, 2, GOOD)]
    assert read(payload, good_quality=[0], **paths) == [(T, 1, GOOD), (T + 10**6, 2, BAD)]
    assert read(payload, value_path='$["x.y"][-1]') == read(payload, value_path='["x.y"].1') == [(NOW, 6, GOOD)]
    assert read(payload, value_path="absent") == []
    with pytest.raises(BadValueError, match='0 entries at "when"'):
        read(payload, value_path="values[0].v", time_path="when")


def test_the_hour_that_occurs_twice_is_told_by_the_time_of_receipt():
    for hour in (0, 1):
        true_us = int(datetime(2023, 10, 29, hour, 30, tzinfo=UTC).timestamp()) * 10**6
        assert parse_time("2023-10-29T02:30:00", PRAGUE, true_us + 10**6) == true_us


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("4,2", "not a number"),
        ('{"pressure": 4.2}', "value_path"),
        ('{"values": [1, 2]}', "needs its rate"),
        ('{"values": [1, 2], "rate_hz": 0}', "rate of 0"),
        ('{"value": 1, "time": "14/11/2023"}', "neither an ISO"),
        ('{"value": 1, "time": -5}', "1970 and 2200"),
        ('{"value": 1, "x": ' + "[" * 32 + "]" * 32 + "}", "nested more than 32"),
    ],
)
def test_bad_payloads_name_the_cause(payload, cause):
    with pytest.raises(BadValueError, match=cause):
        read(payload)


def test_fuzzed_payloads_are_read_or_refused():
    chance, outcomes = random.Random(9), set()
    odd = [None, True, -1, 0, 1e308, 10**400, math.nan, -math.inf, "", "²", "\ud800", "9999-12-31T23:59", "0001-01-01"]
    odd += [[], {}, [[1]], [{}], [{"id": []}], 1700000000, 4.2, [1, 2], 1e-320, "1.", "9" * 5000]
    for _ in range(4000):
        keys = chance.sample(["time", "value", "values", "rate_hz", "quality"], chance.randint(1, 5))
        payload = bytearray(json.dumps({key: chance.choice(odd) for key in keys}).encode())
        for _ in range(chance.choice([0, 0, 1, 5])):
            payload[chance.randrange(len(payload))] = chance.randrange(256)
        try:
            rows = read(bytes(payload), **chance.choice([{}, {"rate": 10}, {"value_path": "values[id=1].v"}]))
        except BadValueError:
            outcomes.add("refused")
            continue
        for time, value, quality in rows:
            outcomes.add("read")
            assert 0 <= time < LAST_TIME_US
            assert quality == BAD if value is None else math.isfinite(value)
    assert outcomes == {"read", "refused"}


def test_a_packed_word_and_a_named_state_are_decoded():
    assert read("11", bit=2) + read('{"value": 4}', bit=2) == [(NOW, 0, GOOD), (NOW, 1, GOOD)]
    states = {"RUNNING": 1, "STOPPED": 0}
    assert read("RUNNING", states=states) + read("OFF", states=states) == [(NOW, 1, GOOD), (NOW, None, BAD)]


@pytest.mark.parametrize("key", ["time", "timestamp", "ts", "quality"])
def test_the_short_cut_for_plain_messages_agrees_with_the_long_way(key):
    reader, taken = PayloadReader("PT1", Tag(measures="running", element="PU1"), PRAGUE), 0
    stamps = 1.7e9 + 0.25, 1_700_000_000, 1_700_000_000_123, 1.7e15, 0, -1, 9e10, math.nan, True, None, "1700000000"
    for stamp in stamps:
        for value in (4.2, -3, 0, True, None, "4.2", [1.0], math.nan, math.inf, 10**400):
            document = {key: stamp, "value": value}
            if plain := reader.read_plain(document):
                assert list(reader.read(document, NOW, {})) == [(plain, True)]
                taken += 1
    assert taken == (0 if key == "quality" else 4 * 3)


@pytest.mark.parametrize("keys", [{"value_path": "other"}, {"time_path": "t"}, {"quality_path": "q"}, {"bit": 3}])
def test_a_tag_with_its_own_way_of_reading_takes_no_short_cut(keys):
    reader = PayloadReader("PT1", Tag(measures="running", element="PU1", **keys), PRAGUE)
    assert reader.read_plain({"time": 1.7e9, "value": 8}) is None
