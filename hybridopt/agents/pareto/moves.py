"""Ways to vary points of the unit cube. Each takes the points, and a function that draws a mate for each."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hybridopt.agents.de.crossover import binomial
from hybridopt.core.arrays import Floats

Mates: TypeAlias = Callable[[], Floats]
Move: TypeAlias = Callable[[np.random.Generator, Floats, Mates], Floats]

_SPREAD_INDEX = 15
_SHORTEST, _LONGEST = 0.01, 0.15
_SPARSE_RATE = 0.2
# Draws that fall this far outside are clipped, so the bounds themselves get tried.
_OVERHANG = 0.05


def exchange(rng: np.random.Generator, points: Floats, mates: Mates) -> Floats:
    """Take about half of the coordinates from near a mate's, as simulated binary crossover does."""
    mate, lots = mates(), rng.random(points.shape)
    spread = np.where(lots < 0.5, 2 * lots, 0.5 / (1 - lots)) ** (1 / (_SPREAD_INDEX + 1))
    crossed = (points + mate + spread * (mate - points)) / 2
    return np.where(binomial(rng, np.full(len(points), 0.4), points.shape[1]), crossed, points)


def nudge(rng: np.random.Generator, points: Floats, mates: Mates) -> Floats:
    """Move one coordinate by a length that owes nothing to the population, which can leave a false front."""
    count, dim = points.shape
    steps = rng.laplace(0, _LONGEST * (_SHORTEST / _LONGEST) ** rng.random((count, 1)))
    return points + steps * binomial(rng, np.zeros(count), dim)


def redraw(rng: np.random.Generator, points: Floats, mates: Mates) -> Floats:
    """Draw one coordinate anew, which can bring back a part of the front that was lost."""
    chosen = binomial(rng, np.zeros(len(points)), points.shape[1])
    return np.where(chosen, rng.uniform(-_OVERHANG, 1 + _OVERHANG, (len(points), 1)), points)


def sparse_difference(rng: np.random.Generator, points: Floats, mates: Mates) -> Floats:
    """Make a trial of differential evolution, rand/1/bin, with a low crossover rate."""
    count, dim = points.shape
    mutants = mates() + rng.integers(1, 3, (count, 1)) / 2 * (mates() - mates())
    return np.where(binomial(rng, np.full(count, _SPARSE_RATE), dim), mutants, points)


def full_difference(rng: np.random.Generator, points: Floats, mates: Mates) -> Floats:
    """Add a difference of two mates, which takes no notice of the axes."""
    return points + rng.uniform(0.2, 1, (len(points), 1)) * (mates() - mates())


def scatter(rng: np.random.Generator, points: Floats, mates: Mates) -> Floats:
    """Step in any direction, so that the population does not flatten into a subspace."""
    reach = np.sqrt(((mates() - mates()) ** 2).mean(axis=1, keepdims=True)) * 0.1 ** rng.random((len(points), 1))
    return points + reach * rng.standard_normal(points.shape)


MOVES: list[Move] = [exchange, nudge, redraw, sparse_difference, full_difference, scatter]
