import itertools

import numpy as np
import pytest

import hybridopt
from hybridopt.agents.de import family, local, mutation, niching
from hybridopt.agents.registry import AGENTS
from hybridopt.core.probes import Probes

WIDE = [(-1e5, 1e5)] * 3
START = np.random.default_rng(0).normal(size=(12, 3))


def sphere(x):
    return (x * x).sum(axis=-1)


def bumpy(x):
    return sphere(x - 0.3) + np.cos(3 * x).sum(axis=-1)


def batches(fun, bounds, method, options, **arguments):
    seen = []

    def spy(x):
        seen.append(x.copy())
        return fun(x)

    hybridopt.minimize(spy, bounds, method, options, **{"seed": 1, "batch": True} | arguments)
    return seen


def path(fun, method, options=None, x0=START, budget=96):
    return np.concatenate(batches(fun, WIDE, method, {"population": len(x0)} | (options or {}), x0=x0, budget=budget))


def steps(method, options, fun=sphere, bounds=((-5, 5),) * 3, **arguments):
    """Return a copy of the agent's attributes after each step."""
    states = []

    class Watched(AGENTS[method]):
        name = "watched"

        def start(self, turn):
            yield from super().start(turn)
            self.note()

        def step(self, turn):
            yield from super().step(turn)
            self.note()

        def note(self):
            states.append({name: np.copy(x) if isinstance(x, np.ndarray) else x for name, x in vars(self).items()})

    hybridopt.minimize(fun, bounds, Watched, options, **{"seed": 1, "batch": True, "budget": 1000} | arguments)
    return states


def commutes(method, matrix, shift=0.0):
    inverse = np.linalg.inv(matrix)
    mapped = path(lambda x: bumpy((x - shift) @ inverse), method, x0=START @ matrix + shift)
    return np.allclose(mapped, path(bumpy, method) @ matrix + shift)


@pytest.mark.parametrize(
    "method",
    ["either-or-de", "drift-free-de", "jde", "sa-de", "ode", "aode", "island-de", "chaotic-de", "koh-adaptive-de"],
)
def test_only_comparisons_matter(method):
    assert np.array_equal(path(sphere, method, budget=300), path(lambda x: np.log(sphere(x)), method, budget=300))


@pytest.mark.parametrize(
    ("method", "rotation", "scaling"),
    [("either-or-de", True, True), ("drift-free-de", True, False), ("jde", False, True), ("sa-de", False, True)],
)
def test_a_run_follows_the_maps_that_its_formulas_commute_with(method, rotation, scaling):
    assert commutes(method, np.eye(3), np.array([5, -3, 1]))
    assert commutes(method, np.linalg.qr(START[:3])[0]) == rotation
    assert commutes(method, np.diag([1, 7, 0.2])) == scaling


def test_opposition_follows_a_scaling_but_not_a_rotation():
    def commuting(matrix):
        options, inverse = {"jumping": 1, "CR": 1}, np.linalg.inv(matrix)
        mapped = path(lambda x: bumpy(x @ inverse), "ode", options, x0=START @ matrix)
        return np.allclose(mapped, path(bumpy, "ode", options) @ matrix)

    assert commuting(np.diag([1, 7, 0.2]))
    assert not commuting(np.linalg.qr(START[:3])[0])


def test_with_no_scale_drift_free_de_stands_still_and_either_or_copies_the_best():
    options = {"F": 0, "mutation": 1, "restart": False}
    assert set(sphere(path(sphere, "drift-free-de", options, budget=600)[-12:])) == set(sphere(START))
    assert set(sphere(path(sphere, "either-or-de", options, budget=600)[-12:])) == {sphere(START).min()}


def test_recombination_has_no_drift_but_either_or_has():
    """Every trial loses, so the members stay as they are."""

    def trials(method):
        values = itertools.chain([np.arange(6.0)], itertools.repeat(np.full(6, 9.0)))
        options = {"mutation": 0, "restart": False}
        return path(lambda x: next(values), method, options, x0=START[:6], budget=6006)[6:].reshape(-1, 6, 3)

    assert trials("drift-free-de").mean(axis=0) == pytest.approx(START[:6], abs=0.12)
    others = (START[:6].sum(axis=0) - START[:6]) / 5
    assert trials("either-or-de").mean(axis=0) == pytest.approx(others, abs=0.06)


@pytest.mark.parametrize(("method", "low", "high"), [("jde", [0.1, 0], [1, 1]), ("sa-de", [0.3, 1 / 3], [1.1, 1])])
def test_a_member_keeps_new_parameters_only_if_its_trial_wins(method, low, high):
    states = steps(method, {"population": 20})
    for before, after in itertools.pairwise(states):
        moved = (before["members"].x != after["members"].x).any(axis=1)
        assert np.array_equal(after["own"], np.where(moved[:, None], after["tried"], before["own"]))
        assert ((low <= after["tried"]) & (after["tried"] <= high)).all()
    assert (states[-1]["own"] != states[0]["own"]).mean() > 0.5


