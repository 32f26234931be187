"""Checks that the applications share."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from hybridopt.core.arrays import Floats
from hybridopt.core.bounds import read_numbers
from hybridopt.problems.arguments import read_dim


def require_dim(dim: object, required: int, meaning: str) -> None:
    if read_dim(dim, default=required) != required:
        raise ValueError(f"dim must be {required}, {meaning}, not {dim}")


def read_positive(argument: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{argument} must be a positive number, not {value!r}")
    return float(value)


def read_point(argument: str, values: ArrayLike, dim: int) -> Floats:
    """Return a flat copy of `values`, which may also come as a table."""
    point = read_numbers(argument, values).flatten()
    if len(point) != dim:
        raise ValueError(f"{argument} must have {dim} values, not {len(point)}")
    if not np.isfinite(point).all():
        raise ValueError(f"{argument} must be finite")
    return point
