"""Sequential quadratic programming, against published optima and the conditions for a minimum."""

import numpy as np
import pytest

import hybridopt
from hybridopt.agents.constrained.quadratic import Polytope


def solve(fun, bounds, budget=300, **traits):
    return hybridopt.minimize(hybridopt.Problem(fun, bounds, **traits), method="sqp", budget=budget, seed=1)


@pytest.mark.parametrize("seed", range(5))
def test_a_quadratic_programs_solution_meets_the_kkt_conditions(seed):
    rng = np.random.default_rng(seed)
    normals, root, gradient = rng.normal(size=(9, 5)), np.eye(5) + 0.2 * rng.normal(size=(5, 5)), rng.normal(size=5)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    excess = -normals @ rng.normal(size=5) - rng.random(9)
    step, multipliers = Polytope(normals, excess, np.full(5, -99.0), np.full(5, 99.0)).minimum(gradient, root)
    missed = excess + normals @ step
    assert missed.max() < 1e-12
    assert multipliers.min() >= 0
    assert multipliers @ missed == pytest.approx(0, abs=1e-9)
    assert gradient + np.linalg.solve(root @ root.T, step) + multipliers @ normals == pytest.approx(0, abs=1e-9)


def test_contradictory_constraints_are_missed_equally():
    polytope = Polytope(np.array([[1.0], [-1.0]]), np.array([0.2, 0.6]), -np.ones(1), np.ones(1))
    assert polytope.minimum(np.ones(1), np.eye(1)) is None
    assert polytope.least_violation() == pytest.approx([0.2], abs=1e-6)


@pytest.mark.parametrize("name", ["g04", "g05", "g06", "g09", "g11"])
def test_it_solves_smooth_problems_in_a_few_hundred_evaluations(name):
    problem = hybridopt.problems.get(name)
    result = hybridopt.minimize(problem, method="sqp", budget=500, target=problem.best_known + 1e-4, seed=1)
    assert problem.is_solved(result.x)


@pytest.mark.parametrize(("value_unit", "constraint_unit"), [(1, 1), (1e-9, 1e9), (1e9, 1e-9)])
def test_units_do_not_matter(value_unit, constraint_unit):
    def on_a_ball(x):
        return value_unit * x.sum(), [constraint_unit * (x @ x - 1), x[0] - x[1]]

    result = solve(on_a_ball, [(-3, 5)] * 4, 150, inequalities=2)
    assert result.violation == 0
    assert result.x == pytest.approx(-0.5, abs=1e-4)


def test_it_copes_with_values_in_single_precision():
    result = solve(lambda x: np.float32([x.sum(), x @ x - 1]), [(-3, 5)] * 4, 600, inequalities=1)
    assert result.fun == pytest.approx(-2, abs=1e-3)


def test_it_copes_with_a_constraint_that_fails():
    result = solve(lambda x: (x @ x, [1 - np.sqrt(x[0]) if x[0] >= 0 else np.nan]), [(-5, 5)] * 3, inequalities=1)
    assert result.fun == pytest.approx(1)


def test_integers_change_between_descents():
    result = solve(lambda x: (x[1], [(x[0] - 3.2) ** 2 - x[1]]), [hybridopt.Integer(0, 9), (0, 50)], inequalities=1)
    assert result.x == pytest.approx([3, 0.04])


def test_without_a_feasible_point_it_finds_the_least_violation():
    result = solve(lambda x: (x[0], [x @ x + 1]), [(-5, 5)] * 2, inequalities=1)
    assert not result.success
    assert result.violation == pytest.approx(1, abs=1e-3)


def test_thousands_of_contradictory_constraints_are_missed_least():
    places = np.random.default_rng(0).normal(0.3, 0.1, 3000)
    normals = np.concatenate([np.ones((3000, 1)), -np.ones((3000, 1))])  # x <= place and x >= place
    step = Polytope(normals, np.concatenate([-places, places]), -np.ones(1), np.ones(1)).least_violation()
    assert step == pytest.approx([places.mean()])


def test_constraints_on_more_variables_than_a_descent_moves_are_met_in_turn():
    result = solve(lambda x: (x @ x, 2 - x), [(-5, 5)] * 250, budget=6000, inequalities=250)
    assert result.violation == 0
