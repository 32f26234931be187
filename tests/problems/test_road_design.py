from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from hybridopt import problems
from hybridopt.problems.roads.design import CapacityDesign
from hybridopt.problems.roads.network import Network

# Two roads in a row, so that all 6 trips use both.
IN_SERIES = Network([1, 2], [2, 3], [1, 2], [1, 3], [2, 1], 2, [1], [3], [6])


def added(by_link):
    return [by_link.get(link, 0) for link in range(1, 17)]


@pytest.mark.parametrize(
    ("design", "low_demand", "value"),
    [
        ([0] * 16, False, 5756.591743),
        ([5] * 16, False, 855.289054),
        ([10] * 16, False, 1042.602360),
        (added({2: 4.6144, 3: 9.9104, 6: 7.3738, 8: 0.5922, 14: 1.3153, 16: 20}), False, 522.643905),
        (added({6: 5.1946, 16: 7.5962}), True, 199.625264),
    ],
)
def test_sixteen_links_match_an_independent_solver(design, low_demand, value):
    problem = problems.get("roads-16-link", low_demand=low_demand)
    assert problem(design) == pytest.approx(value, abs=1e-6)
    assert problem.fun.value(design, gap=1e-13) == pytest.approx(value, abs=5e-7)
    assert problem.bounds.tolist() == [[0, 10 if low_demand else 20]] * 16


@pytest.mark.parametrize(
    ("low_demand", "searches", "traps", "error"),
    [(False, 36, [529.8, 542.7, 557.14, 564.3, 566.4], 0.05), (True, 12, [211.2456], 0.01)],
)
def test_local_searches_end_at_the_best_known_design_or_the_known_traps(low_demand, searches, traps, error):
    problem = problems.get("roads-16-link", low_demand=low_demand)
    starts = np.random.default_rng(0).uniform(*problem.bounds.T, (searches, 16))
    ends = np.array([minimize(problem, start, bounds=problem.bounds).fun for start in starts])
    assert -1e-7 < ends.min() - problem.best_known < 1e-4
    assert all(abs(ends - trap).min() < error for trap in traps)


def test_wider_bounds_gain_little_on_sixteen_links():
    problem = problems.get("roads-16-link")
    found = minimize(problem, problem.best_x, bounds=[(0, 30)] * 16, tol=1e-12)
    assert found.fun == pytest.approx(522.582357, abs=1e-5)


def test_routing_for_the_common_good_bounds_sixteen_links_from_below():
    design = problems.get("roads-16-link").fun
    # With marginal times in place of times, the Beckmann objective is the least possible total time.
    marginal = replace(design.network, delay=5 * design.network.delay)

    def value(x):
        return marginal.equilibrium(1e-13, capacity=design.capacity(x)).beckmann + design.costs @ x

    assert minimize(value, np.full(16, 5), bounds=design.bounds, tol=1e-12).fun == pytest.approx(508.9875, abs=1e-4)


def test_each_pair_of_sixteen_links_has_eight_routes():
    network = problems.get("roads-16-link").fun.network

    def routes(visited, end):
        onward = set(network.heads[network.tails == visited[-1]]) - set(visited)
        return 1 if visited[-1] == end else sum(routes([*visited, node], end) for node in onward)

    assert routes([1], 6) == routes([6], 1) == 8


def test_design_adds_weighted_investment_to_travel_time():
    design = CapacityDesign(IN_SERIES, [1], costs=[5], most_added=4, exponent=2, cost_weight=0.1)
    travel_time = 6 * (1 + (6 / 2) ** 2) + 6 * (2 + 3 * (6 / 3) ** 2)
    assert design.value([2]) == pytest.approx(travel_time + 0.1 * 5 * 2**2)
    assert design.bounds.tolist() == [[0, 4]]


def test_design_refuses_to_remove_capacity():
    with pytest.raises(ValueError, match="added capacity must be finite and not negative"):
        problems.get("roads-16-link")([-0.5] * 16)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"candidates": [2]}, "numbered 0 to 1"),
        ({"candidates": [1, 1]}, "different links"),
        ({"candidates": []}, "one or more"),
        ({"costs": [1, 2, 3]}, "costs must have 2 values"),
        ({"exponent": 0}, "exponent must be a positive number"),
        ({"cost_weight": -1}, "cost_weight must be"),
        ({"gap": 0}, "gap must be"),
        ({"exponent": 500}, "cost overflows"),
    ],
)
def test_bad_design_data_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        CapacityDesign(IN_SERIES, **{"candidates": [0, 1], "costs": 1, "most_added": 5, **change})
