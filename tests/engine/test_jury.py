import numpy as np
import pytest

import hybridopt
from hybridopt.core.outputs import Outputs
from hybridopt.engine.jury import Jury


def noisy_run(seed, noisy=True, **arguments):
    rng = np.random.default_rng(seed)
    settings = {"budget": 1500, "seed": seed, "batch": True, "noisy": noisy} | arguments
    return hybridopt.minimize(lambda x: (x * x).sum(axis=1) + rng.normal(size=len(x)), [(-5, 5)] * 3, "de", **settings)


def test_the_answer_is_better_than_the_luckiest_draw_and_its_value_is_honest():
    checked, lucky = ([noisy_run(seed, noisy) for seed in range(12)] for noisy in (True, False))
    truth = np.array([[result.x @ result.x for result in results] for results in (checked, lucky)])
    errors = [[result.fun for result in results] for results in (checked, lucky)] - truth
    assert truth[0].mean() < 0.7 * truth[1].mean()
    assert abs(errors[0].mean()) < 0.15
    assert errors[1].mean() < -2
    assert all(0.08 < result.agents["recheck"].evaluations / 1500 < 0.14 for result in checked)


def test_a_lucky_draw_does_not_reach_the_target():
    assert noisy_run(1, noisy=False, target=-2).success
    assert not noisy_run(1, target=-2).success
    assert noisy_run(1, target=1).nfev < 1500


def test_the_running_means_and_deviations_are_exact_and_skip_failures():
    jury, rng = Jury(1, 1), np.random.default_rng(0)
    jury.docket(100, 1000, Outputs(), lambda: np.zeros((1, 1)))
    samples = 1e9 + rng.normal(size=30)
    for part in np.split(samples, [1, 12]):
        jury.hear(np.zeros((len(part) + 1, 1)), np.append(part, np.nan))
    leader, count = jury.verdict(Outputs())
    assert (count, leader.f[0]) == (30, pytest.approx(samples.mean(), abs=1e-6))
    assert jury.squares[0] / 30 == pytest.approx(samples.var(), rel=1e-5)
