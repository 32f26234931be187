import numpy as np
import pytest

import hybridopt
from hybridopt.agents.de import duels
from hybridopt.core.probes import Probes

BOUNDS = [(-5, 5)] * 3


def distance(x):
    return np.linalg.norm(x - [1, -2, 3], axis=-1)


def judged(compare):
    return hybridopt.Problem(compare, BOUNDS, pairwise=True, batch=True)


EXACT = judged(lambda a, b: distance(a) - distance(b))


def test_a_match_changes_sides_and_counts_wins_less_losses():
    match = duels.match(np.arange(4.0)[:, None], np.full((4, 1), 9.0), games=2)
    pairs = next(match)
    assert pairs[[0, 4], :, 0].tolist() == [[0, 9], [9, 0]]
    with pytest.raises(StopIteration) as end:
        match.send(Probes.of(pairs, np.array([-7, -1, 0, np.nan, 0.1, -1, -1, np.nan])))
    assert end.value.value.tolist() == [2, 0, -1, -2]


@pytest.mark.parametrize("method", ["auto", "aode", "de"])
@pytest.mark.parametrize("controller", [None, "random"])
def test_duels_alone_lead_to_the_best_point(method, controller):
    result = hybridopt.minimize(EXACT, method=method, controller=controller, budget=3000, seed=1)
    assert distance(result.x) < 0.05
    assert result.nfev == 3000


def test_de_makes_the_same_trials_from_duels_as_from_values():
    by_value = hybridopt.minimize(distance, BOUNDS, "de", budget=420, seed=1, batch=True)
    by_duel = hybridopt.minimize(EXACT, method="de", budget=400, seed=1)
    assert sorted(by_duel.population.tolist()) == sorted(by_value.population.tolist())


def test_playing_both_sides_cancels_the_advantage_of_moving_first():
    unfair, start = judged(lambda a, b: -np.ones(len(a))), np.random.default_rng(0).normal(size=(20, 3))

    def survivors(games):
        result = hybridopt.minimize(unfair, method="aode", options={"samples": games}, x0=start, budget=200, seed=1)
        return np.isin(result.population, start).all(axis=1).sum()

    assert (survivors(1), survivors(2)) == (0, 20)


def test_without_a_floor_on_f_exact_duels_stall():
    def error(options):
        runs = (hybridopt.minimize(EXACT, method="aode", options=options, budget=5000, seed=seed) for seed in range(3))
        return np.median([distance(run.x) for run in runs])

    assert error(None) < error({"least_F": 0}) / 10


@pytest.mark.parametrize("options", [{"strategy": "best/1"}, {"strategy": "trigonometric"}, {"selection": "elitist"}])
def test_options_that_need_values_are_refused(options):
    with pytest.raises(ValueError, match="needs values"):
        hybridopt.minimize(EXACT, method="de", options=options, budget=100)


def test_a_run_of_duels_resumes_exactly(tmp_path):
    whole = hybridopt.minimize(EXACT, method="aode", budget=600, seed=1)
    hybridopt.minimize(EXACT, method="aode", budget=290, seed=1, run_dir=tmp_path / "run")
    resumed = hybridopt.minimize(EXACT, method="aode", budget=600, run_dir=tmp_path / "run", resume=True)
    assert np.array_equal(resumed.population, whole.population)


@pytest.mark.parametrize(("budget", "members"), [(12, 6), (39, 6), (120, 12), (200, 20)])
def test_a_few_duels_get_a_small_population_and_so_an_answer(budget, members):
    result = hybridopt.minimize(EXACT, budget=budget, seed=1)
    assert result.success
    assert len(result.population) == members
    assert result.x.tolist() == result.population[0].tolist()


def test_a_budget_too_small_for_one_generation_names_no_winner():
    problem = hybridopt.Problem(lambda a, b: a @ a - b @ b, [(-5, 5)] * 2, pairwise=True)
    result = hybridopt.minimize(problem, method="de", budget=3, seed=1)
    assert not result.success
    assert "no winner" in result.message
