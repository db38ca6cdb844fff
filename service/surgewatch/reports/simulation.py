"""A simulation's files: traces and envelopes as CSV, and their plots."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surgewatch.core.spreadsheet import as_spreadsheet_text
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.reports.profile_figure import plot_profile
from surgewatch.risk.limits import limits_along
from surgewatch.risk.profile import Profile
from surgewatch.risk.simulation_json import trace_columns
from surgewatch.transient.result import Result, Traces

MOST_LINES = 10
_TRACE_LABELS = {
    "head_m": "Head (m)",
    "flow_m3_s": "Flow (m³/s)",
    "speed_rpm": "Speed (rpm)",
    "air_volume_m3": "Air (m³)",
    "level_m": "Level (m)",
}


def write_simulation(
    folder: Path, model: Model, state: SteadyState, result: Result, profile: Profile | None, title: str
) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    written = [_write_envelopes(folder / "envelopes.csv", model, state, result)]
    if len(result.traces.time):
        written += [_write_traces(folder / "traces.csv", result.traces), folder / "traces.png"]
        traces_figure(result.traces, title).savefig(written[-1], dpi=120)
    if profile:
        written.append(folder / "profile.png")
        figure = Figure(figsize=(10, 5.5), layout="constrained")
        draw_profile(figure.subplots(), profile, title)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(written[-1], dpi=120)
    return written


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def _write_traces(path: Path, traces: Traces) -> Path:
    columns = {
        f"{key}.{name}": values for key, series in trace_columns(traces).items() for name, values in series.items()
    }
    rows = zip(
        np.round(traces.time, 9).tolist(), *(np.round(values, 7).tolist() for values in columns.values()), strict=True
    )
    return _write_csv(path, ["time_s", *columns], rows)


def _write_envelopes(path: Path, model: Model, state: SteadyState, result: Result) -> Path:
    pipes, weight = result.pipes, model.fluid.specific_weight
    limits = limits_along(model, state, pipes)
    columns = {
        "chainage_m": pipes.chainage,
        "elevation_m": pipes.elevation,
        "head_initial_m": pipes.head_initial,
        "head_max_m": pipes.head_max,
        "head_min_m": pipes.head_min,
        "pressure_max_pa": (pipes.head_max - pipes.elevation) * weight,
        "pressure_min_pa": (pipes.head_min - pipes.elevation) * weight,
        "limit_max_pa": limits.upper,
        "limit_min_pa": limits.lower,
        "cavity_max_m3": pipes.cavity_max,
    }
    names = [as_spreadsheet_text(name) for name in model.network.links.ids]
    rows = zip(
        (names[link] for link in pipes.link),
        *(np.round(values, 6).tolist() for values in columns.values()),
        strict=True,
    )
    return _write_csv(path, ["pipe", *columns], rows)


def traces_figure(traces: Traces, title: str) -> Figure:
    panels = {key: series for key, series in trace_columns(traces).items() if series}
    figure = Figure(figsize=(10, 1 + 2.4 * len(panels)), layout="constrained")
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (key, series) in zip(rows, panels.items(), strict=True):
        names = list(series)[:MOST_LINES]
        lines = [axes.plot(traces.time, series[name], linewidth=1.2)[0] for name in names]
        for text in axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False).get_texts():
            text.set_parse_math(False)
        axes.set_ylabel(_TRACE_LABELS[key])
        axes.margins(x=0)
        axes.grid(alpha=0.3)
    rows[0].set_title(title, loc="left", parse_math=False)
    rows[-1].set_xlabel("Time (s)")
    return figure


def draw_profile(axes: Axes, profile: Profile, title: str) -> None:
    plot_profile(axes, profile)
    axes.set_title(title, loc="left", pad=16, parse_math=False)
