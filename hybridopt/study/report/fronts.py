"""Pareto fronts in a figure: a scatter matrix, or parallel coordinates where that would be too large."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hybridopt.core.arrays import Floats
from hybridopt.study.report import canvas
from hybridopt.study.report.canvas import Pens, Scale

_MOST_FOR_A_MATRIX = 4
_MOST_WITH_RANGES = 12
_TRUE = {"color": "#b0b0b0"}
_MARKERS = "o^sDv<>P"

_Layer = tuple[Floats, Mapping[str, Any]]


def draw_fronts(fronts: Mapping[str, Floats], true_front: Floats | None, pens: Pens) -> Figure:
    """Draw fronts, of which at least one has a point, over the true one."""
    found = [(Scale(None).place(front), pens[name]) for name, front in fronts.items()]
    truth: list[_Layer] = [] if true_front is None else [(Scale(None).place(true_front), _TRUE)]
    objectives = found[0][0].shape[1]
    figure = (_scatter_matrix if objectives <= _MOST_FOR_A_MATRIX else _parallel_coordinates)(truth, found)
    if len(found + truth) > 1:
        canvas.add_legend(figure, {name: pens[name] for name in fronts} | ({"true front": _TRUE} if truth else {}))
    return figure


def _scatter_matrix(truth: list[_Layer], found: list[_Layer]) -> Figure:
    side = found[0][0].shape[1] - 1
    figure = Figure(figsize=(4.5 + 1.7 * side, 3 + 1.7 * side), layout="constrained")
    for across, up in combinations(range(side + 1), 2):
        axes = figure.add_subplot(side, side, (up - 1) * side + across + 1)
        for points, pen in truth:
            axes.plot(points[:, across], points[:, up], "o", color=pen["color"], markersize=3, markeredgewidth=0)
        for number, (points, pen) in enumerate(found):
            marker = _MARKERS[number % len(_MARKERS)]
            axes.plot(points[:, across], points[:, up], marker, color=pen["color"], markersize=4, markeredgewidth=0)
        axes.set_xlabel(f"objective {across + 1}" if up == side else "")
        axes.set_ylabel("" if across else f"objective {up + 1}")
    return figure


def _parallel_coordinates(truth: list[_Layer], found: list[_Layer]) -> Figure:
    """Draw a line for each point, with every objective scaled to its own range."""
    everything = np.concatenate([points for points, _ in truth + found])
    low, high = everything.min(axis=0), everything.max(axis=0)
    places = np.arange(len(low))
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes = figure.add_subplot()
    for points, pen in truth + found:
        heights = (points - low) / np.where(high > low, high - low, 1)
        lines = np.stack(np.broadcast_arrays(places, heights), axis=-1)
        opacity = np.clip(30 / len(points), 0.15, 0.9)
        axes.add_collection(LineCollection(list(lines), colors=pen["color"], linewidths=0.8, alpha=opacity))
    ranges = [f"\n{low[n]:.3g} to {high[n]:.3g}" if len(places) <= _MOST_WITH_RANGES else "" for n in places]
    axes.set_xticks(places, [f"{n + 1}{ranges[n]}" for n in places])
    axes.set(xlabel="objective", ylabel="share of its range", xlim=(-0.2, places[-1] + 0.2), ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
