import itertools

import numpy as np

import hybridopt

PERIODS, PRICES = np.array([1.0, 1.3, 1.7, 2.1, 2.9]), np.array([0.3, -0.2, 0.1, 0.25, -0.15])


def coupled_ripples(x):
    return 10 * abs(np.sin(np.pi * x / PERIODS)).sum(axis=-1) + x @ PRICES + 2 * abs(x.sum(axis=-1) - 11)


def test_it_finds_the_best_node_of_a_lattice_where_moves_along_one_axis_stall():
    nodes = np.array(list(itertools.product(*(np.arange(0, 5, period) for period in PERIODS))))
    third_best = np.sort(coupled_ripples(nodes))[2]

    def found(method):
        runs = [
            hybridopt.minimize(coupled_ripples, [(0, 5)] * 5, method, batch=True, budget=1500, seed=s) for s in range(8)
        ]
        return sum(coupled_ripples(np.round(run.x / PERIODS) * PERIODS) <= third_best for run in runs)

    assert found("lattice") >= 6
    assert found("coordinate") <= 3


def test_a_start_on_a_bowl_ends_after_half_of_its_scan():
    batches = []
    hybridopt.minimize(
        lambda x: batches.append(len(x)) or (x * x).sum(axis=1),
        [(-5, 4)] * 6,
        "lattice",
        batch=True,
        budget=160,
        seed=1,
    )
    assert batches[:15] == [1, *[6] * 13, 1]


def test_it_goes_on_when_the_best_point_has_no_value():
    def fails_mostly(x):
        return x @ x if x[0] > 3.5 else np.nan

    result = hybridopt.minimize(
        fails_mostly, [(0, 5)] * 2, "lattice", options={"origin": "best"}, x0=[3, 3], seed=1, budget=500
    )
    assert (result.nfev, result.success) == (500, True)
