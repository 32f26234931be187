"""Objectives that repair a point before they value it."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from hybridopt.core.arrays import Floats


class Repairing(ABC):
    """Searches and logs keep the point that was asked for; a result reports the one that was valued."""

    @abstractmethod
    def repaired(self, x: ArrayLike) -> Floats:
        """Return the feasible point that `x` stands for, which has the same value and needs no repair."""
