"""Maps of networks whose files have no coordinates."""

import numpy as np
import pytest
from scipy.spatial import KDTree, procrustes

from surgewatch.network.layout import positions


def grid(side):
    number = np.arange(side * side).reshape(side, side)
    start, end = np.r_[number[:-1].ravel(), number[:, :-1].ravel()], np.r_[number[1:].ravel(), number[:, 1:].ravel()]
    return np.column_stack(np.divmod(number.ravel(), side)) / (side - 1), start, end, np.full(len(start), 100.0)


def test_a_street_grid_of_15000_pipes_comes_out_as_that_grid():
    true, *pipes = grid(88)
    found, made_up = positions(np.full_like(true, np.nan), *pipes)
    assert (len(pipes[0]) > 15_000, made_up) == (True, True)
    assert procrustes(true, found)[2] < 0.02


def test_given_coordinates_stand_and_a_missing_one_lies_among_its_neighbours():
    true, *pipes = grid(9)
    found, made_up = positions(true * 500 + 6e6, *pipes)
    assert (found, made_up) == (pytest.approx(true), False)
    given = true.copy()
    given[40] = np.nan
    assert positions(given, *pipes)[0] == pytest.approx(true, abs=0.03)


@pytest.mark.parametrize(
    "pipes",
    [[(0, 1)], [(0, 1), (1, 0), (2, 3)], [(0, leaf) for leaf in range(1, 20)], [(n // 2, n + 1) for n in range(126)]],
    ids=["one pipe", "parallel pipes and an island", "star", "tree"],
)
def test_no_two_nodes_share_a_place(pipes):
    start, end = np.array(pipes).T
    found, _ = positions(np.zeros((np.max(pipes) + 1, 2)), start, end, np.full(len(pipes), 10.0))
    assert (found.min(), found.max()) == (0, 1)
    assert KDTree(found).query(found, 2)[0][:, 1].min() > 0.002
