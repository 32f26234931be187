"""The test for finding several minima in one run: section 4 of chapter 8 of Advances in Differential Evolution (2008).

sin^2 x + sin^2 y is 0 at the nine points of [-5, 5]^2 whose coordinates are multiples of pi.
"""

import numpy as np

from hybridopt.core.arrays import Floats
from hybridopt.problems.arguments import read_batch, require_dim
from hybridopt.problems.benchmark import Benchmark, Entry


def squared_sines(points: Floats) -> Floats:
    return (np.sin(read_batch(points, 2)) ** 2).sum(axis=1)


def build(name: str, dim: int | None) -> Benchmark:
    require_dim(dim, 2, "for the plane")
    return Benchmark(squared_sines, [(-5, 5)] * 2, name=name, best_known=0.0, best_x=np.zeros(2))


ENTRIES = {"nine-minima": Entry("Nine equal minima, all to be found in one run", 2, build)}
