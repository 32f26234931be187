"""Ranking by several objectives, against brute force and pymoo."""

import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from hybridopt.core import pareto
from hybridopt.core.indicators import igd
from hybridopt.core.outputs import Outputs


def probes_of(objectives, violation=None):
    objectives = np.asarray(objectives, dtype=float)
    count, width = objectives.shape
    constraint = np.zeros(count) if violation is None else violation
    points = np.arange(count, dtype=float)[:, None]
    return Outputs(objectives=width, inequalities=1).probes(points, np.column_stack([objectives, constraint]))


def tangled(seed, width, count=40):
    """Few distinct values make ties and repeats, and some are infeasible, infinite or NaN."""
    rng = np.random.default_rng(seed)
    objectives = rng.choice([0, 1, 2, 3, 4, np.inf, np.nan], (count, width), p=[0.19] * 5 + [0.03, 0.02])
    return probes_of(objectives, rng.choice([0, 0, 0, 0.5, 2], count))


def on_a_sphere(seed, width, count=60):
    directions = np.abs(np.random.default_rng(seed).standard_normal((count, width)))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def beats(probes, one, other):
    if probes.violation[one] or probes.violation[other]:
        return probes.violation[one] < probes.violation[other]
    values = probes.f[:, None] if probes.objectives is None else probes.objectives
    return all(values[one] <= values[other]) and any(values[one] < values[other])


def peeled(probes):
    levels, left = {}, set(range(len(probes)))
    for level in range(len(probes)):
        levels |= {row: level for row in left if not any(beats(probes, other, row) for other in left)}
        left -= set(levels)
    return [levels[row] for row in range(len(probes))]


@pytest.mark.parametrize("width", [1, 2, 3, 5])
@pytest.mark.parametrize("seed", range(3))
class TestAgainstBruteForce:
    def test_dominance(self, seed, width):
        probes = tangled(seed, width)
        ones, others = np.indices((len(probes),) * 2).reshape(2, -1)
        expected = [beats(probes, *pair) for pair in zip(ones, others, strict=True)]
        assert pareto.dominates(probes[ones], probes[others]).tolist() == expected
        assert pareto.dominates(probes, probes, weakly=True).all()

    def test_ranks(self, seed, width):
        probes = tangled(seed, width)
        assert pareto.ranks(probes).tolist() == peeled(probes)

    @pytest.mark.parametrize("count", [1, 7, 35, 50])
    def test_no_survivor_ranks_behind_a_casualty(self, seed, width, count):
        probes = tangled(seed, width)
        rows, levels = pareto.survivors(probes, count), np.array(peeled(probes))
        assert len(set(rows)) == len(rows) == min(count, len(probes))
        assert levels[rows].max() <= np.delete(levels, rows).min(initial=99)

    def test_the_front_has_each_leading_value_once(self, seed, width):
        probes = tangled(seed, width)
        leading = pareto.objectives_of(probes)[np.equal(peeled(probes), 0)]
        found = pareto.objectives_of(pareto.front(probes, 100))
        assert sorted(map(tuple, found)) == sorted(set(map(tuple, leading)))


@pytest.mark.parametrize("width", [2, 3, 6])
def test_ranks_are_pymoos(width):
    objectives = np.random.default_rng(width).random((200, width))
    _, expected = NonDominatedSorting().do(objectives, return_rank=True)
    assert np.array_equal(pareto.ranks(probes_of(objectives)), expected)


@pytest.mark.parametrize("width", [2, 3])
def test_crowding_is_pymoos_but_for_its_mean(width):
    objectives = on_a_sphere(0, width)
    assert pareto.crowding(objectives) == pytest.approx(width * calc_crowding_distance(objectives))


def test_crowding_skips_an_objective_of_no_range():
    assert pareto.crowding(np.array([[0, 7], [1, 7], [3, 7], [4, 7.0]])).tolist() == [np.inf, 0.75, 0.75, np.inf]


@pytest.mark.parametrize("width", [2, 3])
def test_thinning_equals_measuring_anew_after_each_removal(width):
    objectives = on_a_sphere(1, width)
    rows = np.arange(len(objectives))
    while len(rows) > 10:
        rows = np.delete(rows, pareto.crowding(objectives[rows]).argmin())
    assert np.array_equal(pareto.thinned(objectives, 10), rows)


@pytest.mark.parametrize("width", [2, 3, 5])
def test_units_do_not_matter(width):
    objectives = on_a_sphere(2, width)
    scaled = objectives * 1000.0 ** np.arange(width) - 5
    assert np.array_equal(pareto.front(probes_of(objectives), 20).x, pareto.front(probes_of(scaled), 20).x)


@pytest.mark.parametrize("count", [600, 2000])
def test_spacing_keeps_points_nearer_to_the_true_front_than_crowding_and_covers_it_as_well(count):
    truth = on_a_sphere(3, 4, count)
    excess = np.random.default_rng(0).uniform(0, 0.2, count)
    objectives = truth * (1 + excess[:, None])
    spaced, thinned = pareto.spaced(objectives, 50), pareto.thinned(objectives, 50)
    assert len(spaced) == 50
    assert excess[spaced].mean() < 0.7 * excess[thinned].mean()
    assert igd(objectives[spaced], truth) < igd(objectives[thinned], truth)


def test_of_two_close_points_spacing_drops_the_one_that_is_nearly_dominated():
    objectives = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.499, 0.55, 0.55], [0.5, 0.5, 0.5]])
    assert pareto.spaced(objectives, 4).tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize("width", [2, 3])
def test_the_archive_keeps_the_best_of_each_objective(width):
    objectives = on_a_sphere(4, width, 300)
    kept = pareto.front(probes_of(objectives), 12).objectives
    assert kept.min(axis=0) == pytest.approx(objectives.min(axis=0), abs=1e-3)


def test_with_nothing_feasible_the_front_is_the_nearest_miss():
    assert pareto.front(probes_of([[0, 0], [5, 5], [1, 1]], [3, 1, 2]), 10).x.tolist() == [[1]]


def test_no_probes_make_no_front():
    nothing = probes_of(np.empty((0, 2)))
    assert len(pareto.front(nothing, 5)) == len(pareto.ranks(nothing)) == len(pareto.survivors(nothing, 5)) == 0
