import pytest

import servers
from live.harness import Plc


@pytest.fixture(scope="module")
def broker():
    with servers.mosquitto() as server:
        yield server


@pytest.fixture(scope="module")
def influx():
    with servers.influxdb() as server:
        yield server


@pytest.fixture(scope="module")
def plc():
    with Plc(RUN=False, COUNT=0.0) as server:
        yield server
