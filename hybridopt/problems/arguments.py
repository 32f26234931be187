"""Checking what problems are built from and called with."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from hybridopt.core.arrays import Floats
from hybridopt.core.bounds import MOST_VARIABLES


def read_dim(dim: object, default: int, smallest: int = 1) -> int:
    return default if dim is None else read_whole_number("dim", dim, smallest, MOST_VARIABLES)


def read_whole_number(argument: str, value: object, smallest: int, largest: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{argument} must be an integer, not {value!r}")
    number = int(value)
    if number < smallest:
        raise ValueError(f"{argument} must be at least {smallest}, not {number}")
    if largest is not None and number > largest:
        raise ValueError(f"{argument} must be at most {largest}, not {number}")
    return number


def read_flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{argument} must be True or False, not {value!r}")
    return bool(value)


def read_batch(points: ArrayLike, dim: int) -> Floats:
    """Make points safe for compiled code, which checks no index and is compiled anew for each layout."""
    batch = np.ascontiguousarray(points, dtype=np.float64)
    if batch.ndim != 2 or batch.shape[1] != dim:
        raise ValueError(f"points must have shape (n, {dim}), but have shape {batch.shape}")
    return batch
