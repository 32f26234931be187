import math

import pytest

from hybridopt import problems

BOOK_WEIGHTS = [0, 2, -2, 3, -3, -3, 2, 3, -3, -3, 2, -3, -2, 2, 3, 2, 1, 0, -3, -3, -2, -2]


def test_books_weights_have_their_printed_error():
    problem = problems.get("encoder")
    assert problem(BOOK_WEIGHTS) == pytest.approx(0.045859, abs=1e-6)
    assert problem.is_solved(BOOK_WEIGHTS)
    assert problem([0] * 22) == 16
    assert not problem.is_solved([0] * 22)


def test_best_known_error_is_that_of_saturated_units():
    # Each output sees a net input of 3 in three patterns, and of 9 in the fourth.
    assert problems.get("encoder").best_known == pytest.approx(12 * (1 - math.tanh(3)) ** 2, rel=1e-3)


def test_threshold_units_are_the_limit_of_a_rising_gain():
    errors = [problems.get("encoder", gain=gain)(BOOK_WEIGHTS) for gain in (1, 2, 10, math.inf)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] == 0


@pytest.mark.parametrize("gain", [0, 0.5, math.nan, "high"])
def test_bad_gain_is_refused(gain):
    with pytest.raises(ValueError, match="gain must be"):
        problems.get("encoder", gain=gain)