def test_jde_without_renewal_keeps_its_first_parameters():
    assert (steps("jde", {"population": 20, "renewal": 0})[-1]["own"] == [0.5, 0.9]).all()


def test_kohs_means_move_towards_those_of_the_winners():
    before, after = steps("koh-adaptive-de", {"learning": 0.25})[:2]
    scales, rates = after["tried"][after["members"].f < before["members"].f].T
    winners = np.array([(scales**2).sum() / scales.sum(), rates.mean()])
    assert after["means"] == pytest.approx(0.75 * np.array([0.7, 0.5]) + 0.25 * winners)


@pytest.mark.parametrize(("selection", "moves"), [("pairwise", True), ("strict", False)])
def test_a_tie_goes_to_the_trial_unless_selection_is_strict(selection, moves):
    states = steps("de", {"selection": selection, "restart": False}, lambda x: 0 * x[:, 0], budget=100)
    assert (states[0]["members"].x != states[-1]["members"].x).any() == moves


def test_opposites_are_taken_in_the_box_and_then_in_the_range_of_the_members():
    first, mirrored, trials, jumps = batches(bumpy, [(-1, 5)] * 3, "ode", {"population": 9, "jumping": 1}, budget=36)
    assert mirrored == pytest.approx(4 - first)
    both = np.concatenate([first, mirrored])
    members = both[np.argsort(bumpy(both))[:9]]
    members = np.where((bumpy(trials) <= bumpy(members))[:, None], trials, members)
    assert jumps == pytest.approx(members.min(axis=0) + members.max(axis=0) - members)


def test_trigonometric_mutation_follows_its_formula_one_time_in_ten():
    x, f = np.array([0.0, 1, 16, 256]), np.array([9.0, 1, -2, 5])
    members, targets = Probes.of(x[:, None], f), np.zeros(5000, dtype=int)
    mutants, _ = mutation.STRATEGIES["trigonometric"].mutate(np.random.default_rng(0), members, targets, 0.5)
    (a, b, c), (p, q, r) = x[1:], np.abs(f[1:]) / 8
    leaning = np.isclose(mutants, (a + b + c) / 3 + (q - p) * (a - b) + (r - q) * (b - c) + (p - r) * (c - a))
    assert leaning.mean() == pytest.approx(0.1, abs=0.015)
    assert set(mutants[~leaning]) == {a + (b - c) / 2 for a, b, c in itertools.permutations(x[1:])}


@pytest.mark.parametrize(("schedule", "early", "late"), [("rising", 0.5, 1), ("falling", 1, 0.5)])
def test_f_follows_its_schedule_over_the_budget(schedule, early, late):
    """The members stay at 0, 0, 0 and 1, so the lowest trial of a stretch is -F."""
    values = itertools.chain([np.arange(4.0)], itertools.repeat(np.full(4, 9.0)))
    options = {"F": 0.75, "dither": 0.5, "F_schedule": schedule, "population": 4, "restart": False}
    trials = batches(lambda x: next(values), [(-9, 9)], "de", options, x0=[[0], [0], [0], [1]], budget=1200)
    assert (-np.min(trials[1:9]), -np.min(trials[-8:])) == pytest.approx((early, late), abs=0.02)


def test_immediate_replacement_asks_for_one_point_at_a_time_and_converges_sooner():
    def run(replacement):
        options = {"replacement": replacement, "strategy": "best/1"}
        return batches(sphere, [(-5, 5)] * 6, "de", options, budget=1500)

    assert {len(batch) for batch in run("immediate")[1:]} == {1}
    assert sphere(np.concatenate(run("immediate"))).min() < sphere(np.concatenate(run("generation"))).min() / 10


def test_samples_are_averaged():
    noise = np.random.default_rng(0)
    members = steps(
        "de", {"samples": 25, "population": 100}, lambda x: x[:, 0] + noise.normal(size=len(x)), budget=5100
    )
    for state in members:
        assert np.std(state["members"].f - state["members"].x[:, 0]) == pytest.approx(1 / 5, rel=0.2)


def test_a_trial_must_win_by_the_threshold():
    values = np.array([state["members"].f for state in steps("de", {"threshold": 2.0})])
    gains = -np.diff(values, axis=0)
    assert 2 <= gains[gains != 0].min() < 2.5


def test_islands_keep_apart_unless_their_best_migrate_round_the_ring():
    x0 = np.arange(18.0)[:, None] * 1e-3 + 100 * (np.arange(18)[:, None] % 3)
    given = x0[np.argsort(x0[:, 0] % 100)]

    def settled(migration):
        options = {"population": 18, "migration": migration}
        states = steps("island-de", options, lambda x: x[:, 0] % 100, [(-1e3, 1e3)], x0=given, budget=40)
        homes = np.rint(states[1]["members"].x[:, 0] / 100)
        return [sorted(homes[states[1]["group"] == island]) for island in range(3)]

    assert settled(0) == [[0] * 6, [1] * 6, [2] * 6]
    assert settled(1) == [[0] * 5 + [2], [0] + [1] * 5, [1] + [2] * 5]


