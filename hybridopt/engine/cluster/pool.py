"""The workers that evaluate the objective."""

import pickle
import sys
import time
import warnings
from typing import Any

import ray
from ray.exceptions import RayError

from hybridopt.engine.batches import Status
from hybridopt.engine.cluster.actors import WorkerActor, receive, remote_class
from hybridopt.engine.cluster.jobs import Job, JobCutter
from hybridopt.engine.evaluation import Outcome
from hybridopt.engine.failures import Failures, Referee
from hybridopt.engine.run import Run
from hybridopt.engine.workers import Workers

_FAILED_STARTS_PER_WORKER = 8
_WARN_AFTER = 30


class WorkerPool:
    """Gives jobs to idle workers, and replaces those that die or hang. It works with however many Ray can place.

    Attributes:
        calls: The worker and job of each unanswered call; the job is None while a worker starts.
    """

    def __init__(self, run: Run, problem: bytes, batch: bool, workers: Workers, failures: Failures) -> None:
        self.calls: dict[Any, tuple[Any, Job | None]] = {}
        self._run, self._problem, self._batch = run, ray.put(problem), batch
        self._workers, self._timeout = workers, failures.timeout
        self._referee = Referee(run, failures, batch)
        size = (workers.batch_size or sys.maxsize) if batch else 1 if failures.timeout else None
        self._cutter = JobCutter(workers.count, size)
        self._actor_class = remote_class(WorkerActor, num_cpus=workers.cpus, num_gpus=workers.gpus)
        self._idle: list[Any] = []
        self._failed_starts = 0
        self._last_staffed = time.monotonic()
        self._warned = False
        for _ in range(workers.count):
            self._hire()

    def dispatch(self) -> None:
        waiting = self._run.waiting()
        while self._idle and (job := self._cutter.next_job(waiting)):
            worker = self._idle.pop()
            self.calls[worker.evaluate.remote(pickle.dumps(job.batch.points[job.rows]))] = worker, job

    def collect(self, call: Any) -> None:
        worker, job = self.calls.pop(call)
        try:
            answer = receive(call)
        except RayError as error:
            self._replace(worker)
            self._mourn(job, error)
            return
        self._idle.append(worker)
        self._failed_starts = 0
        if job:
            values, sent_error, seconds = answer
            self._cutter.note_pace(max(1, len(values)), seconds)
            self._referee.enter(job.batch, job.rows, Outcome(values, sent_error and sent_error.rebuild(), seconds))
            self._cutter.release(job)

    def check_clocks(self) -> None:
        """Stop evaluations that have run too long, and give up on a cluster that has no room for a worker."""
        now = time.monotonic()
        busy = [(call, worker, job) for call, (worker, job) in self.calls.items() if job]
        for call, worker, job in busy:
            if self._timeout and now - job.sent > self._timeout and not ray.wait([call], timeout=0)[0]:
                del self.calls[call]
                self._replace(worker)
                error = TimeoutError(f"the objective took more than {self._timeout:g} s at {_where(job)}")
                self._referee.fail(job.batch, job.rows, Status.TIMEOUT, error)
                self._cutter.release(job)
        if busy or self._idle:
            self._last_staffed = now
            return
        waited = now - self._last_staffed
        lack = f"Ray has found no room for a worker with {self._workers.cpus:g} CPUs and {self._workers.gpus:g} GPUs"
        if waited > self._workers.patience:
            raise RuntimeError(f"{lack} in {waited:.0f} s; free resources: {ray.available_resources()}")
        if waited > _WARN_AFTER and not self._warned:
            self._warned = True
            wait = f"waiting for up to {self._workers.patience:g} s"
            warnings.warn(f"{lack}, or is slow to start one; {wait}", stacklevel=2)

    def close(self) -> None:
        for worker in [*self._idle, *(worker for worker, _ in self.calls.values())]:
            ray.kill(worker)

    def _hire(self) -> None:
        worker = self._actor_class.remote()
        self.calls[worker.start.remote(self._problem)] = worker, None

    def _replace(self, worker: Any) -> None:
        ray.kill(worker)
        self._hire()

    def _mourn(self, job: Job | None, cause: RayError) -> None:
        if job is None:
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS_PER_WORKER * self._workers.count:
                raise RuntimeError("workers keep dying as they start; is hybridopt installed on every node?") from cause
            return
        if self._batch or len(job.rows) == 1:
            error = RuntimeError(f"the objective killed its worker each time that it was tried at {_where(job)}")
            error.__cause__ = cause
            self._referee.fail(job.batch, job.rows, Status.CRASH, error)
        else:
            self._cutter.suspect(job.batch)
            self._run.repeated += len(job.rows)
        self._cutter.release(job)


def _where(job: Job) -> str:
    first = job.batch.points[job.rows[0]]
    return f"x = {first}" if len(job.rows) == 1 else f"{len(job.rows)} points, from x = {first}"
