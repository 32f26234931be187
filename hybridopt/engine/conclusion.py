"""Summing up a search as a `Result`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridopt.control.rule_base import RuleBase
from hybridopt.core.arrays import Floats
from hybridopt.core.probes import JURY, USER, Probes
from hybridopt.engine import standing, trace
from hybridopt.engine.batches import Evaluations
from hybridopt.engine.generations import Generations
from hybridopt.engine.result import Contribution, Result
from hybridopt.engine.search import Search
from hybridopt.engine.setup import Setup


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
    latest = [outputs.probes(own.x, own.values) for own in unmerged if own.author != JURY]
    population = next(iter(search.populations()), None)
    best, remark = _answer(search, latest, population)
    x, fun, violation = _as_reported(setup, best)
    lack = _lack(search, best, violation, nfev)
    missed = not lack and setup.good_enough is not None and best.f[0] > setup.good_enough
    failed = search.failed + sum(int(np.count_nonzero(own.status)) for own in unmerged)
    clauses = [lack, ending or "the run is not finished", "the target was not reached" if missed else "", remark]
    clauses.append(f"{failed:,} of the evaluations failed" if failed else "")
    caveat = " (asynchronous mode: the seed does not repeat this run exactly)" if setup.asynchronous else ""
    return Result(
        x=x,
        fun=fun,
        violation=violation,
        nfev=nfev,
        success=ending is not None and not lack and not missed,
        message="; ".join(filter(None, clauses)) + caveat,
        seed=setup.seed,
        agents={
            setup.labels[author]: Contribution(tally.evaluations + extra.get(author, 0), tally.improvements)
            for author, tally in search.tallies.items()
            if author != USER or len(setup.first_points)
        },
        trace=_trace(search, latest) * [1, outputs.sign],
        failed=failed,
        repeated=repeated,
        run_dir=run_dir,
        _space=setup.space,
        _generations=population,
        _outputs=outputs,
        _seconds=seconds,
        _spent=search.spent,
        _inherited=_inherited(setup),
        _learned=search.learned(),
    )


def _answer(search: Search, latest: list[Probes], population: Generations | None) -> tuple[Probes, str]:
    """Return the probes to report, and what the message should add about them."""
    outputs = search.setup.outputs
    if outputs.pairwise:
        return population.members[:1] if population else search.leaders, ""
    if search.jury and (verdict := search.jury.verdict(outputs)):
        leader, samples = verdict
        return leader, f"fun is the mean of {samples:,} evaluations"
    best = standing.leading(search.setup, search.leaders, *latest)
    return best, "fun is one evaluation, and was not checked again" if search.jury and best else ""


def _as_reported(setup: Setup, best: Probes) -> tuple[Floats, Any, float]:
    """Return `x`, `fun` and `violation`."""
    outputs = setup.outputs
    values = outputs.values(best).reshape(len(best), outputs.width)
    violation = float(outputs.violation(values).min(initial=np.inf)) if outputs.constrained else 0.0
    if outputs.goal == "front":
        objectives = values[:, : outputs.objectives]
        order = np.lexsort(objectives.T[::-1])
        return best.x[order], objectives[order], violation
    if not best:
        return np.full(setup.space.dim, np.nan), np.nan, violation
    return best.x[0].copy(), float(values[0, 0]), violation


def _lack(search: Search, best: Probes, violation: float, nfev: int) -> str:
    """Say why `best` is no answer, if it is none."""
    if not (best or nfev):
        return "nothing was evaluated"
    if search.setup.outputs.pairwise:
        return "" if best and search.any_duel_decided else f"no winner was found in {nfev:,} comparisons"
    if violation > 0 and not np.isnan(best.f).all():  # among NaNs, the violation has no say
        return f"no feasible point was found in {nfev:,} evaluations"
    if best.feasible_values().min(initial=np.inf) == np.inf:
        feasible = " at a feasible point" if search.setup.outputs.constrained else ""
        return f"no finite value was found{feasible} in {nfev:,} evaluations"
    return ""


def _trace(search: Search, latest: list[Probes]) -> Floats:
    """Add what the open round has found."""
    if not latest or search.jury or search.setup.outputs.goal != "value":
        return search.trace
    values = Probes.join(latest).feasible_values()
    better = trace.improvements(values, search.best_value)
    return trace.extended(search.trace, search.nfev + better + 1, values[better])


def _inherited(setup: Setup) -> RuleBase | None:
    if setup.controller != "rules":
        return None
    return RuleBase() if setup.rule_base is None else setup.rule_base
