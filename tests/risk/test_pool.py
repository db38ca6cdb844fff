"""The pool on this machine's threads. Nothing here waits for a time, only for another thread."""

import threading

import pytest

from surgewatch.risk.assessment import AbandonedError
from surgewatch.risk.pool import Pool

PATIENCE = 60


def test_nested_work_keeps_its_order_and_never_has_more_simulations_than_workers():
    pool, places, together = Pool(2), threading.Semaphore(2), threading.Barrier(2, timeout=PATIENCE)

    def simulation(row, column, progress):
        assert places.acquire(blocking=False)
        if column == 0:
            together.wait()
        places.release()
        return 10 * row + column

    def rows(row):
        return [pool.run(simulation, row, 0), *pool.map(lambda column: pool.run(simulation, row, column), (1, 2, 3))]

    assert pool.map(rows, (1, 2)) == [[10, 11, 12, 13], [20, 21, 22, 23]]


def test_leaving_the_block_ends_what_is_under_way_also_in_nested_work():
    pool, begun, abandoned = Pool(2), threading.Event(), []

    def endless(progress):
        begun.set()
        try:
            while not threading.Event().wait(0.001):
                progress(0.0)
        except AbandonedError:
            abandoned.append(True)
            raise

    def work(is_first):
        return begun.wait(PATIENCE) if is_first else pool.map(lambda _: pool.run(endless), range(2))

    with pool.each(work, (True, False)) as results:
        assert next(results)
    assert abandoned
    assert pool.run(lambda progress: progress(0.0) or "goes on") == "goes on"


def test_an_error_in_the_work_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Pool(2).map(lambda number: 1 / number, (1, 0, 2))
