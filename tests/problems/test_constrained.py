"""The g problems, against pymoo's and scipy's SLSQP."""

import pickle

import numpy as np
import pytest
from scipy import optimize

from hybridopt import problems
from hybridopt.problems.constrained import ENTRIES

get_problem = pytest.importorskip("pymoo.problems").get_problem


@pytest.fixture(params=list(ENTRIES))
def pair(request):
    return problems.get(request.param), get_problem(f"g{int(request.param[1:])}")


def test_values_and_bounds_are_pymoos(pair):
    """pymoo negates g03, makes g11's equality an inequality, and keeps g08 off 0."""
    ours, theirs = pair
    assert ours.bounds == pytest.approx(np.column_stack(theirs.bounds()), abs=1e-5)
    points = np.random.default_rng(0).uniform(*ours.bounds.T, (50, ours.dim))
    rows = ours.evaluate(points)
    assert np.array_equal(rows, [ours.evaluate(point) for point in points])
    rows[:, 0] *= ours.outputs.sign
    assert rows == pytest.approx(np.hstack(theirs.evaluate(points, return_values_of=["F", "G", "H"])))
    assert ours.outputs.equalities == theirs.n_eq_constr + (ours.name == "g11")


def test_the_best_known_value_is_the_optimum_with_relaxed_equalities(pair):
    ours, theirs = pair

    def slack(x):
        inequalities, equalities = np.split(ours.evaluate(x)[1:], [ours.outputs.inequalities])
        return np.concatenate([-inequalities, 1e-4 - equalities, 1e-4 + equalities])

    found = optimize.minimize(
        lambda x: ours.outputs.sign * ours(x) / abs(ours.best_known),
        np.atleast_2d(theirs.pareto_set())[0],
        method="SLSQP",
        bounds=ours.bounds,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-14},
    )
    assert ours(found.x) == pytest.approx(ours.best_known, rel=1e-7)


def test_success_needs_feasibility_and_the_right_direction():
    g03 = pickle.loads(pickle.dumps(problems.get("g03")))
    verdicts = [g03.is_solved(np.full(10, np.sqrt(square / 10))) for square in (1, 1.00009, 1.0002)]
    assert verdicts == [False, True, False]


def test_the_size_is_fixed():
    with pytest.raises(ValueError, match="g06: dim must be 2"):
        problems.get("g06", 3)
