"""The three power systems of chapters 10 and 11 of Advances in Differential Evolution (Chakraborty 2008)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybridopt.core.arrays import Floats


class System(NamedTuple):
    """Thermal units and their load, in MW and dollars.

    Attributes:
        fuel: A row (Pmin, a, b, c, e, f) for each unit, whose hour costs a + b P + c P^2 + |e sin(f (Pmin - P))|.
        lowest: Each unit's least output.
        highest: Each unit's greatest output.
        ramps: How far each output may move from one hour to the next.
        zones: Rows (unit counted from 1, start, end): outputs strictly between the two are prohibited.
        losses: The symmetric matrix L for which the transmission loss is (P, 1)' L (P, 1).
        loads: The demand in each hour.
    """

    fuel: Floats
    lowest: Floats
    highest: Floats
    ramps: Floats
    zones: Floats
    losses: Floats
    loads: Floats


def thirteen_units() -> System:
    """Valve-point dispatch of 1800 MW without losses: Table 1 of chapter 11.

    Unit 3 has e = 200 where the table prints 150, since only then does the chapter's solution have its printed cost.
    """
    units = [
        # Pmin, Pmax, a, b, c, e, f
        (0, 680, 550, 8.10, 0.00028, 300, 0.035),
        (0, 360, 309, 8.10, 0.00056, 200, 0.042),
        (0, 360, 307, 8.10, 0.00056, 200, 0.042),
        *[(60, 180, 240, 7.74, 0.00324, 150, 0.063)] * 6,
        *[(40, 120, 126, 8.60, 0.00284, 100, 0.084)] * 2,
        *[(55, 120, 126, 8.60, 0.00284, 100, 0.084)] * 2,
    ]
    return _system(units, loads=[1800])


def fifteen_units(ramps: bool = True) -> System:
    """One hour with losses, prohibited zones and ramps from the hour before: Tables 1 and 2 of chapter 10.

    The chapter leaves the load and the loss coefficients to Gaing (2003). They are recalled, and were not compared
    with that paper, but give the losses that the chapter prints. Its best cost, 32589, breaks two of its own ramps.
    """
    units = np.array(
        [
            # Pmin, Pmax, a, b, c, ramp up, ramp down, output in the hour before
            (150, 455, 671, 10.1, 0.000299, 80, 120, 400),
            (150, 455, 574, 10.2, 0.000183, 80, 120, 300),
            (20, 130, 374, 8.8, 0.001126, 130, 130, 105),
            (20, 130, 374, 8.8, 0.001126, 130, 130, 100),
            (150, 470, 461, 10.4, 0.000205, 80, 120, 90),
            (135, 460, 630, 10.1, 0.000301, 80, 120, 400),
            (135, 465, 548, 9.8, 0.000364, 80, 120, 350),
            (60, 300, 227, 11.2, 0.000338, 65, 100, 95),
            (25, 162, 173, 11.2, 0.000807, 60, 100, 105),
            (25, 160, 175, 10.7, 0.001203, 60, 100, 110),
            (20, 80, 186, 10.2, 0.003586, 80, 80, 60),
            (20, 80, 230, 9.9, 0.005513, 80, 80, 40),
            (25, 85, 225, 13.1, 0.000371, 80, 80, 30),
            (15, 55, 309, 12.1, 0.001929, 55, 55, 20),
            (15, 55, 323, 12.4, 0.004447, 55, 55, 20),
        ]
    )
    zones = {
        2: [(185, 225), (305, 335), (420, 450)],
        5: [(180, 200), (305, 335), (390, 420)],
        6: [(230, 255), (365, 395), (430, 455)],
        12: [(30, 40), (55, 65)],
    }
    quadratic = [
        (14, 12, 7, -1, -3, -1, -1, -1, -3, -5, -3, -2, 4, 3, -1),
        (15, 13, 0, -5, -2, 0, 1, -2, -4, -4, 0, 4, 10, -2),
        (76, -1, -13, -9, -1, 0, -8, -12, -17, 0, -26, 111, -28),
        (34, -7, -4, 11, 50, 29, 32, -11, 0, 1, 1, -26),
        (90, 14, -3, -12, -10, -13, 7, -2, -2, -24, -3),
        (16, 0, -6, -5, -8, 11, -1, -2, -17, 3),
        (15, 17, 15, 9, -5, 7, 0, -2, -8),
        (168, 82, 79, -23, -36, 1, 5, -78),
        (129, 116, -21, -25, 7, -12, -72),
        (200, -27, -34, 9, -11, -88),
        (140, 1, 4, -38, 168),
        (54, -1, -4, 28),
        (103, -101, 28),
        (578, -94),
        (1283,),
    ]
    linear = (-1, -2, 28, -1, 1, -3, -2, -2, 6, 39, -17, 0, -32, 67, -64)
    system = _system(np.pad(units[:, :5], [(0, 0), (0, 2)]), loads=[2630])._replace(
        zones=np.array([(unit, *zone) for unit in zones for zone in zones[unit]], dtype=float),
        losses=_loss_matrix(quadratic, linear, constant=0.55),
    )
    if not ramps:
        return system
    up, down, before = units[:, 5:].T
    return system._replace(
        lowest=np.maximum(system.lowest, before - down), highest=np.minimum(system.highest, before + up)
    )


def five_units() -> System:
    """24 hours with valve points, losses and ramps: Tables 4 and 5 of chapter 10.

    The loss coefficients, which the chapter omits, are recalled from the literature and were not compared with
    their source. So is a = 25 for unit 1, where the table has 20; that adds 120 to every cost. The chapter's
    own schedule generates up to 47 MW too much.
    """
    units = [
        # Pmin, Pmax, a, b, c, e, f
        (10, 75, 25, 2.0, 0.0080, 100, 0.042),
        (20, 125, 60, 1.8, 0.0030, 140, 0.040),
        (30, 175, 100, 2.1, 0.0012, 160, 0.038),
        (40, 250, 120, 2.0, 0.0010, 180, 0.037),
        (50, 300, 40, 1.8, 0.0015, 200, 0.035),
    ]
    until_noon = [410, 435, 475, 530, 558, 608, 626, 654, 690, 704, 720, 740]
    after_noon = [704, 690, 654, 580, 558, 608, 654, 704, 680, 605, 527, 463]
    return _system(units, until_noon + after_noon)._replace(
        ramps=np.array([30.0, 30, 40, 50, 50]),
        losses=_loss_matrix([(49, 14, 15, 15, 20), (45, 16, 20, 18), (39, 10, 12), (40, 14), (35,)]),
    )


def _system(units: ArrayLike, loads: Sequence[float]) -> System:
    table = np.array(units, dtype=float)
    return System(
        fuel=np.ascontiguousarray(np.delete(table, 1, axis=1)),
        lowest=table[:, 0].copy(),
        highest=table[:, 1].copy(),
        ramps=np.full(len(table), np.inf),
        zones=np.empty((0, 3)),
        losses=np.zeros((len(table) + 1, len(table) + 1)),
        loads=np.array(loads, dtype=float),
    )


def _loss_matrix(quadratic: Sequence[Sequence[int]], linear: ArrayLike = 0, constant: float = 0.0) -> Floats:
    """Pack the loss 1e-6 P'BP + 1e-4 linear . P + constant, given B's rows from the diagonal rightwards."""
    matrix = np.full((len(quadratic) + 1, len(quadratic) + 1), constant)
    for unit, row in enumerate(quadratic):
        matrix[unit, unit:-1] = matrix[unit:-1, unit] = 1e-6 * np.array(row)
    matrix[-1, :-1] = matrix[:-1, -1] = 1e-4 * np.array(linear) / 2
    return matrix
