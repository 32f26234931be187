"""The functions behind `classic`. Each takes points, one a row; none uses BLAS, whose bits depend on the batch."""

import math

import numpy as np
from numpy.polynomial import chebyshev as chebyshev_series

from hybridopt.core.arrays import Floats

ODD_SQUARE_CENTRE = np.tile([1, 1.3, 0.8, -0.4, -1.3, 1.6, -0.2, -0.6, 0.5, 1.4], 2)
_HOLES = np.array([(first, second) for second in range(-32, 33, 16) for first in range(-32, 33, 16)])
_CORANA_WEIGHTS = np.array([1, 1000, 10, 100])


def _positions(x: Floats) -> Floats:
    return np.arange(1.0, x.shape[1] + 1)


def _sin_squared(turns: Floats) -> Floats:
    return np.sin(np.pi * turns) ** 2


def ridge(x: Floats) -> Floats:
    return (x.cumsum(axis=1) ** 2).sum(axis=1)


def ellipsoid(x: Floats) -> Floats:
    return (_positions(x) * x**2).sum(axis=1)


def quartic(x: Floats) -> Floats:
    """The book adds uniform noise, which is left to the user: shipped problems are repeatable."""
    return (_positions(x) * (x**2) ** 2).sum(axis=1)


@np.errstate(over="ignore")
def sum_and_product(x: Floats) -> Floats:
    """The book has lost the bars of the absolute values, and chapter 6 prints a sum for the product."""
    return np.abs(x).sum(axis=1) + np.abs(x).prod(axis=1)


def largest(x: Floats) -> Floats:
    return np.abs(x).max(axis=1)


def step(x: Floats) -> Floats:
    return (np.floor(x + 0.5) ** 2).sum(axis=1)


def staircase(x: Floats) -> Floats:
    return (6 + np.floor(x)).sum(axis=1)


def zakharov(x: Floats) -> Floats:
    square = (_positions(x) * x / 2).sum(axis=1) ** 2
    return (x**2).sum(axis=1) + square + square**2


def exponential(x: Floats) -> Floats:
    """The book has lost the leading minus sign."""
    return -np.exp(-(x**2).sum(axis=1) / 2)


def alpine(x: Floats) -> Floats:
    return np.abs(x * np.sin(x) + 0.1 * x).sum(axis=1)


def salomon(x: Floats) -> Floats:
    radius = np.sqrt((x**2).sum(axis=1))
    return 2 * _sin_squared(radius) + 0.1 * radius


