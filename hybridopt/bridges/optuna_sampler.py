"""hybridopt as a sampler of Optuna."""

import math
import os
import secrets
import threading
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.search_space import intersection_search_space
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from hybridopt.agents.agent import Agent
from hybridopt.bridges.dealer import Dealer, Row
from hybridopt.bridges.optuna_space import StudySpace, constraints_of
from hybridopt.control.rule_base import RuleBase
from hybridopt.core.parameters import Integer
from hybridopt.engine.setup import BUDGET
from hybridopt.engine.team import read_agents

_BUDGET_PER_PARAMETER = 100


class OptunaSampler(BaseSampler):
    """Pass this as the `sampler` of an Optuna study.

    It searches the parameters that all complete trials have with the same range. Any others, and all until a trial is
    complete, are drawn at random. It starts from the trials that a study already has, and does not repeat them.

    Args:
        method: As for `minimize`, and so are `options` and `controller`.
        budget: The number of trials to plan for, by default 100 a parameter. After them, the search starts again from
            what it knows.
        seed: Fixes a study whose trials run one at a time.
    """

    def __init__(
        self,
        method: str | type[Agent] | Sequence[str | type[Agent]] = "auto",
        options: Mapping[str, Any] | None = None,
        *,
        controller: str | os.PathLike[str] | RuleBase | None = None,
        budget: int | None = None,
        seed: int | None = None,
    ) -> None:
        read_agents(method)
        self._settings = {"method": method, "options": options, "controller": controller}
        self._budget = None if budget is None else BUDGET.check("budget", budget)
        self._seed = secrets.randbits(48) if seed is None else Integer(0, math.inf).check("seed", seed)
        self._follower: _Follower | None = None
        self._lock = threading.Lock()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        return {name: distribution for name, distribution in shared.items() if not distribution.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        signs = tuple(-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions)
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            follower = self._follower
            if follower and follower.study_name != study.study_name:
                follower = None
            finished = [own for own in trials if own.state.is_finished()]
            news = [own for own in finished if not follower or own.number not in follower.seen]
            constrained = bool(follower and follower.space.constrained) or any(map(constraints_of, news))
            space = StudySpace(search_space, signs, constrained)
            if not follower or follower.space != space:
                budget = self._budget or _BUDGET_PER_PARAMETER * len(search_space)
                dealer = Dealer(space.problem(), self._settings | {"budget": budget})
                self._follower = follower = _Follower(study.study_name, space, dealer)
                news = finished
            follower.learn(news)
            return follower.suggest(trial, self._generator(trial))

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        seed = int(self._generator(trial, zlib.crc32(param_name.encode())).integers(2**32))
        return RandomSampler(seed).sample_independent(study, trial, param_name, param_distribution)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _generator(self, trial: FrozenTrial, *stream: int) -> np.random.Generator:
        """A stream for each trial keeps a reloaded study, or processes with one seed, from repeating points."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(trial.number, *stream)))


class _Follower:
    """Keeps a dealer in step with one study, for as long as its space stays the same."""

    def __init__(self, study_name: str, space: StudySpace, dealer: Dealer) -> None:
        self.study_name, self.space = study_name, space
        self.seen: set[int] = set()
        self._dealer = dealer
        self._dealt: dict[int, Row] = {}

    def learn(self, finished: Sequence[FrozenTrial]) -> None:
        for trial in finished:
            self.seen.add(trial.number)
            if point := self._dealt.pop(trial.number, None) or self.space.point(trial):
                self._dealer.record(point, self.space.values(trial))

    def suggest(self, trial: FrozenTrial, rng: np.random.Generator) -> dict[str, Any]:
        point = self._dealer.offer(rng)
        if point is None:
            return {}
        # An enqueued trial overrides part of the point, which then has to be offered again.
        if self.space.distributions.keys().isdisjoint(trial.system_attrs.get("fixed_params", ())):
            self._dealt[trial.number] = point
            self._dealer.lend(point)
        return self.space.parameters(point)
