"""How a run compares with that of the defaults on the same problem and seed."""

import math

import numpy as np

from hybridopt.study import measures
from hybridopt.study.running import Outcome

WORST = 4.0
"""The bound on a score, which a ratio of about 1e8 reaches."""


def score(candidate: Outcome, default: Outcome) -> float:
    """Return asinh(log2(the candidate's cost / the default's)): negative if the candidate did better.

    The asinh keeps one easy problem, where errors differ by many decades, from outweighing all the others.
    """
    misses = _miss(candidate), _miss(default)
    if any(misses):
        log_ratio = _log_ratio(*misses)
    elif default.record.get("measure") == measures.HYPERVOLUME:
        volume = measures.hypervolume(candidate.front, default.record["reference_point"], default.record["maximize"])
        log_ratio = _log_ratio(default.record["hypervolume"], volume)
    else:
        log_ratio = _by_course(_Course(candidate), _Course(default))
    return max(-WORST, min(WORST, math.asinh(log_ratio)))


def _miss(run: Outcome) -> float:
    """Return the violation, which is infinite for a run that found nothing."""
    if run.failed:
        return math.inf
    found = len(run.front) if run.record.get("measure") == measures.HYPERVOLUME else _Course(run).final < math.inf
    return float(run.record.get("violation") or (0 if found else math.inf))


class _Course:
    """A run's progress, with the sign that makes lower better.

    Attributes:
        final: Where it ended. All that reached the goal are alike.
        error: How far that is from the optimum, or 0 if none is known. Passing a target earns nothing.
    """

    def __init__(self, run: Outcome) -> None:
        record = run.record
        measure, best_known = record.get("measure") or measures.VALUE, record.get("best_known")
        last = record["fun"] if measure in measures.OF_VALUES else record["error"]
        values = np.array([last, record["target"], *(step["best"] for step in record["traces"])], dtype=float)
        final, target, *self._levels = measures.as_errors(values, measure, bool(record.get("maximize")), best_known)
        self._evaluations = [step["nfev"] for step in record["traces"]]
        has_optimum = best_known is not None or measure in measures.WITH_OPTIMUM
        self.final = -math.inf if record["success"] else float(final)
        # A noisy mean may fall on either side of the optimum, and is no better for passing it.
        error = float(np.fmax(abs(final) if record.get("noisy") else final, target))
        self.error = max(0.0, error) if has_optimum else 0.0
        self.spent = int(record["nfev_to_target"] or record["nfev"])

    def needed(self, level: float) -> int:
        """Return the evaluations from which it stayed at `level` or below. Under noise it may rise again."""
        stayed = np.maximum.accumulate(self._levels[::-1])[::-1] <= level
        return int(np.compress(stayed, self._evaluations).min(initial=self.spent))


def _by_course(ours: _Course, theirs: _Course) -> float:
    if ours.final == theirs.final:
        return _log_ratio(ours.needed(ours.final), theirs.needed(theirs.final))
    if ours.error or theirs.error:
        return _log_ratio(ours.error, theirs.error) + _log_ratio(ours.spent, theirs.spent)
    # With no errors to compare, ask how soon the better run was where the other one ended.
    if ours.final < theirs.final:
        return _log_ratio(ours.needed(theirs.final), theirs.spent)
    return _log_ratio(ours.spent, theirs.needed(ours.final))


def _log_ratio(ours: float, theirs: float) -> float:
    if ours == theirs:
        return 0.0
    return (math.log2(ours) if ours else -math.inf) - (math.log2(theirs) if theirs else -math.inf)
