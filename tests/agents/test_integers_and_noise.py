"""The agents that `auto` adds for integers and for noise."""

import numpy as np
import pytest

import hybridopt
from hybridopt import Choice, Integer
from hybridopt.core.box import Box
from hybridopt.core.space import read_space

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("point", "below", "above"), [([2, 2, 0.5], [1, 1, 0.1], [3, 3, 7]), ([8, 900, 7], [7, 899, 0.5], [9, 901, 8])]
)
def test_a_stride_leads_to_the_next_valid_value(point, below, above):
    box = Box(read_space([Integer(-3, 20), Integer(1, 1000, log=True), Choice([0.1, 0.5, 7, 8])]))
    here = box.reduce(np.array([point], dtype=float))
    assert box.expand(here + [[-1], [1]] * box.strides(here[0])).tolist() == [below, above]


@pytest.mark.parametrize("method", ["neighbours", "robust-cmaes", "auto"])
def test_it_finds_hidden_bits(method):
    hidden = np.random.default_rng(0).integers(2, size=40)
    result = hybridopt.minimize(
        lambda x: np.abs(x - hidden) @ np.arange(1, 41), [Integer(0, 1)] * 40, method, budget=2000, target=0, seed=1
    )
    assert result.x.tolist() == hidden.tolist()


@pytest.mark.parametrize("method", ["neighbours", "auto"])
def test_continuous_variables_follow_an_integer_along_a_narrow_valley(method):
    def valley(x):
        return (x[0] - 3) ** 2 + 1e4 * ((x[1] - x[0] / 2) ** 2 + (x[2] + x[1]) ** 2)

    bounds = [Integer(-10, 10), (-6, 6), (-6, 6)]
    result = hybridopt.minimize(valley, bounds, method, budget=2000, target=1e-8, seed=1)
    assert result.x == pytest.approx([3, 1.5, -1.5], abs=1e-4)


def test_robust_cmaes_keeps_trying_other_integers_as_it_converges():
    seen = []

    def bowl(x):
        seen.append(x.copy())
        return x @ x

    hybridopt.minimize(bowl, [Integer(-5, 5), (-5, 5), (-5, 5)], "robust-cmaes", budget=2000, target=1e-14, seed=1)
    latest = np.array(seen[-100:])
    assert np.abs(latest[:, 1:]).max() < 1e-2
    assert 0.02 < np.mean(latest[:, 0] != 0) < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_under_noise_auto_ends_far_below_the_noise(seed):
    rng = np.random.default_rng(seed)

    def noisy(x):
        return ((x - 1) ** 2).sum(axis=1) + rng.standard_normal(len(x))

    result = hybridopt.minimize(noisy, [(-5, 5)] * 4, batch=True, noisy=True, budget=6000, seed=seed)
    assert ((result.x - 1) ** 2).sum() < 0.1
