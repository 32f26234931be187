"""Handing out points one at a time, to a caller who cannot be kept waiting."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from hybridopt.core.problem import Problem
from hybridopt.engine.optimizer import Optimizer

Row: TypeAlias = tuple[float, ...]

# Searches that offer nothing but old points this many times in a row have converged, or have used up a finite space.
_PATIENCE = 30


class Dealer:
    """Deals each point once. While every search awaits values, it starts another from all that is known.

    So a point whose value never comes holds up only the search that offered it.
    """

    def __init__(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        self._problem, self._settings = problem, settings
        self._searches: list[Optimizer] = []
        self._values: dict[Row, Row] = {}
        self._out: set[Row] = set()
        self._lowest = np.full(problem.outputs.objectives, np.inf)

    def offer(self, rng: np.random.Generator) -> Row | None:
        """Return a point that is neither known nor out, or None if the searches find none."""
        for search in list(self._searches):
            if (point := self._new_point(search)) is not None:
                return point
        self._searches.append(search := Optimizer(self._problem, seed=rng, known=self._known(), **self._settings))
        point = self._new_point(search)
        if point is None and search in self._searches:
            self._searches.remove(search)
        return point

    def lend(self, point: Row) -> None:
        """Note that `point` is being evaluated."""
        self._out.add(point)

    def record(self, point: Row, values: Row) -> None:
        """Take the values of any point. A search cannot be told of another's, so one that leads restarts them all."""
        objectives = np.array(values[: len(self._lowest)])
        if all(constraint <= 0 for constraint in values[len(objectives) :]) and (objectives < self._lowest).any():
            self._lowest = np.fmin(self._lowest, objectives)
            if point not in self._out:
                self._searches.clear()
        self._out.discard(point)
        if point not in self._values or not np.isnan(values).any():
            self._values[point] = values

    def _new_point(self, search: Optimizer) -> Row | None:
        for _ in range(_PATIENCE):
            if search.done:
                break
            pending = list(map(tuple, search.ask().tolist()))
            for point in pending:
                if point not in self._values and point not in self._out:
                    return point
            answered = [point for point in pending if point in self._values]
            if not answered:
                return None
            search.tell(answered, self._rows(answered))
        self._searches.remove(search)
        return None

    def _known(self) -> tuple[Any, Any] | None:
        points = [point for point, values in self._values.items() if np.isfinite(values).all()]
        return (points, self._rows(points)) if points else None

    def _rows(self, points: list[Row]) -> Any:
        return np.reshape([self._values[point] for point in points], (len(points), *self._problem.outputs.shape))
