import itertools

import numpy as np
import pytest
from scipy.special import h2vp, hankel2, jv, jvp

from hybridopt import problems
from hybridopt.problems.applications.imaging import CYLINDERS
from hybridopt.problems.applications.imaging_model import RECEIVERS, SOURCES, Mesh
from hybridopt.problems.catalogue import CATALOGUE

THEORY = np.array([900.0, 500, 330, 300, 10])


@pytest.mark.parametrize("name", ["imaging-stand-in", "chess-stand-in", "reentry-stand-in"])
def test_listing_says_that_it_is_a_stand_in(name):
    assert CATALOGUE[name].summary.startswith("Stand-in")


def test_scattered_field_is_that_of_the_series_for_one_cylinder():
    radius, index, k = 0.3, np.sqrt(1.4), 2 * np.pi
    n, outer, inner = np.arange(-12, 13), k * radius, k * radius * index
    reflected = (index * jvp(n, inner) * jv(n, outer) - jv(n, inner) * jvp(n, outer)) / (
        jv(n, inner) * h2vp(n, outer) - index * jvp(n, inner) * hankel2(n, outer)
    )
    angles = np.angle(RECEIVERS / SOURCES[:, np.newaxis])
    exact = np.exp(1j * angles[..., np.newaxis] * n) @ (reflected * hankel2(n, k * 2.4) ** 2)
    errors = [np.linalg.norm(Mesh(cells).scattered(np.array([[0, 0, radius, 1.4]])) - exact) for cells in (14, 21)]
    assert errors[1] < errors[0] < 0.04 * np.linalg.norm(exact)


def test_best_fit_is_near_the_true_cylinders_and_at_the_level_of_the_noise():
    problem = problems.get("imaging-stand-in")
    assert problem.best_x == pytest.approx(CYLINDERS.ravel(), abs=0.015)
    assert problem(CYLINDERS.ravel()) == pytest.approx(10**-2.5, rel=0.1)
    assert problem([0, 0, 0.3, 1] * 2) == 1
    assert problem.fun.image(CYLINDERS)[[4, 9, 0], [9, 4, 0]] == pytest.approx([1.2, 1.4, 1])


def test_player_nearer_to_theory_wins_at_the_stated_odds():
    directions = np.random.default_rng(0).standard_normal((2, 4000, 5))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    near, far, game = THEORY + 10 * directions[0], THEORY + 60 * directions[1], problems.get("chess-stand-in").fun
    scores, win = game(near, far) - game(far, near), 1 / (1 + np.exp(-1))
    shares = [np.mean(scores == score) for score in (-2, 0, 2)]
    assert shares == pytest.approx([win**2, 2 * win * (1 - win), (1 - win) ** 2], abs=0.025)


def test_game_depends_only_on_the_players_and_the_instance():
    a, b = THEORY + np.random.default_rng(0).uniform(0, 20, (2, 50, 5))
    game = problems.get("chess-stand-in").fun
    assert np.array_equal(game(a, b)[7:], game(a[7:], b[7:]))
    assert not np.array_equal(game(a, b), problems.get("chess-stand-in", instance=2).fun(a, b))
    assert game.distance([903, 504, 330, 300, 10]) == 5


def test_worst_case_is_at_no_corner():
    problem = problems.get("reentry-stand-in")
    assert problem([1.2, 3, 0.4, 1.56347]) == pytest.approx(1.589997, abs=1e-6)
    assert problem.best_known == pytest.approx(1.589997, abs=1e-6)
    assert problem(list(itertools.product(*problem.bounds))).max() == pytest.approx(0.3694, abs=1e-4)


def test_nine_minima_are_the_multiples_of_pi():
    problem = problems.get("nine-minima")
    assert problem(list(itertools.product([-np.pi, 0, np.pi], repeat=2))).max() < 1e-30
    assert problem([np.pi / 2, np.pi / 6]) == pytest.approx(1.25)
