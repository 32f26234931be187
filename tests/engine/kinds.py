"""One small problem of each kind."""

import zlib

import numpy as np
from scipy.optimize import NonlinearConstraint

from hybridopt import Choice, Integer, Problem, Real

BOUNDS = [(-5, 5), (2, 2), (-5, 5)]
MIXED = {"count": Integer(-2, 9), "rate": Real(1e-6, 10, log=True), "gauge": Choice([2.2, -0.3, 47]), "=x": (0, 1)}


def kinds(wrap=lambda fun: fun):
    def noise(x):  # the same on any worker
        return zlib.crc32(x.tobytes()) / 2**32

    ring = NonlinearConstraint(lambda x: x[0] ** 2 + x[2] ** 2, 4, 9)
    return {
        "constrained": Problem(wrap(lambda x: (x.sum(), x[0] - x[2])), BOUNDS, equalities=1, constraints=ring),
        "mixed": Problem(wrap(lambda x: -np.abs(x - 1).sum()), MIXED, maximize=True),
        "front": Problem(wrap(lambda x: (x @ x, (x - 1) @ (x - 1), -x[0])), BOUNDS, objectives=2, inequalities=1),
        "noisy": Problem(wrap(lambda x: x @ x + noise(x)), BOUNDS, noisy=True),
        "duel": Problem(wrap(lambda a, b: np.sign(a @ a - b @ b)), BOUNDS, pairwise=True),
    }
