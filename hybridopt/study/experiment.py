"""An experiment: methods x controllers x problems x seeds."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from hybridopt.study.completion import complete
from hybridopt.study.grid import Grid
from hybridopt.study.results import Results
from hybridopt.study.schema import located, read_study
from hybridopt.study.study_file import read_study_file


class Experiment:
    """A grid of runs, checked in full before any is made.

        experiment = Experiment(methods=["de", "pso"], problems=["rastrigin"], seeds=10, budget=10_000)
        results = experiment.run("logs/first")
        results.select(variant="de").errors

    Args:
        home: The directory that relative paths start from, given by position.
        keys: Those of a study file, which docs/experiments.md lists. Where a file says "file.py:name", the
            function, `Problem` or `Agent` class itself will do, and so will a `RuleBase` for its path.

    Raises:
        ValueError: Naming the first key at fault.
    """

    def __init__(self, home: str | os.PathLike[str] = ".", /, **keys: Any) -> None:
        self._grid = Grid(read_study(keys), Path(home).resolve())

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> Self:
        """Read a study file. Keywords replace its top-level keys, say to make a quick form of it."""
        path = Path(path)
        document: Mapping[str, Any] = read_study_file(path) | overrides
        with located(path):
            return cls(path.parent, **document)

    def __len__(self) -> int:
        return len(self._grid.jobs)

    @property
    def budget(self) -> int:
        """The most evaluations that all its runs can take."""
        return sum(job.case.budget for job in self._grid.jobs)

    def run(
        self,
        out: str | os.PathLike[str],
        *,
        workers: int = 1,
        progress: bool = False,
        retry_failed: bool = False,
    ) -> Results:
        """Make the runs that the directory `out` does not hold yet.

        Args:
            workers: How many runs to make at a time. Above 1 they are Ray tasks, with the same results.
            retry_failed: Whether runs that failed before count as missing.
        """
        return complete(self._grid.jobs, Path(out), self._grid.study.title, workers, progress, retry_failed)
