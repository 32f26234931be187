"""The g functions. Each takes a row for each variable, and returns the objective, inequalities and equalities."""

import math

import numpy as np

from hybridopt.core.arrays import Floats


def g01(x: Floats) -> list[Floats]:
    return [
        np.asarray(5 * sum(x[:4] - x[:4] ** 2) - sum(x[4:])),
        *(2 * (x[i] + x[j]) + x[9 + i] + x[9 + j] - 10 for i, j in [(0, 1), (0, 2), (1, 2)]),
        *(x[9:12] - 8 * x[:3]),
        *(x[9:12] - 2 * x[3:9:2] - x[4:9:2]),
    ]


def g03(x: Floats) -> list[Floats]:
    return [np.asarray(math.prod(math.sqrt(len(x)) * x)), np.asarray(sum(x**2)) - 1]


def g04(x: Floats) -> list[Floats]:
    x1, x2, x3, x4, x5 = x
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    value = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return [value, -u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def g05(x: Floats) -> list[Floats]:
    x1, x2, x3, x4 = x
    return [
        3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3,
        x3 - x4 - 0.55,
        x4 - x3 - 0.55,
        1000 * (np.sin(-x3 - 0.25) + np.sin(-x4 - 0.25)) + 894.8 - x1,
        1000 * (np.sin(x3 - 0.25) + np.sin(x3 - x4 - 0.25)) + 894.8 - x2,
        1000 * (np.sin(x4 - 0.25) + np.sin(x4 - x3 - 0.25)) + 1294.8,
    ]


def g06(x: Floats) -> list[Floats]:
    x1, x2 = x
    return [(x1 - 10) ** 3 + (x2 - 20) ** 3, 100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]


@np.errstate(all="ignore")
def g08(x: Floats) -> list[Floats]:
    """The value is NaN where x1 is 0, which is infeasible."""
    x1, x2 = x
    value = -((np.sin(2 * np.pi * x1) / x1) ** 3) * np.sin(2 * np.pi * x2) / (x1 + x2)
    return [value, x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2]


def g09(x: Floats) -> list[Floats]:
    x1, x2, x3, x4, x5, x6, x7 = x
    separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return [
        separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7,
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]


def g11(x: Floats) -> list[Floats]:
    x1, x2 = x
    return [x1**2 + (x2 - 1) ** 2, x2 - x1**2]


def g13(x: Floats) -> list[Floats]:
    x1, x2, x3, x4, x5 = x
    return [np.exp(x1 * x2 * x3 * x4 * x5), np.asarray(sum(x**2)) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]


def g24(x: Floats) -> list[Floats]:
    x1, x2 = x
    return [-x1 - x2, x2 - 2 * (x1 * (x1 - 2)) ** 2 - 2, x2 - 4 * ((x1 - 1) * (x1 - 3)) ** 2]
