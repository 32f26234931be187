"""Schedules are checked here with the book's tables and plain formulas, apart from the package's own."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import hybridopt
from hybridopt import problems
from hybridopt.problems.applications.dispatch_data import fifteen_units, five_units

DE_COLUMN = [455, 420, 130, 130, 270, 460, 430, 60, 25, 63.0498, 80, 79.9349, 25, 15, 15]
PSO_COLUMN = [
    *(439.1162, 407.9727, 119.6324, 129.9925, 151.0681, 459.9978, 425.5601, 98.5699),
    *(113.4936, 101.1142, 33.9116, 79.9583, 25.0042, 41.4140, 35.6140),
]
# fmt: off
PRINTED_DAY = np.array([
    (10, 105, 30, 40, 229.4899), (10, 95, 30, 90, 229.4697),
    (10, 95, 30, 140, 229.5456), (10, 95, 30, 190, 227.3372),
    (10, 97.7046, 30, 200, 229.4675), (19.7666, 89.854, 70, 210, 227.8791),
    (10, 95, 110, 204.4402, 229.1949), (12.9776, 101.212, 110, 210.7557, 230.2335),
    (40, 110.0487, 111.303, 210, 229.5979), (70, 101.212, 106.203, 207.0073, 230.2335),
    (75, 105, 112.8693, 211.3861, 228.866), (75, 101.1819, 119.7351, 209.7317, 246.0311),
    (49.0258, 101.1819, 121.5641, 212.7384, 230.0821), (46.9723, 97.6674, 115.5194, 211.9302, 230.2335),
    (25.2711, 98.4512, 112.3599, 200, 227.5293), (10, 95, 115.5194, 150, 228.8709),
    (10, 97.5175, 112.5328, 123.6323, 227.5293), (10, 97.3031, 111.8747, 170.2601, 229.5031),
    (29.0263, 93.2956, 109.9234, 209.1855, 229.1019), (59.0263, 102.2993, 118.0707, 206.3134, 229.1094),
    (75, 97.4094, 109.9234, 194.1341, 229.1019), (45, 98.4975, 114.1504, 144.1341, 228.351),
    (15, 98.4012, 112.785, 117.6849, 226.4812), (10, 95, 114.1504, 67.6849, 229.3537),
])
# fmt: on
DAY_LOADS = [
    *(410, 435, 475, 530, 558, 608, 626, 654, 690, 704, 720, 740),
    *(704, 690, 654, 580, 558, 608, 654, 704, 680, 605, 527, 463),
]
DAY_B = 1e-6 * np.array(
    [[49, 14, 15, 15, 20], [14, 45, 16, 20, 18], [15, 16, 39, 10, 12], [15, 20, 10, 40, 14], [20, 18, 12, 14, 35]]
)
FLOORS = [280, 180, 20, 20, 150, 280, 230, 60, 25, 25, 20, 20, 25, 15, 15]
CEILINGS = [455, 380, 130, 130, 170, 460, 430, 160, 162, 160, 80, 80, 85, 55, 55]
ZONES = {
    2: [(185, 225), (305, 335), (420, 450)],
    5: [(180, 200), (305, 335), (390, 420)],
    6: [(230, 255), (365, 395), (430, 455)],
    12: [(30, 40), (55, 65)],
}
# These two are pinned by the book's printed costs and losses below.
FUEL, LOSSES = fifteen_units().fuel, fifteen_units().losses


def fuel_cost(fuel, outputs):
    least, a, b, c, e, f = np.transpose(fuel)
    return np.sum(a + b * outputs + c * outputs**2 + abs(e * np.sin(f * (least - outputs))))


def surplus_of_fifteen(outputs):
    extended = np.append(outputs, 1)
    return outputs.sum() - 2630 - extended @ LOSSES @ extended


def surplus_of_day(schedule):
    return schedule.sum(axis=1) - DAY_LOADS - np.einsum("ti,ij,tj->t", schedule, DAY_B, schedule)


def hard_points(problem, count=300):
    """Random points, a third of them corners and a third with some variables on their bounds."""
    low, high = problem.bounds.T
    rng = np.random.default_rng(1)
    shares = 0.5 + rng.uniform(-0.5, 0.5, (count, problem.dim)) * rng.choice([1, 2, 1e6], (count, 1))
    return [low, high, problem.best_x, *(low + shares.clip(0, 1) * (high - low))]


def cheapest_of_fifteen(floors, ceilings):
    """Solve the convex problem of every choice among the stretches between zones."""
    edges = [[-np.inf, *np.ravel(ZONES.get(unit, [])), np.inf] for unit in range(1, 16)]
    stretches = [
        [(max(a, low), min(b, high)) for a, b in np.reshape(ends, (-1, 2)) if a <= high and b >= low]
        for ends, low, high in zip(edges, floors, ceilings, strict=True)
    ]
    balance = {"type": "eq", "fun": surplus_of_fifteen, "jac": lambda p: 1 - 2 * (LOSSES @ np.append(p, 1))[:-1]}
    solutions = [
        minimize(
            lambda p: (fuel_cost(FUEL, p), FUEL[:, 2] + 2 * FUEL[:, 3] * p),
            np.mean(box, axis=1),
            jac=True,
            bounds=box,
            constraints=balance,
            method="SLSQP",
            tol=1e-8,
        )
        for box in itertools.product(*stretches)
        if surplus_of_fifteen(np.max(box, axis=1)) > 0
    ]
    return min(solution.fun for solution in solutions if abs(surplus_of_fifteen(solution.x)) < 1e-5)


def test_printed_schedules_of_thirteen_units_have_their_costs():
    problem = problems.get("dispatch-13")
    book = [628.318, 149.1094, 223.3226, 109.865, 109.8618, 109.8656, 109.7912, 60, 109.8664, 40, 40, 55, 55]
    best = [628.3185, 222.7491, 149.5997, *[109.8666] * 5, 60, 40, 40, 55, 55]
    assert problem(book) == pytest.approx(17963.9569, abs=1e-4)
    assert problem(best) == pytest.approx(17963.8292, abs=0.01)
    assert problem.best_known == pytest.approx(17963.8292, abs=1e-4)

    misprinted = problem.fun.system.fuel.copy()
    misprinted[2, 4] = 150
    assert fuel_cost(misprinted, np.array(book)) == pytest.approx(17961.70, abs=0.005)
    assert fuel_cost(misprinted, problem.best_x[[0, 2, 1, *range(3, 13)]]) == pytest.approx(17960.3661, abs=1e-4)


def test_any_point_is_a_feasible_schedule_of_thirteen_units():
    problem = problems.get("dispatch-13")
    for point in hard_points(problem):
        outputs = problem.fun.schedule(point)
        assert outputs.sum() == pytest.approx(1800, abs=1e-8)
        assert (outputs >= [0] * 3 + [60] * 6 + [40, 40, 55, 55]).all()
        assert (outputs <= [680, 360, 360] + [180] * 6 + [120] * 4).all()
        assert problem(point) == pytest.approx(fuel_cost(problem.fun.system.fuel, outputs), rel=1e-13)


@pytest.mark.parametrize(("outputs", "cost", "loss"), [(DE_COLUMN, 32589.01, 27.9778), (PSO_COLUMN, 32857.54, 32.4306)])
def test_printed_schedules_of_fifteen_units_have_their_costs_and_losses(outputs, cost, loss):
    dispatch = problems.get("dispatch-15").fun
    assert dispatch.cost(outputs) == pytest.approx(cost, abs=0.005)
    assert dispatch.losses(outputs) == pytest.approx([loss], abs=1e-4)


def test_best_schedule_of_fifteen_units_keeps_the_ramps_that_the_books_breaks():
    problem = problems.get("dispatch-15")
    best = [455, 380, 130, 130, 170, 460, 430, 71.746, 58.916, 160, 80, 80, 25, 15, 15]
    assert problem(best) == pytest.approx(32704.45, abs=0.005)
    assert problem.fun.losses(best) == pytest.approx([30.6614], abs=1e-4)
    assert problem.bounds.T.tolist() == [FLOORS, CEILINGS]
    assert problem(DE_COLUMN) > problem.best_known


def test_best_known_costs_of_fifteen_units_are_the_minima():
    ramped, free = problems.get("dispatch-15"), problems.get("dispatch-15", ramps=False)
    assert cheapest_of_fifteen(FLOORS, CEILINGS) == pytest.approx(ramped.best_known, abs=1e-3)
    assert cheapest_of_fifteen(FLOORS, np.maximum(CEILINGS, DE_COLUMN)) == pytest.approx(32588.92, abs=0.005)
    assert cheapest_of_fifteen(*free.bounds.T) == pytest.approx(free.best_known, abs=1e-3)
    assert free(free.best_x) == pytest.approx(32553.30, abs=0.005)


@pytest.mark.parametrize("ramps", [True, False])
def test_any_point_is_a_feasible_schedule_of_fifteen_units(ramps):
    problem = problems.get("dispatch-15", ramps=ramps)
    for point in hard_points(problem, 1000):
        outputs = problem.fun.schedule(point)
        assert abs(surplus_of_fifteen(outputs)) < 1e-8
        assert np.array_equal(outputs, outputs.clip(*problem.bounds.T))
        assert not any(start < outputs[unit - 1] < end for unit in ZONES for start, end in ZONES[unit])
        assert abs(problem(point) - fuel_cost(FUEL, outputs)) < 1e-8


def test_printed_day_has_the_checked_cost_and_generates_too_much():
    dispatch = problems.get("dispatch-24h").fun
    assert dispatch.cost(PRINTED_DAY) == pytest.approx(44292.98, abs=0.005)
    as_printed = five_units().fuel.copy()
    as_printed[0, 1] = 20
    assert fuel_cost(as_printed, PRINTED_DAY) == pytest.approx(44172.98, abs=0.005)
    surplus = PRINTED_DAY.sum(axis=1) - DAY_LOADS - dispatch.losses(PRINTED_DAY)
    assert abs(surplus[[9, 11, 12]]).max() < 0.065
    assert (round(surplus.max()), round(surplus.sum())) == (47, 223)


def test_any_point_is_a_feasible_day():
    problem = problems.get("dispatch-24h")
    for point in hard_points(problem):
        schedule = problem.fun.schedule(point)
        assert abs(surplus_of_day(schedule)).max() < 1e-8
        assert np.array_equal(schedule, schedule.clip([10, 20, 30, 40, 50], [75, 125, 175, 250, 300]))
        assert (abs(np.diff(schedule, axis=0)) <= np.array([30, 30, 40, 50, 50]) + 1e-9).all()
        assert problem(point) == pytest.approx(fuel_cost(five_units().fuel, schedule), rel=1e-13)
    assert problem(problem.best_x) < 43084


@pytest.mark.parametrize("name", ["dispatch-13", "dispatch-15", "dispatch-24h"])
def test_repair_leaves_a_feasible_schedule_as_it_is(name):
    problem = problems.get(name)
    for point in hard_points(problem, 20):
        schedule = problem.fun.schedule(point)
        assert np.array_equal(problem.fun.schedule(schedule), schedule)


def test_bad_schedule_or_size_is_refused():
    with pytest.raises(ValueError, match="dim must be 13"):
        problems.get("dispatch-13", dim=12)
    with pytest.raises(ValueError, match="x must have 13 values, not 2"):
        problems.get("dispatch-13").fun.schedule([1, 2])
    with pytest.raises(ValueError, match="x must be finite"):
        problems.get("dispatch-13").fun.schedule([np.nan] * 13)


def test_the_point_that_a_run_reports_meets_the_load():
    result = hybridopt.minimize(problems.get("dispatch-15"), budget=50, seed=1)
    assert abs(surplus_of_fifteen(result.x)) < 1e-8
    assert fuel_cost(FUEL, result.x) == pytest.approx(result.fun)


def test_a_restriction_that_the_repair_may_break_brings_a_warning():
    with pytest.warns(UserWarning, match="repairs each point"):
        hybridopt.minimize(problems.get("dispatch-15"), integrality=[True] * 15, budget=1)
