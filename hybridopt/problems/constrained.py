"""The g problems on which chapters 4 and 5 of Advances in Differential Evolution report, by name.

Chapter 5 defines g03, g05, g11 and g13. Chapter 4 only names its problems, which are those of the CEC 2006
competition. Best known values allow each equality to be missed by 1e-4, so they lie a little beyond the exact optima.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridopt.core.arrays import Floats
from hybridopt.problems import constrained_functions as g
from hybridopt.problems.arguments import read_batch, require_dim
from hybridopt.problems.benchmark import Benchmark, Entry

ACCURACY = 1e-4


@dataclass(frozen=True)
class _Definition:
    summary: str
    columns: Callable[[Floats], list[Floats]]
    bounds: Sequence[tuple[float, float]]
    best_known: float
    inequalities: int = 0
    equalities: int = 0
    maximize: bool = False

    def __call__(self, points: ArrayLike) -> Floats:
        return np.column_stack(self.columns(np.ascontiguousarray(read_batch(points, len(self.bounds)).T)))

    def build(self, name: str, dim: int | None) -> Benchmark:
        require_dim(dim, len(self.bounds), "as it is published")
        traits: dict[str, Any] = {key: getattr(self, key) for key in ("inequalities", "equalities", "maximize")}
        problem = Benchmark(self, self.bounds, name=name, best_known=self.best_known, **traits)
        problem.success_test = partial(_is_solved, problem)
        return problem


def _is_solved(problem: Benchmark, x: Floats) -> bool:
    return bool(not problem.violation(x) and problem.outputs.sign * (problem(x) - problem.best_known) <= ACCURACY)


# fmt: off
_DEFINITIONS = {
    "g01": _Definition("Concave quadratic under 9 linear inequalities", g.g01,
                       [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], -15.0, inequalities=9),
    "g03": _Definition("The largest product on the unit sphere", g.g03,
                       [(0, 1)] * 10, 1.0001**5, equalities=1, maximize=True),
    "g04": _Definition("Quadratic under 6 quadratic inequalities", g.g04,
                       [(78, 102), (33, 45)] + [(27, 45)] * 3, -30665.5386717833, inequalities=6),
    "g05": _Definition("Cubic under 2 inequalities and 3 trigonometric equalities", g.g05,
                       [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2, 5126.4967140071, inequalities=2, equalities=3),
    "g06": _Definition("Cubic on a thin crescent", g.g06,
                       [(13, 100), (0, 100)], -6961.81387558015, inequalities=2),
    "g08": _Definition("Many minima in a small feasible region", g.g08,
                       [(0, 10)] * 2, -0.0958250414180359, inequalities=2),
    "g09": _Definition("Polynomial under 4 polynomial inequalities", g.g09,
                       [(-10, 10)] * 7, 680.630057374402, inequalities=4),
    "g11": _Definition("Quadratic on a parabola", g.g11,
                       [(-1, 1)] * 2, 0.7499, equalities=1),
    "g13": _Definition("Exponential under 3 polynomial equalities", g.g13,
                       [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, 0.053941514041898, equalities=3),
    "g24": _Definition("Linear on two separate regions", g.g24,
                       [(0, 3), (0, 4)], -5.50801327159536, inequalities=2),
}
# fmt: on

ENTRIES = {name: Entry(each.summary, len(each.bounds), each.build) for name, each in _DEFINITIONS.items()}
