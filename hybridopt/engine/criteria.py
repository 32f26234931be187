"""What the engine knows of stopping criteria, and how they combine. `hybridopt.stop` has the criteria."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hybridopt.engine.result import Result

Hook = Callable[[Result], Any]

OUT_OF_TIME = "the time limit was reached"


class Criterion:
    """A test of the `Result` so far. Called, it gives the reason to stop, or None."""

    @property
    def needs_generations(self) -> bool:
        return False

    @property
    def deadline(self) -> float:
        """The seconds after which it is certain to hold."""
        return math.inf

    def holds(self, result: Result) -> bool:
        raise NotImplementedError

    def __call__(self, result: Result) -> str | None:
        return f"{self} was met" if self.holds(result) else None

    def __and__(self, other: Hook) -> "Criterion":
        return _AllOf((self, read_criterion(other)))

    def __or__(self, other: Hook) -> "Criterion":
        return _AnyOf((self, read_criterion(other)))

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> bool:
        raise TypeError("combine stopping criteria with & and |, not with `and` and `or`")


def read_criterion(stop: Any) -> Criterion:
    """Accept a criterion, a function, a list of these, or None for one that never holds."""
    if stop is None or isinstance(stop, list | tuple):
        return _AnyOf(tuple(map(read_criterion, stop or ())))
    if isinstance(stop, type) and issubclass(stop, Criterion):
        raise TypeError(f"stop needs {stop.__name__}(...), not the class itself")
    if not callable(stop):
        raise TypeError(f"stop must be a criterion, a function of the Result so far, or a list of them, not {stop!r}")
    return stop if isinstance(stop, Criterion) else _Function(stop)


@dataclass(frozen=True)
class _Function(Criterion):
    function: Hook

    def __call__(self, result: Result) -> str | None:
        if not (answer := self.function(result)):
            return None
        return answer if isinstance(answer, str) else "a stopping criterion was met"


@dataclass(frozen=True)
class _Combined(Criterion):
    parts: tuple[Criterion, ...]

    @property
    def needs_generations(self) -> bool:
        return any(part.needs_generations for part in self.parts)


class _AnyOf(_Combined):
    @property
    def deadline(self) -> float:
        return min((part.deadline for part in self.parts), default=math.inf)

    def __call__(self, result: Result) -> str | None:
        return next(filter(None, (part(result) for part in self.parts)), None)


class _AllOf(_Combined):
    @property
    def deadline(self) -> float:
        return max(part.deadline for part in self.parts)

    def __call__(self, result: Result) -> str | None:
        reasons = [part(result) for part in self.parts]
        return " and ".join(map(str, reasons)) if all(reasons) else None
