"""Seeing through noise: evaluating the leading points again, so that the answer is not just the luckiest draw."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hybridopt.core.arrays import Floats, Indices
from hybridopt.core.outputs import Outputs
from hybridopt.core.probes import JURY, Probes
from hybridopt.core.state import Record

_RUNNING_SHARE, _FINAL_SHARE = 0.05, 0.06
_GROWTH = 1.4
_FIRST_SITTING = 40
_FEWEST_SAMPLES = 2
_FINAL_SITTINGS = 4
# Enough to hear the leader, a centre and the best draw, and then the winner afresh.
_SMALLEST_RESERVE = 4 * _FEWEST_SAMPLES

Nominator: TypeAlias = Callable[[int], Floats]


class Jury(Record):
    """Races candidates by their means. Only its own samples count, since a nominee was picked for its luck.

    It sits whenever the run has grown by 40%, when the leader meets new nominees, so a run that ends early has
    an answer too. The end of the budget is its alone, and there it halves the field from sitting to sitting.
    The last hears the winner alone and forgets its earlier samples, which winning has biased.

    Attributes:
        points: The candidates, in the problem's coordinates.
        counts: The finite samples of each.
        means: Their means, a column for each output.
        squares: The sums of squared deviations of the objective.
    """

    def __init__(self, dim: int, width: int) -> None:
        self.points = np.empty((0, dim))
        self.counts = np.empty(0)
        self.means = np.empty((0, width))
        self.squares = np.empty(0)
        self.last_sitting = 0
        self.finals_left = _FINAL_SITTINGS

    @staticmethod
    def reserve(budget: int) -> int:
        """Return the evaluations at the end of `budget` that agents may not have."""
        return max(int(_FINAL_SHARE * budget), _SMALLEST_RESERVE) if budget >= _FIRST_SITTING else 0

    def docket(self, spent: int, budget: int, outputs: Outputs, nominate: Nominator) -> Floats | None:
        """Return the points to evaluate again now, if it is time to. `nominate` gives up to so many new ones."""
        left = budget - spent
        if left <= self.reserve(budget):
            size = self._open_final(left, outputs, nominate)
        else:
            self.finals_left = _FINAL_SITTINGS
            if spent < max(_FIRST_SITTING, _GROWTH * self.last_sitting) or left < 2 * _SMALLEST_RESERVE:
                return None
            size = int(_RUNNING_SHARE * (spent - self.last_sitting))
            self._challenge_leader(size, outputs, nominate, fewest=1)
        self.last_sitting = spent
        count = min(max(size, _FEWEST_SAMPLES * len(self.points)), left)
        return self.points[np.arange(count) % len(self.points)]

    def hear(self, points: Floats, values: Floats) -> None:
        rows = values.reshape(len(values), -1)
        for candidate, point in enumerate(self.points):
            samples = rows[(points == point).all(axis=1) & np.isfinite(rows).all(axis=1)]
            if self.finals_left == 0 and len(samples) >= _FEWEST_SAMPLES:
                self.counts[candidate] = self.squares[candidate] = 0
            if len(samples):  # Chan's update, which loses no digits to a large mean
                before, total = self.counts[candidate], self.counts[candidate] + len(samples)
                shift = samples.mean(axis=0) - self.means[candidate]
                self.squares[candidate] += len(samples) * (samples[:, 0].var() + shift[0] ** 2 * before / total)
                self.means[candidate] += shift * len(samples) / total
                self.counts[candidate] = total

    def verdict(self, outputs: Outputs) -> tuple[Probes, int] | None:
        """Return the leader with its mean values, and the number of samples behind them."""
        if not self.counts.any():
            return None
        leader = int(self._order(outputs)[0])
        return self._probes(outputs)[leader], int(self.counts[leader])

    def _open_final(self, left: int, outputs: Outputs, nominate: Nominator) -> int:
        """Choose the field of a final sitting, and return its share of the evaluations that are `left`."""
        field, is_first = math.ceil(len(self.points) / 2), self.finals_left == _FINAL_SITTINGS
        if not is_first and left < _FEWEST_SAMPLES * (field + 1):  # too few for a race and then the winner
            self.finals_left = min(self.finals_left, 1)
        size = math.ceil(left / max(self.finals_left, 1))
        self.finals_left -= 1
        if is_first:
            self._challenge_leader(size, outputs, nominate, fewest=2)
        else:
            self._keep(self._order(outputs)[: field if self.finals_left > 0 else 1])
        return size

    def _challenge_leader(self, size: int, outputs: Outputs, nominate: Nominator, fewest: int) -> None:
        self._keep(self._order(outputs)[:1])
        self._admit(nominate(max(fewest, size // _FEWEST_SAMPLES - len(self.points))))

    def _order(self, outputs: Outputs) -> Indices:
        """Rank by the mean plus its standard error, so that a few lucky samples do not lead."""
        probes = self._probes(outputs)
        errors = np.sqrt(self.squares / np.maximum(self.counts * (self.counts - 1), 1))
        return np.lexsort((probes.f + errors, probes.violation, -np.minimum(self.counts, _FEWEST_SAMPLES)))

    def _probes(self, outputs: Outputs) -> Probes:
        return outputs.probes(self.points, self.means.reshape(len(self.means), *outputs.shape), JURY)

    def _keep(self, rows: Indices) -> None:
        self.points, self.counts, self.means, self.squares = (
            column[rows] for column in (self.points, self.counts, self.means, self.squares)
        )

    def _admit(self, nominees: Floats) -> None:
        for point in nominees:
            if not (self.points == point).all(axis=1).any():
                self.points = np.vstack([self.points, point])
                self.counts, self.squares = np.append(self.counts, 0), np.append(self.squares, 0)
                self.means = np.vstack([self.means, np.zeros(self.means.shape[1])])
