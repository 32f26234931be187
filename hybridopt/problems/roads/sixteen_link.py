"""The 16-link design problem of Harker and Friesz, as Koh (2009) uses it.

The paper prints no data. These are the values in common use, with which its results are reproduced. The demands
are recalled, and were not compared with their original source. The low-demand variant is not in the paper.
"""

from typing import NamedTuple

import numpy as np

from hybridopt.problems.arguments import FLAG, require_dim
from hybridopt.problems.benchmark import Benchmark, Entry
from hybridopt.problems.roads.design import CapacityDesign
from hybridopt.problems.roads.network import Network

LINKS = [
    # tail, head, free time, delay, capacity, cost
    (1, 2, 1, 10, 3, 2),
    (1, 3, 2, 5, 10, 3),
    (2, 1, 3, 3, 9, 5),
    (2, 3, 4, 20, 4, 4),
    (2, 4, 5, 50, 3, 9),
    (3, 1, 2, 20, 2, 1),
    (3, 2, 1, 10, 1, 4),
    (3, 5, 1, 1, 10, 3),
    (4, 2, 2, 8, 45, 2),
    (4, 5, 3, 3, 3, 5),
    (4, 6, 9, 2, 2, 6),
    (5, 3, 4, 10, 6, 8),
    (5, 4, 4, 25, 44, 5),
    (5, 6, 2, 33, 20, 3),
    (6, 4, 5, 5, 1, 6),
    (6, 5, 6, 1, 4.5, 1),
]


class Variant(NamedTuple):
    demand: tuple[float, float]  # from node 1 to node 6, and back
    most_added: float
    best_known: float  # the lowest that many searches found, not a proven minimum
    best_added: dict[int, float]  # by link, counted from 1; the others get nothing


HIGH_DEMAND = Variant((10, 20), 20, 522.643905284, {2: 4.6144, 3: 9.9104, 6: 7.3738, 8: 0.5922, 14: 1.3153, 16: 20})
LOW_DEMAND = Variant((5, 10), 10, 199.625263907, {6: 5.1946, 16: 7.5962})


def build(name: str, dim: int | None, *, low_demand: bool) -> Benchmark:
    require_dim(dim, len(LINKS), "a variable for each link")
    low_demand = FLAG.check("low_demand", low_demand)
    variant = LOW_DEMAND if low_demand else HIGH_DEMAND
    tails, heads, free_time, delay, capacity, costs = np.array(LINKS).T
    network = Network(
        tails,
        heads,
        free_time,
        delay,
        capacity,
        power=np.full(len(LINKS), 4.0),
        origins=np.array([1, 6]),
        destinations=np.array([6, 1]),
        demand=np.array(variant.demand),
    )
    design = CapacityDesign(network, range(len(LINKS)), costs, variant.most_added, warm_start=False)
    return Benchmark(
        design,
        design.bounds,
        name=name,
        options={"low_demand": low_demand},
        best_known=variant.best_known,
        best_x=np.array([variant.best_added.get(link + 1, 0.0) for link in range(len(LINKS))]),
    )


ENTRIES = {
    "roads-16-link": Entry(
        "Widen roads whose drivers each take their quickest route", len(LINKS), build, {"low_demand": False}
    )
}
