"""Running in the calling process."""

from hybridopt.core.problem import Problem
from hybridopt.engine.evaluation import evaluate
from hybridopt.engine.failures import Failures, Referee
from hybridopt.engine.run import Run
from hybridopt.engine.runner import Runner


class LocalCrew:
    """The runners of a team, all in this process."""

    def __init__(self, run: Run, bookmarks: bool) -> None:
        self._run = run
        self._runners = [Runner(run.setup, agent, bookmarks) for agent in range(len(run.setup.roles))]
        self._briefed: set[int] = set()

    def work(self) -> None:
        """Pass messages until every agent is waiting for values, or the run is done."""
        run = self._run
        while run.outbox:
            agent = run.outbox.popleft()
            message = run.seats[agent].message(recap=agent not in self._briefed)
            self._briefed.add(agent)
            run.reply(agent, self._runners[agent].handle(message))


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
