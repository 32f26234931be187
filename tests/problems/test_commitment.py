import itertools

import numpy as np
import pytest

from hybridopt import problems
from hybridopt.problems.applications.commitment import LOADS, UNITS


def checked_cost(schedule):
    """Assert that a schedule keeps every rule and is dispatched optimally, and return its cost."""
    copies = schedule.shape[1] // 10
    units, loads, on = np.array(UNITS * copies), copies * np.array(LOADS), schedule > 0
    most, least, a, b, c = units.T[:5]
    assert np.allclose(schedule.sum(axis=1), loads, rtol=0, atol=1e-8)
    assert (10 * on @ most >= 11 * loads).all()
    assert ((schedule >= on * least - 1e-9) & (schedule <= most + 1e-9)).all()

    price = b + 2 * c * schedule
    dearest_to_lower = np.where(on & (schedule > least + 1e-6), price, 0).max(axis=1)
    cheapest_to_raise = np.where(on & (schedule < most - 1e-6), price, np.inf).min(axis=1)
    assert (dearest_to_lower <= cheapest_to_raise + 1e-9).all()

    cost = (on * (a + b * schedule + c * schedule**2)).sum()
    for hours, (minimum, hot, cooling, before) in zip(on.T, units[:, 5:], strict=True):
        history = [before > 0] * int(abs(before)) + hours.tolist()
        for was_on, length in [(state, len(list(run))) for state, run in itertools.groupby(history)][:-1]:
            assert length >= minimum
            if not was_on:
                cost += hot if length <= minimum + cooling else 2 * hot
    return cost


@pytest.mark.parametrize(("name", "optimum"), [("commitment-10", 563937.69), ("commitment-20", 1123297.43)])
def test_best_table_is_feasible_and_has_the_published_cost(name, optimum):
    problem = problems.get(name)
    schedule = problem.fun.schedule(problem.best_x)
    assert np.array_equal(schedule.ravel() > 0, problem.best_x)
    assert checked_cost(schedule) == pytest.approx(optimum, abs=0.005)


@pytest.mark.parametrize("name", ["commitment-10", "commitment-20"])
def test_any_table_is_repaired_to_a_feasible_one_that_then_stays(name):
    problem, rng = problems.get(name), np.random.default_rng(0)
    for share_on in np.linspace(0, 1, 150):
        point = rng.random(problem.dim) < share_on
        schedule = problem.fun.schedule(point)
        assert problem(point) == pytest.approx(checked_cost(schedule), rel=1e-12)
        assert np.array_equal(problem.fun.schedule(schedule > 0), schedule)


def test_repair_switches_nothing_off():
    problem = problems.get("commitment-10")
    assert problem.fun.schedule(np.ones(240)).all()


@pytest.mark.parametrize(("name", "cost"), [("commitment-10", 565_615), ("commitment-20", 1_127_745)])
def test_repair_alone_has_the_cost_that_the_docs_give_as_a_baseline(name, cost):
    problem = problems.get(name)
    assert round(checked_cost(problem.fun.schedule(np.zeros(problem.dim)))) == cost
