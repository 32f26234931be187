"""Probing along the axes."""

from collections.abc import Callable, Generator

import numpy as np

from hybridopt.agents.visited import evaluate
from hybridopt.core.arrays import Floats
from hybridopt.core.probes import Probes

_MOST_COORDINATES = 2**21


def along_axes(
    centres: Probes,
    coordinates: Floats,
    most_coordinates: int = _MOST_COORDINATES,
    visit: Callable[[Floats], Generator[Floats, Probes, Probes]] = evaluate,
) -> Generator[Floats, Probes, tuple[Floats, Probes]]:
    """Evaluate `centres` with one variable at a time taken from `coordinates`, of shape (d,) or (n, d).

    There is one centre, or one for each row. Return the values in the shape of `coordinates`, and the best
    probe, the centres included. It takes one batch unless that would hold over `most_coordinates` numbers.
    """
    dim, best = centres.x.shape[1], centres if len(centres) == 1 else centres.top()
    values, chunk = np.empty(coordinates.size), max(1, most_coordinates // dim)
    for first in range(0, coordinates.size, chunk):
        cells = np.arange(first, min(first + chunk, coordinates.size))
        points = centres.x.take(cells // dim, axis=0, mode="clip")
        points[cells - first, cells % dim] = coordinates.flat[cells]
        probes = yield from visit(points)
        values[cells] = probes.feasible_values()
        if values[cells].min() < value_of(best):
            best = probes[int(values[cells].argmin())]
    return values.reshape(coordinates.shape), best


def value_of(probe: Probes) -> float:
    """Return the value of a single probe, or infinity if it is infeasible or NaN."""
    return np.inf if probe.violation[0] else float(probe.f[0])
