"""Window density: section 6 of chapter 8 of Advances in Differential Evolution (Chakraborty 2008).

A window is a cube around a centre, and a search places several so that they hold as many points as possible.
The chapter adds up the windows' counts, which rewards stacking them all on one cluster; here a point counts once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hybridopt.core.arrays import Floats, Mask
from hybridopt.problems.arguments import INSTANCE, read_batch, read_positive, require_dim
from hybridopt.problems.benchmark import Benchmark, Entry

BLOBS, BLOB_SIZE, HALF_WIDTH = 5, 100, 5.0


@dataclass(frozen=True, eq=False)
class WindowDensity:
    """The batch objective: how many rows of `data` lie in some window. A point lists the centres, one after another."""

    data: Floats
    half_width: float
    windows: int

    @property
    def bounds(self) -> Floats:
        return np.tile(np.column_stack([self.data.min(axis=0), self.data.max(axis=0)]), (self.windows, 1))

    def __call__(self, points: Floats) -> Floats:
        points = read_batch(points, self.windows * self.data.shape[1])
        return np.array([self.members(centres).any(axis=0).sum() for centres in points], dtype=float)

    def members(self, centres: ArrayLike) -> Mask:
        """Return a row for each window, which marks the rows of `data` that it holds."""
        centres = np.reshape(centres, (-1, self.data.shape[1]))
        inside = np.ones((len(centres), len(self.data)), dtype=bool)
        for middles, feature in zip(centres.T, self.data.T, strict=True):
            inside &= abs(feature - middles[:, np.newaxis]) <= self.half_width
        return inside


def blobs(instance: int) -> Floats:
    """Draw Gaussian clusters in [0, 200]^2, like the chapter's first data set, with variances between 1 and 2."""
    rng = np.random.default_rng([BLOBS, BLOB_SIZE, instance])
    means, variances = rng.uniform(0, 200, (BLOBS, 1, 2)), rng.uniform(1, 2, (BLOBS, 1, 2))
    return rng.normal(means, np.sqrt(variances), (BLOBS, BLOB_SIZE, 2))


def _fullest_window(points: Floats, half_width: float) -> Floats:
    """Return the best centre in the plane, by trying each point's x as the left edge with each y as the lower."""
    across, up = (
        (axis - axis[:, np.newaxis] >= 0) & (axis - axis[:, np.newaxis] < 2 * half_width) for axis in points.T
    )
    left, lower = divmod((across.astype(int) @ up.T).argmax(), len(points))
    held = points[across[left] & up[lower]]
    return (held.min(axis=0) + held.max(axis=0)) / 2


def build(name: str, dim: int | None, *, instance: int, half_width: float) -> Benchmark:
    """The best known value is that of the fullest window on each generated cluster."""
    require_dim(dim, 2 * BLOBS, f"the centres of {BLOBS} windows in the plane")
    instance, half_width = INSTANCE.check("instance", instance), read_positive("half_width", half_width)
    clusters = blobs(instance)
    density = WindowDensity(np.concatenate(clusters), half_width, BLOBS)
    best_x = np.concatenate([_fullest_window(points, half_width) for points in clusters])
    return Benchmark(
        density,
        density.bounds,
        name=name,
        options={"instance": instance, "half_width": half_width},
        best_known=float(density(best_x[np.newaxis])[0]),
        best_x=best_x,
        maximize=True,
    )


ENTRIES = {
    "window-density": Entry(
        "Place windows on the clusters of generated data", 2 * BLOBS, build, {"instance": 1, "half_width": HALF_WIDTH}
    )
}
