"""The default team for constrained problems, and its population member."""

import numpy as np
import pytest

import hybridopt
from hybridopt import Integer, Problem


@pytest.mark.parametrize("name", ["g01", "g03", "g05", "g08", "g24"])
def test_auto_solves_g_problems_on_a_small_budget(name):
    problem = hybridopt.problems.get(name)
    target = problem.best_known + problem.outputs.sign * 1e-4
    assert problem.is_solved(hybridopt.minimize(problem, budget=3000, target=target, seed=1).x)


def test_auto_designs_the_pressure_vessel():
    """Plates come in sixteenths of an inch. The known minimum is 6059.7143."""

    def vessel(x):
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        cost += shell**2 * (3.1661 * length + 19.84 * radius)
        volume = np.pi * radius**2 * (length + 4 / 3 * radius)
        return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]

    problem = Problem(vessel, [Integer(1, 99), Integer(1, 99), (10, 200), (10, 200)], inequalities=3)
    result = hybridopt.minimize(problem, budget=20_000, target=6059.72, seed=1)
    assert result.fun == pytest.approx(6059.7143, abs=0.01)


def test_models_of_the_constraints_keep_most_trials_on_an_equality():
    feasible = []

    def on_a_plane(x):
        feasible.append(abs(x.sum() - 1) <= 1e-4)
        return abs(x - [1, 0, 2, -2, 0]).sum(), [x.sum() - 1]

    problem = Problem(on_a_plane, [(-5, 5)] * 5, equalities=1)
    result = hybridopt.minimize(problem, method="constrained-jso", budget=3000, seed=1)
    assert result.fun < 1e-3
    assert np.mean(feasible) > 0.8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "epsilon-de"])
@pytest.mark.parametrize("extreme", [np.nan, np.inf, -np.inf, 1e308])
def test_extreme_constraints_raise_nothing(method, extreme):
    def fun(x):
        return x @ x, [extreme if x[0] < 1 else -1.0], [extreme if x[1] < -3 else x[1] - 1]

    problem = Problem(fun, [(-5, 5)] * 2, inequalities=1, equalities=1)
    options = {"gradient_rate": 0.3} if method == "epsilon-de" else None
    assert hybridopt.minimize(problem, method=method, options=options, budget=800, seed=1).violation == 0


def test_a_saved_run_goes_on_as_it_would_have(tmp_path):
    problem = hybridopt.problems.get("g05")
    whole = hybridopt.minimize(problem, budget=2000, seed=1)
    arguments = {"budget": 2000, "seed": 1, "run_dir": tmp_path / "run"}
    assert hybridopt.minimize(problem, callback=lambda result: result.nfev > 1000, **arguments).nfev < 2000
    resumed = hybridopt.minimize(problem, resume=True, **arguments)
    assert np.array_equal(resumed.trace, whole.trace)
    assert np.array_equal(resumed.population, whole.population)
