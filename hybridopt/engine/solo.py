"""A short cut for one agent on a batch objective, when nothing looks at the run before it ends.

Rounds, seats and the store then serve no purpose, and on a cheap objective they take most of the time. Only the
best point is kept. The result is the one that the full engine gives.
"""

from dataclasses import replace

import numpy as np

from hybridopt.control.controllers import Controller
from hybridopt.core.arrays import Floats
from hybridopt.core.probes import Probes
from hybridopt.core.problem import Problem
from hybridopt.engine.evaluation import evaluate
from hybridopt.engine.messages import Report
from hybridopt.engine.numerics import calmly
from hybridopt.engine.run import Run
from hybridopt.engine.runner import Runner
from hybridopt.engine.setup import Setup

_MOST_COORDINATES = 2**22


def suits(setup: Setup, problem: Problem) -> bool:
    outputs, (role, *others) = setup.outputs, setup.roles
    plain = outputs.width == 1 and not (outputs.noisy or outputs.pairwise or outputs.maximize)
    unaided = not (others or len(setup.first_points) or setup.known) and setup.steering is Controller
    # A subclass might read the store, so the promise not to is not inherited.
    return problem.batch and plain and unaided and setup.target is None and "_ignores_store" in vars(role.agent)


def drive(run: Run, problem: Problem) -> None:
    """Spend the whole budget as one round. An error of the objective reaches the caller."""
    search, box, budget = run.search, run.setup.box, run.setup.budget
    runner, briefing = Runner(run.setup, 0, bookmarks=False), run.seats.pop(0).briefing
    assert briefing
    values: list[Floats] = []
    contenders: list[tuple[Floats, Floats]] = []
    best = np.inf

    def hand_over() -> None:
        if values:
            calmly(search.merge_alone, np.concatenate(values), [Probes.of(*batch, 0) for batch in contenders])
            del values[:], contenders[:]

    try:
        reply = runner.handle(replace(briefing, quota=budget, limit=budget))
        while not isinstance(reply, Report):
            outcome = evaluate(problem, points := box.expand(reply))
            if outcome.error is not None:
                raise outcome.error
            values.append(outcome.values)
            if (lowest := np.fmin.reduce(outcome.values)) < best:
                best, contenders = lowest, [(points, outcome.values)]
            elif best == np.inf:
                contenders.append((points, outcome.values))
            if len(values) * points.size > _MOST_COORDINATES:
                hand_over()
            reply = runner.handle(outcome.values)
    finally:
        hand_over()
    search.note_population(0, reply)
    run.open_round(after_round=True)
