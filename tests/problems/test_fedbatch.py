from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hybridopt
from hybridopt import problems

both = pytest.mark.parametrize("name", ["ethanol", "hybridoma"])


def ethanol(state, feed, inhibitor=2):
    x, s, e, v = state
    s, (u,) = max(s, 0), feed
    g1, g2 = 0.408 / (1 + state[inhibitor] / 16) * s / (0.22 + s), 1 / (1 + e / 71.5) * s / (0.44 + s)
    return [g1 * x - u * x / v, -10 * g1 * x + u * (150 - s) / v, g2 * x - u * e / v, u]


def hybridoma(state, feed):
    x, glc, gln, lac, amm, _, v = state
    mu = 1.09 * glc / (1 + glc) * gln / (0.3 + gln)
    kd = 0.69 / ((1.09 - 0.01 * lac) * (1.09 - 0.06 * amm)) * 0.02 / (0.02 + gln)
    q_glc, q_gln, q_mab = mu / 1.09 + 0.17 * glc / (19 + glc), mu / 3.8, 2.57 * mu / (0.02 + mu) + 0.35
    made = x * np.array([mu - kd, -q_glc, -q_gln, 1.8 * q_glc, 0.85 * q_gln, q_mab])
    fed = np.array([0, 25 * feed[0], 4 * feed[1], 0, 0, 0])
    return [*(made + (fed - sum(feed) * state[:-1]) / v), sum(feed)]


def final_state(model, state, feeds, spacing):
    """Integrate the book's balances of concentrations with a stiff solver, from knot to knot."""

    def rates(time, state, first, last):
        return model(state, first + (last - first) * time / spacing)

    for knots in pairwise(feeds):
        state = solve_ivp(rates, (0, spacing), state, "LSODA", args=knots, rtol=1e-10, atol=1e-12).y[:, -1]
    return state


def test_constant_feeds_give_the_checked_yields():
    assert problems.get("ethanol")(np.full(55, 3.5)) == pytest.approx(14465.5707, abs=1e-4)
    assert problems.get("hybridoma")(np.tile([0.02, 0.1], 21)) == pytest.approx(269.5524, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "model", "start", "spacing", "best", "error"),
    [
        ("ethanol", ethanol, [1, 150, 0, 10], 1, pytest.approx(20445.1, abs=0.05), 0.01),
        ("hybridoma", hybridoma, [2, 25, 4, 0, 0, 0, 0.8], 0.5, pytest.approx(397.69, abs=0.005), 1e-4),
    ],
)
def test_integration_agrees_with_a_stiff_solver(name, model, start, spacing, best, error):
    problem = problems.get(name)
    assert problem(problem.best_x) == best
    for point in problem.best_x, np.random.default_rng(0).uniform(*problem.bounds.T):
        final = final_state(model, start, problem.fun.feed(point), spacing)
        assert problem(point) == pytest.approx(final[-2] * final[-1], abs=error)
        assert problem.fun.states(point)[-1] == pytest.approx(final, rel=1e-5, abs=1e-3)


def test_equation_as_printed_comes_nowhere_near_the_books_yield():
    problem = problems.get("ethanol")
    final = final_state(partial(ethanol, inhibitor=1), [1, 150, 0, 10], problem.fun.feed(problem.best_x), 1)
    assert final[-2] * final[-1] < 1766


@pytest.mark.parametrize(("name", "capacity"), [("ethanol", 200), ("hybridoma", 2)])
def test_only_a_feed_that_would_overflow_is_scaled_down(name, capacity):
    problem = problems.get(name)
    assert problem.fun.states(problem.bounds[:, 1])[-1, -1] == pytest.approx(capacity, rel=1e-11)
    assert np.array_equal(problem.fun.feed(problem.best_x / 2).ravel(), problem.best_x / 2)


@both
def test_undisturbed_rest_of_a_run_gives_the_same_yield(name):
    problem = problems.get(name)
    feed = problem.fun.feed(problem.best_x).ravel()
    rest = problem.fun.remaining(problem.fun.states(feed)[8], after=8)
    assert rest(feed[-rest.dim :]) == pytest.approx(problem.best_known, rel=1e-9)


def test_overfull_reactor_gets_no_feed():
    rest = problems.get("ethanol").fun.remaining([15, 1, 90, 203], after=52)
    assert rest.fun.feed([5, 5, 5]).tolist() == [[0], [0], [0]]


def test_search_from_a_disturbed_state_beats_the_old_feed():
    problem = problems.get("hybridoma")
    measured = problem.fun.states(problem.best_x)[12] * [0.9, 1, 1, 1, 1, 1, 0.95]
    rest = problem.fun.remaining(measured, after=12)
    old = problem.best_x[-rest.dim :]
    assert hybridopt.minimize(rest, method="de", x0=old, budget=2000, seed=1).fun > rest(old) + 0.1


@pytest.mark.parametrize(
    ("state", "after", "message"),
    [
        ([1, 1, 1], 1, "state must have 4 values"),
        ([1, 1, 1, 0], 1, "positive volume"),
        ([1, -1, 1, 10], 1, "no negative concentration"),
        ([1, 1, 1, 10], 54, "after must be a whole number from 0 to 53"),
        ([1, 1, 1, 10], 1.5, "after must be a whole number"),
    ],
)
def test_bad_measurement_is_refused(state, after, message):
    with pytest.raises(ValueError, match=message):
        problems.get("ethanol").fun.remaining(state, after=after)
