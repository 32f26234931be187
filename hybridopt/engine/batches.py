"""Points on their way from an agent to the objective and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from hybridopt.core.arrays import Array, Floats, Indices
from hybridopt.core.state import Record


class Status(IntEnum):
    """How an evaluation ended. The numbers are stored in journals, and the names in logs."""

    OK = 0
    ERROR = 1
    TIMEOUT = 2
    CRASH = 3


PENDING = 255


@dataclass(eq=False)
class Evaluations:
    """Finished evaluations of one author, in the problem's coordinates.

    Attributes:
        sequence: The position of each among all that this author has proposed.
        x: The points. For a pairwise problem, each row holds two.
    """

    author: int
    sequence: Indices
    x: Floats
    values: Floats
    status: Array

    @classmethod
    def join(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        columns = zip(*((part.sequence, part.x, part.values, part.status) for part in parts), strict=True)
        return cls(parts[0].author, *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Evaluations":
        return Evaluations(self.author, self.sequence[rows], self.x[rows], self.values[rows], self.status[rows])


class Batch(Record):
    """Points that an author is waiting for, in the problem's coordinates, and the values that have come in."""

    def __init__(self, author: int, first: int, points: Floats, shape: tuple[int, ...]) -> None:
        self.author = author
        self.first = first
        self.points = points
        self.values = np.empty((len(points), *shape))
        self.status = np.full(len(points), PENDING, dtype=np.uint8)
        self.missing = len(points)

    def pending(self) -> Indices:
        return (self.status == PENDING).nonzero()[0]

    def fill(self, rows: Indices, values: Floats, status: Array | Status) -> None:
        self.values[rows], self.status[rows] = values, status
        self.missing -= len(rows)

    def evaluations(self, rows: Indices) -> Evaluations:
        return Evaluations(self.author, self.first + rows, self.points[rows], self.values[rows], self.status[rows])
