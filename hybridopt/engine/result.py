"""What a run gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridopt.control.rule_base import RuleBase, updated
from hybridopt.control.rules import Rules
from hybridopt.core import indicators
from hybridopt.core.arrays import Floats
from hybridopt.core.outputs import Outputs
from hybridopt.core.probes import JURY, USER, Probes
from hybridopt.engine import standing
from hybridopt.engine.batches import Evaluations
from hybridopt.engine.generations import Generations
from hybridopt.engine.search import Search
from hybridopt.engine.setup import Setup


@dataclass(frozen=True)
class Contribution:
    """What one agent spent, and how often it beat the best value that it knew of."""

    evaluations: int
    improvements: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of a run, or its state so far.

    Attributes:
        x: The best point. With several objectives, the front: a point a row, by the first objective.
        fun: Its value, or theirs, a row each. Under noise it is the mean of the repeated evaluations, and for a
            pairwise problem NaN.
        violation: By how much `x` misses the constraints in all; 0 if it is feasible.
        nfev: The evaluations that count against the budget.
        success: Whether a feasible point with a finite value was found, and the target, if there is one, was reached.
        message: Why the run ended.
        seed: The seed that repeats the run.
        agents: Each agent's contribution.
        trace: A row (evaluations, best value) for each improvement. Beyond 8,000 rows it is thinned to steps
            of 0.5% in evaluations. Under noise it has the leading mean after each recheck, and without a single
            objective it is empty.
        names: Those of the variables, if `bounds` gave any.
        failed: The evaluations, among `nfev`, that were recorded as failures.
        repeated: The calls, beyond `nfev`, that were retries or were lost with a worker.
        run_dir: Where the run is saved, if anywhere.
    """

    x: Floats
    fun: Any
    violation: float
    nfev: int
    success: bool
    message: str
    seed: int
    agents: dict[str, Contribution] = field(repr=False)
    trace: Floats = field(repr=False)
    failed: int = field(repr=False)
    repeated: int = field(repr=False)
    run_dir: Path | None = field(repr=False)
    names: tuple[str, ...] | None = field(repr=False)
    _generations: Generations | None = field(repr=False)
    _outputs: Outputs = field(repr=False)
    _seconds: float = field(repr=False)
    _spent: float = field(repr=False)
    _inherited: RuleBase | None = field(repr=False)
    _learned: dict[str, Rules] = field(repr=False)

    @property
    def variables(self) -> dict[str, Any]:
        """The entries of `x`, or with several objectives its columns, by name: `x[0]` and so on if they have none."""
        names = self.names or [f"x[{variable}]" for variable in range(self.x.shape[-1])]
        return dict(zip(names, self.x.tolist() if self.x.ndim == 1 else self.x.T, strict=True))

    @property
    def population(self) -> Floats | None:
        """The last members of the leading agent that keeps any, a row each. As `x0`, they start another run warm."""
        return None if self._generations is None else self._generations.members.x.copy()

    @cached_property
    def rule_base(self) -> RuleBase | None:
        """The rules as they now stand, or None if the controller was "fixed" or "random"."""
        return None if self._inherited is None else updated(self._inherited, self._learned)

    def hypervolume(self, reference: ArrayLike) -> float:
        """Return the volume that the front dominates, as far as the point `reference`. More is better."""
        return indicators.hypervolume(self._front(), reference, self._outputs.maximize, self.violation)

    def igd(self, front: ArrayLike) -> float:
        """Return the mean distance from the rows of the true `front` to the nearest of `fun`. Less is better."""
        return indicators.igd(self._front(), front, self.violation)

    def _front(self) -> Floats:
        if self._outputs.goal != "front":
            raise ValueError("only a run with several objectives has a front")
        return np.asarray(self.fun)


def result_of(
    search: Search,
    unmerged: Sequence[Evaluations],
    ending: str | None,
    repeated: int,
    run_dir: Path | None,
    seconds: float,
) -> Result:
    """Sum up `search` and the evaluations of its open round; `ending` is None while the run goes on."""
    setup, outputs = search.setup, search.setup.outputs
    extra = {own.author: len(own) for own in unmerged}
    nfev = search.nfev + sum(extra.values())
    populations = search.populations()
    best, remark = _answer(search, unmerged, populations)
    success, message = _judgement(search, best, nfev, ending)
    if setup.asynchronous:
        remark += " (asynchronous mode: the seed does not repeat this run exactly)"
    x, fun, violation = _as_reported(setup, best)
    return Result(
        x=x,
        fun=fun,
        violation=violation,
        nfev=nfev,
        success=success,
        message=message + remark,
        seed=setup.seed,
        agents={
            setup.labels[author]: Contribution(tally.evaluations + extra.get(author, 0), tally.improvements)
            for author, tally in search.tallies.items()
            if author != USER or len(setup.first_points)
        },
        trace=search.trace * [1, outputs.sign],
        failed=search.failed + sum(int(np.count_nonzero(own.status)) for own in unmerged),
        repeated=repeated,
        run_dir=run_dir,
        names=setup.space.names,
        _generations=populations[0] if populations else None,
        _outputs=outputs,
        _seconds=seconds,
        _spent=search.nfev / setup.budget_after(search.nfev),
        _inherited=(RuleBase() if setup.rule_base is None else setup.rule_base)
        if setup.controller == "rules"
        else None,
        _learned=search.learned(),
    )


def _answer(search: Search, unmerged: Sequence[Evaluations], populations: list[Generations]) -> tuple[Probes, str]:
    """Return the probes to report, and what the message should add about them."""
    outputs = search.setup.outputs
    if outputs.pairwise:
        return populations[0].members[:1] if populations else search.leaders, ""
    if search.jury and (verdict := search.jury.verdict(outputs)):
        return verdict[0], f"; fun is the mean of {verdict[1]:,} evaluations"
    latest = (outputs.probes(own.x, own.values) for own in unmerged if own.author != JURY)
    best = standing.leading(search.setup, search.leaders, *latest)
    return best, "; fun is one evaluation, and was not checked again" if search.jury else ""


def _judgement(search: Search, best: Probes, nfev: int, ending: str | None) -> tuple[bool, str]:
    setup, message = search.setup, ending or "the run is not finished"
    if setup.outputs.pairwise:
        if not (best and search.any_duel_decided):
            return False, f"no winner was found in {nfev:,} comparisons; {message}"
        return ending is not None, message
    lowest = best.feasible_values().min(initial=np.inf)
    if setup.outputs.constrained and best.violation.all():
        return False, f"no feasible point was found in {nfev:,} evaluations; {message}"
    if lowest == np.inf:
        return False, f"no finite value was found in {nfev:,} evaluations; {message}"
    if setup.good_enough is not None and lowest > setup.good_enough:
        return False, f"{message}; the target was not reached"
    return ending is not None, message


def _as_reported(setup: Setup, best: Probes) -> tuple[Floats, Any, float]:
    """Return `x`, `fun` and `violation`."""
    outputs = setup.outputs
    values = outputs.values(best).reshape(len(best), outputs.width)
    violation = float(outputs.violation(values).min(initial=np.inf)) if outputs.constrained else 0.0
    if outputs.goal == "front":
        order = np.lexsort(values[:, : outputs.objectives].T[::-1])
        return best.x[order], values[order, : outputs.objectives], violation
    if not best:
        return np.full(setup.space.dim, np.nan), np.nan, violation
    return best.x[0].copy(), float(values[0, 0]), violation
