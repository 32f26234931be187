"""The user's hooks into a run: stopping criteria, the callback and the progress bar."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hybridopt.engine.criteria import Hook, read_criterion
from hybridopt.engine.result import Result


class Watch:
    def __init__(self, stop: Any = None, callback: Any = None, progress: bool = False) -> None:
        self._criterion = read_criterion(stop)
        self.hooked = stop is not None or callback is not None
        self._deadline, self._began = self._criterion.deadline, time.monotonic()
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the Result so far, not {callback!r}")
        self._callback: Hook | None = callback
        self.shows_progress = progress
        self._bar: Any = None

    @property
    def stepwise(self) -> bool | None:
        """True if a criterion must see every generation. None lets a resumed run stay as it was."""
        return self._criterion.needs_generations or None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def out_of_time(self) -> bool:
        return self._deadline < math.inf and self.seconds >= self._deadline

    def begin(self, spent: int, budget: int) -> None:
        if self.shows_progress:
            from tqdm import tqdm

            self._bar = tqdm(initial=spent, total=budget, unit=" evaluations", unit_scale=True, miniters=1)

    def count(self, evaluations: int, best: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"best {best:.8g}" if math.isfinite(best) else "", refresh=False)
            self._bar.update(evaluations)

    def verdict(self, result: Callable[[], Result], after_round: bool) -> str | None:
        """Say why the user wants the run to end, if they do."""
        if not self.hooked:
            return None
        so_far = result()
        if self._callback and after_round:
            try:
                answer = self._callback(so_far)
            except StopIteration:
                answer = True
            # Only True counts, so that `lambda r: log.write(...)` does not end the run with what it returns.
            if isinstance(answer, bool | np.bool_) and answer:
                return "the callback ended the run"
        return self._criterion(so_far)

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
