"""Optimizers saved in mid-run, one for each method and kind of problem that it suits.

They hold agents' attributes by name, so they catch a renaming that would orphan users' files.
`python -m tests.saved_optimizers` adds those that the archive lacks, and changes none.
"""

import tempfile
import zipfile
from pathlib import Path

import numpy as np

from hybridopt import Optimizer, Problem
from hybridopt.agents.registry import AGENTS

ARCHIVE = Path(__file__).parent / "samples" / "optimizers-1.zip"
BOUNDS = [(-5, 5)] * 2
SAVED_AFTER, BUDGET = 300, 500


def bumpy(x):
    return x @ x + np.cos(5 * x).sum()


PROBLEMS = {
    "value": Problem(bumpy, BOUNDS),
    "discrete": Problem(bumpy, BOUNDS, integrality=[True, False]),
    "constrained": Problem(lambda x: (bumpy(x), 1 - x[0], x @ x - 4), BOUNDS, inequalities=1, equalities=1),
    "noisy": Problem(bumpy, BOUNDS, noisy=True),
    "front": Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), BOUNDS, objectives=2),
    "duel": Problem(lambda a, b: np.sign(a @ a - b @ b), BOUNDS, pairwise=True),
}


def names():
    own = [agent for agent in AGENTS.values() if agent.__module__.startswith("hybridopt.")]
    alone = [f"{agent.goals[0]}/{agent.name}" for agent in own]
    return [*(f"{kind}/auto" for kind in PROBLEMS), "value/hybrid", "constrained/epsilon-de", *alone]


def advance(optimizer, kind, evaluations):
    fun = PROBLEMS[kind].fun
    while optimizer.result.nfev < evaluations:
        points = optimizer.ask()
        optimizer.tell(points, [fun(*np.split(x, 2)) if kind == "duel" else fun(x) for x in points])


def add_missing():
    with zipfile.ZipFile(ARCHIVE, "a", zipfile.ZIP_DEFLATED) as archive, tempfile.TemporaryDirectory() as folder:
        for name in sorted(set(names()) - set(archive.namelist())):
            kind, method = name.split("/")
            optimizer = Optimizer(PROBLEMS[kind], method, budget=BUDGET, seed=1)
            advance(optimizer, kind, SAVED_AFTER)
            optimizer.save(Path(folder) / "optimizer")
            archive.write(Path(folder) / "optimizer", name)


if __name__ == "__main__":
    add_missing()
