import _sqlite3
import ctypes

import pytest

from surgewatch.core.database import Records


def test_a_growing_log_takes_no_more_memory(tmp_path):
    try:
        memory_used = ctypes.CDLL(_sqlite3.__file__).sqlite3_memory_used
    except (AttributeError, OSError):
        pytest.skip("this Python does not show SQLite's count of its memory")
    memory_used.restype = ctypes.c_int64
    with Records(tmp_path / "log.sqlite", "CREATE TABLE log (entry BLOB)", 1) as log:

        def write(kilobytes):
            with log.writing():
                for _ in range(kilobytes):
                    log.query("INSERT INTO log VALUES (zeroblob(1000))")
            return memory_used()

        early = write(400)
        assert write(1600) - early < 50_000
