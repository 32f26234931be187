import numpy as np
import pytest
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD

from hybridopt.core.indicators import hypervolume, igd

STAIRS = np.array([[1.0, 3.0], [2.0, 2.0], [3.0, 1.0]])


def test_worked_numbers():
    assert hypervolume(STAIRS, [4, 4]) == 1 + 2 + 3
    assert hypervolume(STAIRS, [2.5, 4]) == 1 + 0.5 * 2
    assert hypervolume(STAIRS, [0, 0], maximize=True) == 3 + 2 + 1
    assert igd(STAIRS, [[1, 3], [6, 5]]) == (0 + 5) / 2


@pytest.mark.parametrize("width", [2, 3, 5])
def test_they_agree_with_pymoo(width):
    values, front = np.random.default_rng(width).random((2, 30, width))
    reference = np.full(width, 0.9)
    assert hypervolume(values, reference) == pytest.approx(HV(ref_point=reference)(values))
    assert hypervolume(-values, -reference, maximize=True) == hypervolume(values, reference)
    assert igd(values, front) == pytest.approx(IGD(front)(values))


@pytest.mark.parametrize(("values", "violation"), [(STAIRS[:0], 0), (STAIRS, 0.1), (STAIRS * np.nan, 0)])
def test_a_front_with_no_usable_point_is_the_worst(values, violation):
    assert hypervolume(values, [4, 4], violation=violation) == 0
    assert igd(values, STAIRS, violation) == np.inf


def test_infeasible_and_infinite_points_are_left_out():
    values = np.vstack([STAIRS, [0, 0], [0, np.inf]])
    assert hypervolume(values, [4, 4], violation=[0, 0, 0, 1, 0]) == 6
    assert igd(values, [[2, 0]], [0, 0, 0, 1, 0]) == pytest.approx(2**0.5)
    assert hypervolume(np.array([[-np.inf, 1]]), [4, 4]) == np.inf


@pytest.mark.parametrize("bad", [None, 4, [4], [4, 4, 4], [4, np.nan], [4, np.inf], "far", [[4, 4, 4]], []])
def test_bad_input_is_named(bad):
    with pytest.raises((ValueError, TypeError), match="reference"):
        hypervolume(STAIRS, bad)
    with pytest.raises((ValueError, TypeError), match="front"):
        igd(STAIRS, bad)