def schwefel(x: Floats) -> Floats:
    """The sum, as in chapter 3; chapter 2 divides it by the number of variables."""
    return (-x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rana(x: Floats) -> Floats:
    """The mean, which gives the book's minimum; it prints the sum."""
    following = np.roll(x, -1, axis=1) + 1
    minus, plus = np.sqrt(np.abs(following - x)), np.sqrt(np.abs(following + x))
    return (x * np.sin(minus) * np.cos(plus) + following * np.cos(minus) * np.sin(plus)).mean(axis=1)


def whitley(x: Floats) -> Floats:
    total = np.zeros(len(x))
    for column in x.T[:, :, None]:
        valley = 100 * (x - column**2) ** 2 + (column - 1) ** 2
        total += (valley**2 / 4000 + 2 * np.sin(valley / 2) ** 2).sum(axis=1)
    return total


def odd_square(x: Floats) -> Floats:
    squares = (x - ODD_SQUARE_CENTRE[: x.shape[1]]) ** 2
    box, ball = np.sqrt(x.shape[1] * squares.max(axis=1)), np.sqrt(squares.sum(axis=1))
    return -np.exp(-box / (2 * np.pi)) * np.cos(np.pi * box) * (1 + 0.2 * ball / (box + 0.01))


def michalewicz_terms(x: Floats) -> Floats:
    return -np.sin(x) * np.sin(_positions(x) * x**2 / np.pi) ** 20


def michalewicz(x: Floats) -> Floats:
    return michalewicz_terms(x).sum(axis=1)


def _wall(x: Floats, start: float) -> Floats:
    return 100 * (np.maximum(np.abs(x) - start, 0) ** 4).sum(axis=1)


def levy_ripples(x: Floats) -> Floats:
    """Chapter 6 omits the square of the last offset."""
    z = x - 1
    inner = (z[:, :-1] ** 2 * (1 + _sin_squared(3 * z[:, 1:]))).sum(axis=1)
    return _sin_squared(3 * z[:, 0]) + inner + z[:, -1] ** 2 * (1 + _sin_squared(2 * z[:, -1]))


def penalised_1(x: Floats) -> Floats:
    """The first sine takes the first variable; the book prints the index i."""
    z = (x + 1) / 4
    inner = (z[:, :-1] ** 2 * (1 + 10 * _sin_squared(z[:, 1:]))).sum(axis=1)
    return np.pi / x.shape[1] * (10 * _sin_squared(z[:, 0]) + inner + z[:, -1] ** 2) + _wall(x, 10)


def penalised_2(x: Floats) -> Floats:
    return levy_ripples(x) / 10 + _wall(x, 5)


def levy_5(x: Floats) -> Floats:
    """The first sum has i - 1 as its frequency; the book's i + 1 does not give its minimum."""
    (first, second), i = x.T, np.arange(1, 6)
    waves = (i * np.cos((i - 1) * x[:, :1] + i)).sum(axis=1) * (i * np.cos((i + 1) * x[:, 1:] + i)).sum(axis=1)
    return waves + (first + 1.42513) ** 2 + (second + 0.80032) ** 2


def peaks(x: Floats) -> Floats:
    """The book has lost the minus sign of each exponent."""
    a, b = np.ascontiguousarray(x.T)
    return (
        3 * (1 - a) ** 2 * np.exp(-(a**2) - (b + 1) ** 2)
        - 10 * (a / 5 - a**3 - b**5) * np.exp(-(a**2) - b**2)
        - np.exp(-((a + 1) ** 2) - b**2) / 3
    )


def foxholes(x: Floats) -> Floats:
    depths = np.arange(1, 26) + ((x[:, None] - _HOLES) ** 6).sum(axis=2)
    return 1 / (0.002 + (1 / depths).sum(axis=1))


def corana(x: Floats) -> Floats:
    grid = np.floor(5 * np.abs(x) + 0.49999) * np.sign(x) / 5
    floors = 0.15 * (grid - 0.05 * np.sign(grid)) ** 2
    return (_CORANA_WEIGHTS * np.where(np.abs(x - grid) < 0.05, floors, x**2)).sum(axis=1)


def chebyshev_coefficients(dim: int) -> Floats:
    """Return those of the polynomial of degree dim - 1, highest power first; the book's table has them reversed."""
    return np.asarray(chebyshev_series.cheb2poly(np.eye(dim)[-1])[::-1], dtype=np.float64)


def chebyshev(x: Floats) -> Floats:
    dim = x.shape[1]
    places = np.append(np.arange(-16 * dim, 16 * dim + 1) / (16 * dim), [1.2, -1.2])
    heights = np.zeros((len(x), len(places)))
    for coefficients in x.T[:, :, None]:
        heights = heights * places + coefficients
    excess = np.maximum(np.abs(heights[:, :-2]) - 1, 0)
    shortfall = np.maximum(np.polyval(chebyshev_coefficients(dim), 1.2) - heights[:, -2:], 0)
    return (excess**2).sum(axis=1) + (shortfall**2).sum(axis=1)


def hilbert_matrix(size: int) -> Floats:
    return 1 / (1.0 + np.arange(size) + np.arange(size)[:, None])


def hilbert(x: Floats) -> Floats:
    size = math.isqrt(x.shape[1])
    multiple = math.lcm(*range(1, 2 * size))  # makes the matrix whole, so that the minimum is exactly 0
    products = (x.reshape(-1, size, 1, size) * np.rint(multiple * hilbert_matrix(size))).sum(axis=3)
    return np.abs(products / multiple - np.eye(size)).reshape(x.shape).sum(axis=1)


@np.errstate(divide="ignore", over="ignore")
def lennard_jones(x: Floats) -> Floats:
    """The sum of d^-12 - 2 d^-6 over pairs of atoms; the book prints other powers."""
    atoms = x.reshape(len(x), x.shape[1] // 3, 3)
    first, second = np.triu_indices(atoms.shape[1], 1)
    attraction = 1 / ((atoms.take(first, axis=1) - atoms.take(second, axis=1)) ** 2).sum(axis=2) ** 3
    return (attraction * (attraction - 2)).sum(axis=1)
