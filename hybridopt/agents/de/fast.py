"""A compiled generation for DE's default configuration, where numpy's cost for each call would dominate."""

import importlib
import itertools
from functools import cache
from types import ModuleType

import numpy as np

from hybridopt.agents.agent import Step, Turn
from hybridopt.agents.de.base import Evolution
from hybridopt.agents.de.crossover import HIGHEST_LOT
from hybridopt.agents.de.options import FALLBACKS
from hybridopt.core.probes import Probes

_FREE_OPTIONS = ("F", "CR", "repair", "restart")

# Loading numba takes about as long as this many generations do without it. Both ways give the same run.
GENERATIONS_BEFORE_COMPILING = 3000
_generations = itertools.count()


def suits(agent: Evolution) -> bool:
    options = agent.options
    plain = all(options[name] == default for name, default in FALLBACKS.items() if name not in _FREE_OPTIONS)
    return plain and agent.task.outputs.width == 1 and not agent.task.outputs.pairwise


def pays() -> bool:
    """Count a generation of this process, and say whether enough have passed."""
    return next(_generations) >= GENERATIONS_BEFORE_COMPILING


def generation(agent: Evolution, turn: Turn) -> Step:
    kernels, members, box, options = _kernels(), agent.members, agent.box, agent.options
    size = len(turn.settings(len(members)))
    bits = agent.rng.bit_generator.random_raw(4 * size + size * box.dim // 4 + 1)
    points, bases, highest_lot = np.empty(members.x.shape), np.empty(size, np.intp), int(options["CR"] * HIGHEST_LOT)
    strayed = kernels.breed(members.x, bits, options["F"], highest_lot, box.low, box.high, points, bases)
    trials = yield agent.repaired(points, members.x[bases], members.x) if strayed else points
    agent.spent += size
    if np.count_nonzero(members.violation) or np.count_nonzero(trials.violation):
        gains = trials.gain_over(members)
        agent.members = members.where(gains >= 0, trials)
    else:
        x, f, authors, gains = members.x.copy(), members.f.copy(), members.author.copy(), np.empty(size)
        kernels.select(x, f, authors, trials.x, trials.f, trials.author.item(0), gains)
        agent.members = Probes(x, f, trials.violation, authors)
    turn.report(gains)
    agent.idle_generations = 0 if turn.success else agent.idle_generations + 1


@cache
def _kernels() -> ModuleType:
    return importlib.import_module("hybridopt.agents.de.kernels")
