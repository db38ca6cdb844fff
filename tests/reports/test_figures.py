"""The map and the profile that the documents share."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from surgewatch.core.display import Display
from surgewatch.network.model_file.loading import load_model
from surgewatch.reports.network_map import Mark, graded, map_figure
from surgewatch.reports.profile_figure import Gauge, Overlay, plot_profile
from surgewatch.risk.profile import Profile
from surgewatch.simulator.demo import FOLDER


@pytest.fixture(scope="module")
def network():
    return load_model(FOLDER / "model.toml").network


def test_a_pipe_without_a_value_is_not_drawn_as_a_calm_one(network):
    values = np.full(len(network.links), np.nan)
    values[:3] = 1, 5, 9
    (axes,) = map_figure(network, graded(values, [5, 8], "{:g} bar".format)).axes
    drawn = {line.get_label(): np.isnan(line.get_xdata()).sum() for line in axes.lines[1:5]}
    assert drawn == {"not known": 5, "under 5 bar": 1, "5 bar to 8 bar": 1, "8 bar or more": 1}


def test_labels_at_one_place_do_not_cover_each_other(network):
    figure = map_figure(network, marks=[Mark("TEE", f"label {number}") for number in range(4)])
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


def test_the_profile_is_in_the_readers_unit_of_length():
    heads = [np.full(2, metres) for metres in (0, 30.48, 60.96, 15.24, np.inf, 0, -10)]
    profile = Profile(np.arange(2), np.array([0, 3048.0]), *heads, nodes=(("A", 0.0), ("B", 3048.0)))
    axes = Figure().subplots()
    plot_profile(axes, profile, Display(length_unit="ft"), Overlay(gauges=[Gauge("PT1", 0, 15.24, 60.96)]))
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert lines["Highest head"] == pytest.approx(np.array([[0, 200], [10_000, 200]]))
    assert lines["Measured"][:, 1] == pytest.approx([50, 200])
    assert "Upper limit" not in lines
