"""The region that agents search."""

import math

import numpy as np

from hybridopt.core.arrays import Floats, Mask
from hybridopt.core.space import Space, nearest_entries, read_space


class Box:
    """The ranges of a problem's free variables, all continuous and of positive width.

    A plain variable keeps the user's units. One on a log scale becomes its logarithm, and one from a table its
    position there. An integer or a position reaches half a unit beyond its ends, so that every value has an
    equal share. Variables with equal bounds are left out. `expand` undoes all of this.

    Attributes:
        discrete: Which variables are integers or come from a table.
    """

    def __init__(self, space: Space | Floats) -> None:
        self._space = space = read_space(space)
        stepped = space.integer | space.tabled
        self._scaled = bool(stepped.any() or space.log.any())
        self._free = space.bounds[:, 0] < space.bounds[:, 1]
        ends = self._to_positions(space.bounds.T) + np.outer([-0.5, 0.5], stepped)
        ends[:, space.log] = np.log(ends[:, space.log])
        self._free &= ends[0] < ends[1]
        self.discrete: Mask = stepped[self._free]
        self._logarithmic = space.log[self._free]
        self.low: Floats = ends[0, self._free]
        self.high: Floats = ends[1, self._free]
        self.width: Floats = self.high - self.low
        self.dim = len(self.low)
        # Comparing with one number is several times faster than with a row of equal ones.
        is_cube = self.dim and not (np.ptp(self.low) or np.ptp(self.high))
        self._limits = (self.low[0], self.high[0]) if is_cube else (self.low, self.high)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.from_unit(rng.random((count, self.dim)))

    def clip(self, points: Floats) -> Floats:
        """Return a copy of `points` that lies in the box. A NaN goes to the lower bound."""
        clipped: Floats = points.clip(*self._limits, order="C")
        if clipped.size and math.isnan(clipped.item(clipped.argmin())):  # argmin finds a NaN faster than min
            np.fmax(clipped, self.low, out=clipped)
        return clipped

    def outside(self, points: Floats) -> Mask:
        """Say which coordinates lie beyond their bounds."""
        return (points < self._limits[0]) | (points > self._limits[1])

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.low) / self.width

    def from_unit(self, points: Floats) -> Floats:
        return self.clip(self.low + points * self.width)

    def snap(self, points: Floats) -> Floats:
        """Move points to where they are in effect evaluated."""
        return np.where(self.discrete, self.reduce(self.expand(self.clip(points))), points)

    def strides(self, point: Floats) -> Floats:
        """Return the distance from `point` to the next valid value of each discrete variable, and 0 for the others."""
        return np.where(self.discrete, np.where(self._logarithmic, np.logaddexp(0, -point), 1), 0)

    def expand(self, points: Floats) -> Floats:
        """Turn points of the box into valid points of the problem."""
        space = self._space
        if self.dim == space.dim and not self._scaled:
            return points
        whole = np.zeros((len(points), space.dim))
        whole[:, self._free] = points
        whole[:, space.log] = np.exp(whole[:, space.log])
        whole[:, space.integer] = np.rint(whole[:, space.integer]) + 0.0  # adding zero turns -0.0 into 0.0
        for variable, table in space.tables.items():
            whole[:, variable] = table.take(np.rint(whole[:, variable]).astype(np.intp), mode="clip")
        return whole.clip(*space.bounds.T)

    def reduce(self, points: Floats) -> Floats:
        """Turn points of the problem into points of the box. On a log scale, rounding makes this inexact."""
        if self.dim == self._space.dim and not self._scaled:
            return points
        scaled = self._to_positions(points)
        scaled[:, self._space.log] = np.log(scaled[:, self._space.log])
        return self.clip(scaled[:, self._free])

    def _to_positions(self, points: Floats) -> Floats:
        positions = points.copy()
        for variable, table in self._space.tables.items():
            positions[:, variable] = nearest_entries(table, points[:, variable])
        return positions
