"""The criteria against their definitions, on populations recorded by a callback."""

import time
from itertools import pairwise

import numpy as np
import pytest

import hybridopt
from hybridopt import stop

BOUNDS = [(-5, 5)] * 2


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


def run(criterion, fun=bowl, **arguments):
    settings = {"method": "de", "options": {"population": 10}, "budget": 5000, "seed": 1} | arguments
    return hybridopt.minimize(fun, BOUNDS, stop=criterion, **settings)


def leaders(x, count):
    return x[np.argsort(bowl(x))[:count]]


def lasted(generations, change, threshold):
    def holds(history):
        return len(history) > generations and all(
            change(*pair) < threshold for pair in pairwise(history[-generations - 1 :])
        )

    return holds


DEFINITIONS = [
    (stop.Diff(1e-3), lambda history: np.ptp(bowl(history[-1])) < 1e-3),
    (stop.MaxDist(1e-2), lambda history: max(np.linalg.norm(history[-1] - leaders(history[-1], 1), axis=1)) < 1e-2),
    (
        stop.MaxDist(1e-2, 0.45),
        lambda history: max(np.linalg.norm(leaders(history[-1], 5) - leaders(history[-1], 1), axis=1)) < 1e-2,
    ),
    (stop.StdDev(1e-2), lambda history: np.sqrt(((history[-1] - history[-1].mean(axis=0)) ** 2).sum() / 9) < 1e-2),
    (stop.ImpBest(1e-3, 4), lasted(4, lambda old, new: bowl(old).min() - bowl(new).min(), 1e-3)),
    (stop.ImpAv(1e-3, 4), lasted(4, lambda old, new: (bowl(old) - bowl(new)).mean(), 1e-3)),
    (stop.MovObj(1e-3, 4), lasted(4, lambda old, new: abs(bowl(old) - bowl(new)).mean(), 1e-3)),
    (stop.MovPar(1e-3, 4), lasted(4, lambda old, new: np.linalg.norm(old - new, axis=1).mean(), 1e-3)),
    (stop.NoAcc(1), lasted(1, lambda old, new: (bowl(new) < bowl(old)).sum(), 1)),
]


@pytest.mark.parametrize(("criterion", "definition"), DEFINITIONS, ids=[str(pair[0]) for pair in DEFINITIONS])
def test_a_run_ends_in_the_first_generation_that_meets_the_definition(criterion, definition):
    history = []
    result = run(criterion, callback=lambda so_far: history.append(so_far.population))
    assert (result.success, result.message, result.nfev) == (True, f"{criterion} was met", 10 * len(history))
    assert [end for end in range(1, len(history) + 1) if definition(history[:end])] == [len(history)]


def test_criteria_combine():
    early, late = stop.Diff(1e-2), stop.MaxDist(1e-5)
    first, last = run(early).nfev, run(late).nfev
    assert first < last == run(early & late).nfev
    assert first == run(early | late).nfev == run([late, early]).nfev
    assert run((lambda so_far: so_far.nfev >= 1000) & early).nfev == 1000
    with pytest.raises(TypeError, match="with & and"):
        run(early and late)


def test_a_plateau_fools_diff_but_not_its_pairing_with_distance():
    assert run(stop.Diff(), lambda x: 1.0).nfev == 10
    assert run(stop.Diff() & stop.MaxDist(share=0.5), lambda x: 1.0, budget=500).nfev == 500


@pytest.mark.parametrize(
    "criterion", [stop.Diff(), stop.MaxDist(), stop.StdDev(), stop.ImpBest(), stop.ImpAv()], ids=str
)
def test_no_population_has_converged_while_it_is_infeasible(criterion):
    assert run(criterion, constraints={"type": "ineq", "fun": lambda x: -1 - bowl(x)}, budget=1500).nfev == 1500


def test_watching_changes_no_point_and_a_resumed_run_stops_alike(tmp_path):
    criterion = stop.ImpAv(1e-6, 10)
    expected = run(criterion)
    assert run(None, budget=expected.nfev).fun == expected.fun
    run(criterion, run_dir=tmp_path, budget=expected.nfev - 45)
    assert run(criterion, run_dir=tmp_path, resume=True).nfev == expected.nfev


@pytest.mark.parametrize("method", ["auto", "hybrid", "cmaes", "pso", "jso"])
def test_other_populations_can_be_watched(method):
    result = run(stop.Diff(1e-3), method=method, options=None, budget=20_000)
    assert result.message.endswith("was met")
    assert result.fun < 1e-2


def test_what_cannot_be_watched_is_refused(tmp_path):
    with pytest.raises(ValueError, match="none is kept by quasi-newton"):
        run(stop.Diff(), method="quasi-newton", options=None)
    run(None, run_dir=tmp_path, budget=20)
    with pytest.raises(ValueError, match="only if the run began with such a criterion"):
        run(stop.Diff(), run_dir=tmp_path, resume=True)
    with pytest.raises(TypeError, match=r"Diff\(...\), not the class"):
        run(stop.Diff)
    for bad in (
        lambda: stop.Diff(0),
        lambda: stop.NoAcc(0),
        lambda: stop.MaxDist(share=2),
        lambda: stop.TimeLimit("1"),
    ):
        with pytest.raises(ValueError, match="must be"):
            bad()


def test_a_time_limit_cuts_a_round_short_and_the_run_can_go_on(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))
    result = run(stop.TimeLimit(33), lambda x: calls.append(x) or bowl(x), run_dir=tmp_path, budget=100)
    assert (result.nfev, result.message, result.fun) == (33, "the time limit was reached", bowl(np.array(calls)).min())
    resumed = run(None, lambda x: calls.append(x) or bowl(x), run_dir=tmp_path, budget=100, resume=True)
    assert (len(calls), resumed.fun) == (100, run(None, budget=100).fun)
