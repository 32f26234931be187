"""Running in the calling process."""

import warnings

from hybridopt.core.problem import Problem
from hybridopt.engine.evaluation import evaluate
from hybridopt.engine.failures import Failures, Referee
from hybridopt.engine.run import Run
from hybridopt.engine.runner import DivergenceError, Runner


class LocalCrew:
    """The runners of a team, all in this process."""

    def __init__(self, run: Run, bookmarks: bool) -> None:
        self._run = run
        self._runners = [Runner(run.setup, agent, bookmarks) for agent in range(len(run.setup.roles))]
        self._briefed: set[int] = set()

    def work(self) -> None:
        """Pass messages until every agent is waiting for values, or the run is done."""
        run, divergences = self._run, []
        while run.outbox:
            agent = run.outbox.popleft()
            message = run.seats[agent].message(recap=agent not in self._briefed)
            self._briefed.add(agent)
            try:
                reply = self._runners[agent].handle(message)
            except DivergenceError as error:
                # A state saved on another processor or by another version is worth more than an exact repeat.
                reply = self._runners[agent].report()
                divergences.append(f"{error} exactly as it was saved. The run goes on with all its evaluations.")
            run.reply(agent, reply)
        for divergence in divergences:  # only now, since a warning may be raised as an error
            warnings.warn(divergence, stacklevel=3)


def drive(run: Run, problem: Problem, failures: Failures, batch_size: int | None, bookmarks: bool) -> None:
    crew, referee = LocalCrew(run, bookmarks), Referee(run, failures, problem.batch)
    crew.work()
    while not run.done:
        for batch in run.waiting():
            while batch.missing:
                rows = batch.pending()[:batch_size]
                points = batch.points if len(rows) == len(batch.points) else batch.points[rows]
                referee.enter(batch, rows, evaluate(problem, points))
                if run.done:
                    return
        crew.work()
