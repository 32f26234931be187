"""Noticing values with few digits, as a program prints them or single precision gives them."""

import numpy as np

# Fewer digits suggest an exact number, such as a count; more do little harm.
_FEWEST_DIGITS, _MOST_DIGITS = 4, 10
_SINGLE_DIGITS = 7


def rounding_of(value: float) -> float:
    """Return the relative error of a value that looks rounded, and 0 for any other.

    Differences that are narrower than about its square root show only the rounding.
    """
    digits = len(np.format_float_scientific(abs(value)).partition("e")[0]) - 1
    if digits > _SINGLE_DIGITS and float(np.float32(value)) == value:
        digits = _SINGLE_DIGITS
    return 10.0**-digits if _FEWEST_DIGITS <= digits <= _MOST_DIGITS else 0.0