def test_ageing_replaces_all_but_the_best_with_copies():
    def survivors(lifetime):
        values = itertools.chain([np.arange(8.0)], itertools.repeat(np.full(8, 9.0)))
        options = {"population": 8, "islands": 1, "lifetime": lifetime, "restart": False}
        return set(steps("island-de", options, lambda x: next(values), budget=1600)[-1]["members"].f)

    assert (survivors(0), survivors(4)) == (set(range(8)), {0})


def test_clusters_are_numbered_by_their_best_points():
    points = np.array([5, 0, 5.1, 9, 0.1, 9.1, 0.2, 4.9, 8.9])[:, None]
    assert niching.clusters(points, 9, 0).tolist() == [0, 1, 0, 2, 1, 2, 1, 0, 2]
    assert niching.clusters(points, 2, 0).tolist() == [0, 1, 0, 0, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("budget", [12_000, 25_000])
def test_one_run_finds_all_nine_minima(budget):
    problem = hybridopt.problems.get("nine-minima")
    minima = hybridopt.minimize(problem, method="niching-de", budget=budget, seed=1).population
    grid = np.rint(minima / np.pi)
    assert sorted(grid.tolist()) == [list(point) for point in itertools.product([-1, 0, 1], repeat=2)]
    assert minima == pytest.approx(np.pi * grid, abs=1e-3)


def test_lozis_map_fills_the_range_that_the_book_gives():
    values, _ = local.lozi((0.1, 0.1), 20_000)
    assert values[:2] * 1.3134 - 0.6418 == pytest.approx([0.05, 0.465])
    assert (values.min(), values.max()) == pytest.approx((0, 1), abs=0.01)


def test_chaotic_trials_stay_within_reach_of_the_best_so_far():
    points = np.concatenate(batches(sphere, [(-5, 5)] * 3, "chaotic-de", None, budget=36))
    for row in range(24, 36):
        best = points[sphere(points[:row]).argmin()]
        assert 0 < np.abs(points[row] - best).max() < 1e-4 * 10


@pytest.mark.parametrize(("method", "off"), [("memetic-de", {"delay": 10**6}), ("hde", {"tries": 0})])
def test_gradient_steps_pay_on_a_smooth_function(method, off):
    def error(options):
        return hybridopt.minimize(sphere, [(-3, 5)] * 8, method, options, budget=2000, seed=1, batch=True).fun

    assert error(None) < 1e-6 < 1e-2 < error(off)


def test_the_worst_case_inside_the_box_is_found_within_the_books_budget():
    problem = hybridopt.problems.get("reentry-stand-in")
    assert hybridopt.minimize(problem, method="memetic-de", budget=2250, seed=1).fun == pytest.approx(1.589997)


@pytest.mark.parametrize(("diversity", "scattered"), [(0.1, True), (0, False)])
def test_a_gathered_population_migrates_but_keeps_its_best(diversity, scattered):
    options = {"population": 12, "tries": 0, "diversity": diversity}
    before, after = (state["members"] for state in steps("hde", options, x0=1 + START / 1e4, budget=40)[:2])
    assert (np.ptp(after.x, axis=0) > 5).all() == scattered
    assert after.f.min() <= before.f.min()


def test_mixed_integers_stay_whole_and_are_solved():
    def fun(x):
        return sphere(x - [2.4, -3.7, 0.25, 1.5])

    states = steps("hde", {"population": 10}, fun, [(-9, 9)] * 4, integrality=[1, 1, 0, 0], budget=1500)
    assert not any((state["members"].x[:, :2] % 1).any() for state in states)
    assert states[-1]["members"].top().x[0] == pytest.approx([2, -4, 0.25, 1.5], abs=1e-5)


@pytest.mark.parametrize("method", [agent.name for agent in family.AGENTS])
def test_every_variant_takes_a_constraint_and_an_integer(method):
    def disc(x):
        return sphere(x - [2.2, 2]), 0.5 + x[:, 1] - x[:, 0] / 2

    problem = hybridopt.Problem(disc, [(-5, 5)] * 2, inequalities=1, integrality=[1, 0], batch=True)
    result = hybridopt.minimize(problem, method=method, options={"population": 24}, budget=1500, seed=1)
    assert result.violation == 0
    assert result.x == pytest.approx([3, 1], abs=0.02)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("de", {"selection": "elitist", "threshold": 0.1}, "threshold"),
        ("chaotic-de", {"F_schedule": "rising"}, "needs a dither"),
        ("epsilon-de", {"selection": "elitist", "control": "static"}, "its level"),
    ],
)
def test_an_option_that_another_would_silence_is_refused(method, options, cause):
    with pytest.raises(ValueError, match=cause):
        hybridopt.minimize(sum, [(0, 1)] * 2, method, options=options, budget=10)
