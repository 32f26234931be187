"""Calling the objective, wherever that happens."""

import time
import traceback
from dataclasses import dataclass

import numpy as np

from hybridopt.core.arrays import Floats
from hybridopt.core.problem import Problem, call_batch, call_once

# Finished evaluations are handed back at least this often, so that a crash can lose no more.
_LONGEST_SILENCE = 0.3


class RemoteTracebackError(Exception):
    """Shows, as the cause of an exception, where in a worker it was raised."""


@dataclass(eq=False)
class Outcome:
    """The values of the first few points of a job, and the error that the next one raised, if it did."""

    values: Floats
    error: BaseException | None
    seconds: float


def evaluate(problem: Problem, points: Floats) -> Outcome:
    """Evaluate `points` in order: all of them for a batch objective, otherwise until it is time to report."""
    began = time.monotonic()
    values: list[Floats | float] = []
    error = None
    try:
        if problem.batch:
            return Outcome(call_batch(problem, points), None, time.monotonic() - began)
        for point in points:
            values.append(call_once(problem, point))
            if time.monotonic() - began > _LONGEST_SILENCE:
                break
    except BaseException as raised:  # Ctrl-C too: the caller saves what is finished, and then raises it
        error = raised
    return Outcome(np.array(values), error, time.monotonic() - began)


def raised_by_objective(error: BaseException) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return isinstance(error.__cause__, RemoteTracebackError) or any(
        frame.f_code is evaluate.__code__ for frame, _ in frames
    )
