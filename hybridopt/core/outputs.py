"""What an evaluation gives, and what its numbers mean."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from hybridopt.core.arrays import Floats
from hybridopt.core.parameters import Choice, Integer, Real
from hybridopt.core.probes import USER, Probes

Goal: TypeAlias = Literal["value", "front", "duel"]

_OBJECTIVES, _CONSTRAINTS = Integer(1, 100), Integer(0, 10**6)
_SWITCH = Choice([False, True])
_CHECKS = {
    "objectives": _OBJECTIVES,
    "inequalities": _CONSTRAINTS,
    "equalities": _CONSTRAINTS,
    "tolerance": Real(0, math.inf),
    "maximize": _SWITCH,
    "noisy": _SWITCH,
    "pairwise": _SWITCH,
}


@dataclass(frozen=True)
class Outputs:
    """An evaluation is a row of objectives, inequalities and equalities, in the user's sign. `Problem` has more.

    Values have shape (n,) when there is one number a point, and otherwise (n, width).
    """

    objectives: int = 1
    inequalities: int = 0
    equalities: int = 0
    tolerance: float = 1e-4
    maximize: bool = False
    noisy: bool = False
    pairwise: bool = False

    def __post_init__(self) -> None:
        for name, valid in _CHECKS.items():
            object.__setattr__(self, name, valid.check(name, getattr(self, name)))
        if self.pairwise and (self.width > 1 or self.maximize):
            raise ValueError("a pairwise problem gives one number: no constraints, further objectives or maximize")
        if self.noisy and self.objectives > 1:
            raise ValueError("a noisy problem must have one objective; with several, average within the function")

    @property
    def constrained(self) -> bool:
        return self.inequalities + self.equalities > 0

    @property
    def width(self) -> int:
        return self.objectives + self.inequalities + self.equalities

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one point's values."""
        return () if self.width == 1 else (self.width,)

    @property
    def sign(self) -> int:
        """The factor between the user's values and those that are minimised."""
        return -1 if self.maximize else 1

    @property
    def goal(self) -> Goal:
        return "duel" if self.pairwise else "front" if self.objectives > 1 else "value"

    def probes(self, points: Floats, values: Floats, author: int = USER) -> Probes:
        """Pair points with their values as these came from the problem."""
        if values.ndim == 1:
            return Probes.of(points, -values if self.maximize else values, author)
        objectives = self.sign * values[:, : self.objectives]
        with np.errstate(invalid="ignore", over="ignore"):
            probes = Probes.of(points, objectives.sum(axis=1), author)
        probes.violation += self.violation(values)
        probes.objectives = objectives if self.objectives > 1 else None
        probes.constraints = values[:, self.objectives :] if self.constrained else None
        return probes

    def values(self, probes: Probes) -> Floats:
        """Undo `probes`."""
        objectives = self.sign * (probes.f if probes.objectives is None else probes.objectives)
        return objectives if probes.constraints is None else np.column_stack([objectives, probes.constraints])

    @np.errstate(over="ignore")
    def violation(self, values: Floats) -> Floats:
        """Add up by how much each constraint is missed. A NaN misses infinitely."""
        rows = values.reshape(len(values), self.width)
        first_equality = self.width - self.equalities
        excess = np.hstack([rows[:, self.objectives : first_equality], abs(rows[:, first_equality:]) - self.tolerance])
        total: Floats = np.maximum(excess, 0).sum(axis=1)
        return np.where(np.isnan(total), np.inf, total)

    def scores(self, values: Floats) -> Floats:
        """Return what is minimised, with infinity for a point that is infeasible or NaN."""
        return self.probes(np.empty((len(values), 0)), values).feasible_values()
