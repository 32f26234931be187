"""A run directory while a run is writing to it."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hybridopt.control.rule_base import to_document
from hybridopt.core import files
from hybridopt.engine.batches import Evaluations
from hybridopt.engine.result import Result
from hybridopt.engine.search import Search
from hybridopt.engine.setup import Setup
from hybridopt.engine.storage.checkpoints import CHECKPOINTS, Checkpoints
from hybridopt.engine.storage.history_log import HISTORY, HistoryLog
from hybridopt.engine.storage.journal import JOURNAL, Journal, Merge
from hybridopt.engine.storage.manifest import MANIFEST, read_manifest
from hybridopt.engine.storage.probe_log import PROBES, ProbeLog
from hybridopt.engine.storage.settings import settings_of
from hybridopt.engine.storage.summary import SUMMARY, write_summary
from hybridopt.engine.storage.tape import Tape

RULES = "rules.json"
_CONTENTS = (MANIFEST, PROBES, HISTORY, JOURNAL, CHECKPOINTS, SUMMARY, RULES)

# The journal keeps evaluations safe in between, so checkpoints can be rare enough to leave few files.
_LARGEST_BUFFER = 2**24
_SHORTEST_INTERVAL, _LONGEST_INTERVAL, _INTERVAL_SHARE = 5.0, 900.0, 0.1


class RunDirectory:
    """Holds the directory's lock, and keeps its files such that a kill at any instant leaves them resumable.

    Args:
        manifest: That of a new run, or with `resuming` the one that was read from `path`.
        budget: A budget to raise the run's to.

    Attributes:
        setup: The setup with that budget.
        state: The checkpoint to go on from, if there is one.
    """

    def __init__(self, path: Path, setup: Setup, manifest: dict[str, Any], resuming: bool, budget: Any) -> None:
        self.path = path
        if not resuming:
            _check_vacant(path)
        path.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(path / ".lock", thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise BlockingIOError(f"{path} is in use by another run") from None
        try:
            self._take_over(setup, manifest, resuming, budget)
        except BaseException:
            self._lock.release()
            raise
        self._opened = self._saved = time.monotonic()

    def log_round(self, search: Search, evaluated: Sequence[Evaluations], state: Callable[[], Any]) -> None:
        """Take the round that `search` has just merged."""
        if self.setup.asynchronous:
            self.journal.add(Merge(search.rounds - 1, evaluated[0].author))
        self._probes.add(search.rounds - 1, search.nfev - sum(map(len, evaluated)), evaluated)
        self._history.add(search)
        now = time.monotonic()
        interval = min(max(_SHORTEST_INTERVAL, _INTERVAL_SHARE * (now - self._opened)), _LONGEST_INTERVAL)
        if not self.tape.replaying and (now - self._saved > interval or self._probes.buffered_bytes > _LARGEST_BUFFER):
            self._save(search.nfev, state())

    def finish(self, result: Result, state: Any) -> None:
        self._save(result.nfev, state)
        self._summarise(result)

    def abandon(self, result: Callable[[], Result]) -> None:
        """Save what can be saved after an error, which may have struck in the middle of anything."""
        with suppress(OSError):
            self.journal.flush()
        try:
            # An interrupted flush may have reached the disk unbeknown to the log, so the disk is asked.
            on_disk = ProbeLog(self.path, self.setup)
            if on_disk.end == self._probes.end:
                self._probes.flush()
                on_disk = self._probes
            on_disk.show_unfinished(self.journal.unlogged(on_disk.counts)[0])
            if (so_far := result()).nfev >= on_disk.end:
                self._summarise(so_far)
            self._history.flush()
        except Exception as error:
            warnings.warn(f"{self.path} could not be tidied ({error}), but it can still be resumed", stacklevel=2)

    def close(self) -> None:
        self.journal.close()
        self._lock.release()

    def _take_over(self, setup: Setup, manifest: dict[str, Any], resuming: bool, budget: Any) -> None:
        path = self.path
        if not resuming:
            _check_vacant(path)
            files.write_document(path / MANIFEST, manifest)
        elif read_manifest(path) != manifest:
            raise BlockingIOError(f"{path} was changed by another run just now")

        self._probes = ProbeLog(path, setup)
        self.journal = Journal(path, setup.space, setup.outputs)
        unlogged, merges = self.journal.unlogged(self._probes.counts)
        self.setup = setup.with_budget(budget, self._probes.end + sum(map(len, unlogged)))
        if self.setup is not setup:
            files.write_document(path / MANIFEST, manifest | {"settings": settings_of(self.setup)})

        self._checkpoints = Checkpoints(path, setup.seed)
        start, self.state = self._checkpoints.latest(self._probes.end)
        self.tape = Tape(path, setup.labels, self._probes.parts, start, unlogged, merges)
        self._history = HistoryLog(path)
        self._probes.hide_unfinished()
        for folder in (path, path / PROBES, path / HISTORY, path / CHECKPOINTS):
            for draft in folder.glob(files.DRAFTS):
                draft.unlink()

    def _save(self, nfev: int, state: Any) -> None:
        self.journal.flush_if_due()
        self._probes.flush()
        self._history.flush()
        self._checkpoints.write(nfev, state)
        self.journal.prune(self._probes.counts)
        self._saved = time.monotonic()

    def _summarise(self, result: Result) -> None:
        write_summary(self.path, result)
        if result.rule_base:
            files.write_document(self.path / RULES, to_document(result.rule_base))


def _check_vacant(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"run_dir {path} is a file")
    for name in _CONTENTS:
        if (path / name).exists():
            advice = "resume it, or choose another directory" if name == MANIFEST else "choose another directory"
            raise FileExistsError(f"{path} already holds {'a run' if name == MANIFEST else name}: {advice}")
