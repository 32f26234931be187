"""Reading what an objective returns."""

import numbers
import reprlib
from decimal import Decimal
from typing import Any

import numpy as np

from hybridopt.core.arrays import Floats


class BadValueError(TypeError, ValueError):
    """The objective returned the wrong type, or the wrong number of values."""


def read_value(returned: Any) -> float:
    """Accept one real number in any wrapper."""
    if isinstance(returned, float):
        return returned
    values = _real_array(returned)
    if values is None or values.size != 1:
        hint = "; a Problem can declare several objectives or inequalities" * isinstance(returned, tuple | list)
        raise BadValueError(f"the objective must return one real number, but returned {_describe(returned)}{hint}")
    return values.item()


def read_values(returned: Any, count: int) -> Floats:
    """Accept one real number for each of `count` points, and return a copy of shape (count,)."""
    if type(returned) is np.ndarray and returned.dtype == np.float64 and returned.shape == (count,):
        return returned.copy()
    values = _real_array(returned)
    if values is None or values.size != count or (count > 1 and max(values.shape) != count):
        raise BadValueError(f"expected one real number for each of {count} points, but got {_describe(returned)}")
    return values.reshape(count)


def read_row(returned: Any, width: int | None, source: str = "the objective") -> Floats:
    """Accept `width` real numbers, or any amount if that is None, flat or in parts such as `(f, g)`."""
    parts = [_real_array(part) for part in (returned if isinstance(returned, tuple | list) else [returned])]
    row = np.concatenate([np.empty(0), *(part.ravel() for part in parts if part is not None)])
    if width and len(parts) == len(row) == 1 and np.isnan(row[0]):  # the whole evaluation failed
        return np.full(width, np.nan)
    if any(part is None for part in parts) or width not in (None, len(row)):
        amount = {None: "real numbers", 1: "one real number"}.get(width, f"{width} real numbers")
        raise BadValueError(f"{source} must return {amount}, but returned {_describe(returned)}")
    return row


def read_rows(returned: Any, count: int, width: int) -> Floats:
    """Accept `width` numbers for each of `count` points: an array or list of rows, or a tuple of columns."""
    if width == 1:
        return read_values(returned, count)
    if isinstance(returned, list) and len(returned) == count:
        return np.reshape([read_row(row, width) for row in returned], (count, width))
    parts = [_real_array(part) for part in (returned if isinstance(returned, tuple) else [returned])]
    columns = [part for part in parts if part is not None and part.ndim in (1, 2) and len(part) == count]
    if not parts or len(columns) < len(parts) or (rows := np.column_stack(columns)).shape != (count, width):
        raise BadValueError(f"expected {width} real numbers for each of {count} points, but got {_describe(returned)}")
    return rows


def signed(returned: Any) -> Any:
    """Pass on the outcome of one or many comparisons, unless it is a truth value, which has no sign."""
    first = returned[0] if isinstance(returned, list | tuple) and returned else returned
    if isinstance(first, bool) or str(getattr(first, "dtype", "")).endswith("bool"):
        raise BadValueError(
            "a pairwise comparison must give a number that is negative if the first point is better and positive "
            f"if the second is, not {_describe(returned)}"
        )
    return returned


def _real_array(returned: Any) -> Floats | None:
    if hasattr(returned, "detach"):  # a torch tensor, perhaps with a gradient or on a GPU
        returned = returned.detach().cpu().tolist()
    if isinstance(returned, np.ma.MaskedArray):  # a plain conversion would expose what lies under the mask
        returned = np.ma.filled(returned.astype(np.float64), np.nan)
    if isinstance(returned, list | tuple) and not all(isinstance(item, float) for item in returned):
        items = [_real_array(item) for item in returned]
        if any(item is None for item in items):
            return None
        returned = [item.item() if item.size == 1 else item for item in items if item is not None]
    try:
        array = np.asarray(returned)
        is_real = array.dtype.kind in "biuf" or (
            array.dtype.kind == "O" and all(isinstance(item, numbers.Real | Decimal) for item in array.flat)
        )
        return array.astype(np.float64) if is_real else None
    except (TypeError, ValueError, OverflowError):
        return None


def _describe(returned: Any) -> str:
    shape = f" of shape {tuple(returned.shape)}" if getattr(returned, "ndim", 0) else ""
    return f"{reprlib.repr(returned)} ({type(returned).__name__}{shape})"
