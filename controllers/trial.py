"""Real runs of `auto` on generated problems, which decide whether a trained schedule replaces the first guess."""

from collections.abc import Sequence

import numpy as np
from family import Generated
from simulator import score
from traces import FINAL_ERROR

import hybridopt
from hybridopt.core.arrays import Floats


def scores(base: hybridopt.RuleBase, numbers: Sequence[int]) -> Floats:
    """Return each problem's mean score over its budgets."""
    problems = {number: Generated(number) for number in numbers}
    return np.array(
        [
            np.mean([score(_error(base, problem, budget, seed=number)) for budget in problem.budgets])
            for number, problem in problems.items()
        ]
    )


def _error(base: hybridopt.RuleBase, problem: Generated, budget: int, seed: int) -> float:
    target = problem.best_known + FINAL_ERROR / 2
    result = hybridopt.minimize(
        problem, problem.bounds, controller=base, budget=budget, target=target, batch=True, seed=seed
    )
    return result.fun - problem.best_known
