"""The shipped contract saves runs on a plain problem. Here the probes in an agent's state have further columns."""

import numpy as np
import pytest

import hybridopt
from hybridopt import Choice, Integer

BOUNDS = [Integer(-3, 6), Integer(1, 500, log=True), Choice([0.5, 1, 7]), (-5, 5)]


def outputs(x):
    failing = np.where(x[:, 3] > 3, np.nan, 3 - x[:, 0])
    return np.column_stack([-((x + 1) ** 2).sum(axis=1), -((x - 1) ** 2).sum(axis=1), failing, x[:, 3] - x[:, 2]])


TRAITS = {"inequalities": 1, "equalities": 1, "maximize": True, "batch": True}
VALUE = hybridopt.Problem(lambda x: outputs(x)[:, 1:], BOUNDS, **TRAITS)
NOISY = hybridopt.Problem(lambda x: outputs(x)[:, 1:], BOUNDS, noisy=True, **TRAITS)
FRONT = hybridopt.Problem(outputs, BOUNDS, objectives=2, **TRAITS)


def path(problem, method, saves, file):
    optimizer, points = hybridopt.Optimizer(problem, method, budget=500, seed=1), []
    while not optimizer.done:
        asked = optimizer.ask()
        optimizer.tell(asked, problem.evaluate(asked))
        points += asked.tolist()
        if saves and len(points) >= saves[0]:
            optimizer.save(file)
            optimizer, saves = hybridopt.Optimizer.load(file), saves[1:]
    return points


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (VALUE, "auto"),
        (VALUE, ["epsilon-de", "hde", "neighbours"]),
        (VALUE, "cmaes"),
        (NOISY, "auto"),
        (FRONT, ["gde3", "frontier"]),
    ],
)
def test_a_saved_run_goes_on_as_it_would_have(problem, method, tmp_path):
    assert path(problem, method, [150, 380], tmp_path / "saved") == path(problem, method, [], None)
