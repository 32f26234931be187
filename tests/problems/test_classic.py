import math

import numpy as np
import pytest
from scipy.linalg import invhilbert
from scipy.optimize import minimize

from hybridopt import problems
from hybridopt.problems.classic import LANDSCAPES


@pytest.mark.parametrize(
    ("name", "dim", "published", "decimals"),
    [
        ("peaks", 2, -6.5511, 4),
        ("levy-5", 2, -176.137578, 6),
        ("foxholes", 2, 0.998004, 6),
        ("schwefel", 30, -12569.5, 1),
        ("rana", 5, -511.708, 2),
        ("odd-square", 3, -1.14383, 5),
        ("odd-square", 20, -1.14383, 5),
        ("michalewicz", 10, -9.66015, 5),
        ("exponential", 10, -1, 15),
        ("staircase", 5, 0, 15),
        ("chebyshev", 15, 0, 15),
        ("hilbert", 16, 0, 15),
        ("penalised-1", 30, 0, 15),
        ("penalised-2", 30, 0, 15),
        ("whitley", 5, 0, 15),
    ],
)
def test_the_minimum_is_the_published_one_and_lies_in_the_box(name, dim, published, decimals):
    problem = problems.get(name, dim)
    assert problem.best_known == pytest.approx(published, abs=0.5 * 10**-decimals)
    assert np.array_equal(problem.best_x, problem.best_x.clip(*problem.bounds.T))


@pytest.mark.parametrize("name", [name for name in LANDSCAPES if name != "lennard-jones"])
def test_no_neighbour_beats_the_best_point(name):
    problem = problems.get(name)
    steps = np.random.default_rng(0).normal(size=(200, problem.dim)) * np.logspace(-5, 0, 200)[:, None]
    assert problem((problem.best_x + steps).clip(*problem.bounds.T)).min() >= problem.best_known


@pytest.mark.parametrize(
    ("name", "x", "by_hand"),
    [
        ("ridge", [1, 2, -4], 1 + 9 + 1),
        ("ellipsoid", [1, 2, -4], 1 + 8 + 48),
        ("quartic", [1, -0.5], 1 + 2 / 16),
        ("sum-and-product", [1, 2, -4], 7 + 8),
        ("largest", [1, 2, -4], 4),
        ("step", [0.49, 0.5, -1.6], 0 + 1 + 4),
        ("staircase", [0.5, -0.5, 1, 2, -5.1], 30 - 4),
        ("zakharov", [2, 1], 5 + 4 + 16),
        ("alpine", [math.pi / 2, -math.pi], 1.1 * math.pi / 2 + 0.1 * math.pi),
        ("salomon", [0.3, 0.4], 2.05),
        ("whitley", [0, 0], 4 * (1 / 4000 - math.cos(1) + 1)),
        ("levy-ripples", [1.5, 3], 1 + 0.25 + 4),
        ("penalised-1", [1, 11], math.pi / 2 * (10 + 0.25 + 9) + 100),
        ("penalised-2", [1.5, -7], (1 + 0.25 + 64) / 10 + 1600),
        ("corana", [0.1, 0.21, 0.04, -0.3], 0.01 + 1000 * 0.15 * 0.15**2 + 0 + 9),
        ("chebyshev", [0, 0, 0], 2 * 1.88**2),
        ("chebyshev", [0, 0, 3], 97 * 4),
        ("hilbert", [1, 0, 0, 1], 0 + 0.5 + 0.5 + 2 / 3),
        ("lennard-jones", [0, 0, 0, 0, 0, 2], 2**-12 - 2 * 2**-6),
        ("lennard-jones", [0] * 6, math.inf),
    ],
)
def test_a_value_worked_by_hand(name, x, by_hand):
    assert problems.get(name, len(x))(np.array(x, dtype=float)) == pytest.approx(by_hand)


def test_levy_5_as_printed_misses_the_books_minimum():
    (first, second), i = (-1.3068, -1.4248), np.arange(1, 6)
    waves = (i @ np.cos((i + 1) * first + i)) * (i @ np.cos((i + 1) * second + i))
    assert waves + (first + 1.42513) ** 2 + (second + 0.80032) ** 2 == pytest.approx(137.07, abs=0.005)


def test_the_optima_of_the_ill_conditioned_problems_are_the_books():
    assert problems.get("chebyshev", 9).best_x.tolist() == [128, 0, -256, 0, 160, 0, -32, 0, 1]
    assert problems.get("hilbert", 16).best_x.tolist() == invhilbert(4, exact=True).ravel().tolist()


@pytest.mark.parametrize(("ring", "poles"), [(3, 0), (3, 1), (3, 2), (4, 2), (5, 2)])
def test_pyramids_relax_to_the_known_cluster_energies(ring, poles):
    angles, radius = 2 * np.pi * np.arange(ring) / ring, 0.5 / np.sin(np.pi / ring)
    base = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    tips = np.outer([1, -1], [0, 0, np.sqrt(1 - radius**2)])[:poles]
    problem = problems.get("lennard-jones", 3 * (ring + poles))
    assert minimize(problem, np.concatenate([base, tips]).ravel()).fun == pytest.approx(problem.best_known, abs=1e-6)


@pytest.mark.parametrize(("name", "dim", "message"), [("hilbert", 5, "4 or 9 or 16"), ("odd-square", 21, "at most 20")])
def test_a_dimension_that_is_not_defined_is_refused(name, dim, message):
    with pytest.raises(ValueError, match=f"{name}: dim must be {message}"):
        problems.get(name, dim)
