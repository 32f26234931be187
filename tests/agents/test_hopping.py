"""Basin hopping on landscapes whose minima are known."""

import numpy as np
from scipy import optimize
from scipy.stats import ortho_group

import hybridopt


def run(fun, dim, **arguments):
    return hybridopt.minimize(fun, [(-5, 5)] * dim, "hopping", batch=True, seed=1, target=1e-8, **arguments)


def test_it_walks_down_a_rotated_lattice_of_minima():
    rotation = ortho_group.rvs(5, random_state=1)

    def rastrigin(x):
        z = (x - 1) @ rotation
        return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)

    a_local_minimum = 1 + np.array([1, -1, 0, 2, 1]) @ rotation.T
    assert run(rastrigin, 5, budget=10_000, x0=a_local_minimum).success


def test_it_costs_no_more_than_scipys_monotonic_basin_hopping():
    rotation, ours, theirs = ortho_group.rvs(3, random_state=1), [], []

    def rastrigin(x):
        z = (x - 1) @ rotation
        return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=-1)

    for seed, start in enumerate(np.random.default_rng(0).uniform(-5, 5, (3, 3))):
        ours.append(run(rastrigin, 3, x0=start))
        theirs.append(optimize.basinhopping(rastrigin, start, 1000, 0, callback=lambda x, f, _: f < 1e-8, seed=seed))
    assert max(each.fun for each in ours + theirs) <= 1e-8
    assert sum(each.nfev for each in ours) <= sum(each.nfev for each in theirs)


def test_sparse_hops_cross_the_box_one_variable_at_a_time():
    def two_wells(x):
        return np.minimum((x - 4) ** 2, 0.1 + (x + 4) ** 2).sum(axis=1)

    assert run(two_wells, 12, budget=8000, x0=np.full(12, -4)).success


def test_it_polishes_the_best_point_of_another_agent():
    def needle(x):
        return np.minimum(1, 1e3 * ((x - 3) ** 2).sum(axis=1))

    class Scout(hybridopt.Agent):
        name = "scout"

        def start(self, turn):
            yield np.full((1, 4), 3.01)

        step = start

    result = hybridopt.minimize(needle, [(-5, 5)] * 4, ["hopping", Scout], budget=600, batch=True, seed=1)
    assert result.fun < 1e-10
