"""Reading bounds and numbers as users give them."""

from typing import Any

import numpy as np

from hybridopt.core.arrays import Floats

# Squared distances between points must not overflow.
LARGEST_BOUND = 1e150
# Far beyond any black-box search, so more is a slip, and would only exhaust the memory.
MOST_VARIABLES = 1_000_000


def read_bounds(bounds: Any) -> Floats:
    """Turn (low, high) pairs, an array or scipy's `Bounds` into a read-only array of shape (d, 2)."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = read_numbers("bounds", bounds)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(f"bounds must be one (low, high) pair per variable, but have shape {pairs.shape}")
    if len(pairs) > MOST_VARIABLES:
        raise ValueError(f"bounds may have at most {MOST_VARIABLES:,} variables, not {len(pairs):,}")
    for broken, demand in [
        (~np.isfinite(pairs).all(axis=1), "must be finite"),
        ((np.abs(pairs) > LARGEST_BOUND).any(axis=1), f"must lie within +-{LARGEST_BOUND:g}"),
        (pairs[:, 0] > pairs[:, 1], "must have low <= high"),
    ]:
        if broken.any():
            variable = broken.argmax()
            raise ValueError(f"bounds {demand}, but bounds[{variable}] is {tuple(pairs[variable].tolist())}")
    pairs.flags.writeable = False
    return pairs


def read_numbers(argument: str, numbers: Any) -> Floats:
    try:
        if np.iscomplexobj(numbers):
            raise TypeError("some are complex")
        return np.array(numbers, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{argument} must be real numbers in rows of equal length: {error}") from None
