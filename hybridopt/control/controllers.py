"""Fixed parameters, evolving rules, and random variation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hybridopt.control import fitness
from hybridopt.control.contest import Contest
from hybridopt.control.evolution import PHASES, Evolution
from hybridopt.control.rules import Rules
from hybridopt.control.settings import Settings
from hybridopt.control.situation import FEATURES
from hybridopt.core.arrays import Array, Floats, Indices
from hybridopt.core.parameters import Parameter


class Controller:
    """Leaves an agent's parameters as they are.

    To steer them, override `choose` in a subclass. Each agent gets an instance of its own, whose attributes must
    be plain data, as an agent's must. Under a controller of yours, a team shares the budget equally.

    Attributes:
        name: What `controller` and stored runs call it.
        options: The values of all the agent's parameters.
        genes: The declarations of those that it may set. Each has `sample(rng, count, dim)` and `mutate(rng, values)`.
        dim: The number of variables.
        rng: The only source of chance.
    """

    name: ClassVar[str] = "fixed"

    _constants: tuple[str, ...] = ("options", "genes", "dim")

    def __init__(
        self, options: Mapping[str, Any], genes: Mapping[str, Parameter], dim: int, rng: np.random.Generator
    ) -> None:
        self.options, self.genes, self.dim, self.rng = options, genes, dim, rng

    def choose(self, count: int, situation: Mapping[str, float]) -> Mapping[str, Any]:
        """Return, for any of the genes, one value or `count` of them: one for each member in this step.

        `situation` has the features "spent", "success", "spread" and "stagnation", each from 0 to 1.
        """
        return {}

    def reward(self, progress: Floats) -> None:
        """Take the progress that each of the last choices made: more is better, and 0 or less is none."""

    def draw(self, count: int, situation: Floats, paired: bool = False) -> Settings:
        """Give this step's settings for `count` members, with several for some of them if `paired`."""
        members, columns = np.arange(count), {}
        if self.genes:
            chosen = self.choose(count, dict(zip(FEATURES, situation.tolist(), strict=True)))
            columns = {name: self._column(name, chosen[name], count) for name in self.genes if name in chosen}
        return Settings(members, members if columns else np.zeros(count, dtype=np.intp), columns, self.options)

    def _column(self, name: str, values: Any, count: int) -> Array:
        listed = list(values) if isinstance(values, list | tuple | np.ndarray) else [values] * count
        if len(listed) != count:
            raise ValueError(f"controller {self.name} must choose {count} values of {name}, not {len(listed)}")
        gene = self.genes[name]
        return gene.column([gene.check(f"controller {self.name}'s {name}", value) for value in listed])

    def learned(self) -> Rules | None:
        return None


class RuleController(Controller):
    """Evolutionary parameter control, after Pushkaryov (2019), section 2.

    A big iteration breeds new rules, applies every awake rule equally often and rates them all. In the small
    iterations that follow, the more charming a rule is, the more members get it.

    The paper tries all rules on the same few members, as happens here for an agent that asks for `paired`
    settings. Departures: for any other agent the trials are dealt out at random, one a member, over as many
    steps as it takes, so that rating costs no extra evaluations; and breeding opens a big iteration instead of
    closing it, so that no rule is applied before it has been rated.

    The first big iteration waits until the given `rules` have served for `trusted_draws`.
    """

    name = "rules"

    _constants = (*Controller._constants, "evolution")

    def __init__(
        self,
        options: Mapping[str, Any],
        evolution: Evolution,
        rng: np.random.Generator,
        rules: Rules | None = None,
        trusted_draws: int = 0,
    ) -> None:
        super().__init__(options, evolution.genes, evolution.dim, rng)
        self.evolution = evolution
        self.rules = rules
        self.awake: Indices = np.empty(0, dtype=np.intp)
        self.contest: Contest | None = None
        self.small_steps_left = trusted_draws
        self.next_paired_member = 0

    def draw(self, count: int, situation: Floats, paired: bool = False) -> Settings:
        if self.rules and self.contest and not self.contest.open_cells(self.rules.awake(situation))[0].size:
            self.rules = self._rate(self.rules, self.contest)
        rules = self._wake(situation)
        if not self.contest and not self.small_steps_left:
            rules = self._breed(rules, situation)
        members, chosen = np.arange(count), self._choose_by_charm(rules, count)
        if not self.contest:
            self.small_steps_left -= 1
        elif paired:
            members, chosen = self._pair(self.contest, chosen)
        else:
            self._deal(self.contest, chosen)
        age = rules.age.copy()
        age[self.awake] += 1
        self.rules = replace(rules, age=age)
        return Settings(members, chosen, rules.genes, self.options)

    def reward(self, progress: Floats) -> None:
        if self.contest and self.rules:
            self.contest.enter(progress)
            if not self.contest.open_cells(self.awake)[0].size:
                self.rules = self._rate(self.rules, self.contest)

    def learned(self) -> Rules | None:
        return self.rules

    def _wake(self, situation: Floats) -> Rules:
        """Find the rules that apply. If none does, the best that have applied before carry on in this phase."""
        rules = self.rules or self.evolution.random(self.rng, self.evolution.rules, situation)
        awake = rules.awake(situation)
        if not awake.size:
            heirs = (rules[self.awake] or rules[rules.age > 0]).most_deserving(self.evolution.elite_size)
            heirs = replace(heirs, conditions=self.evolution.phase_conditions(len(heirs), situation))
            rules = Rules.join([rules, heirs or self.evolution.random(self.rng, self.evolution.rules, situation)])
            awake = rules.awake(situation)
        self.awake = awake
        return rules

    def _breed(self, rules: Rules, situation: Floats) -> Rules:
        """Open a big iteration, with its contenders first in the table and the best sleepers after them."""
        contenders = rules[self.awake]
        if self.rules:  # otherwise they were drawn a moment ago
            contenders = self.evolution.next_generation(self.rng, contenders, situation)
        sleepers = rules[np.delete(np.arange(len(rules)), self.awake)]
        self.awake = np.arange(len(contenders))
        self.contest = Contest(self.evolution.trials, len(contenders))
        return Rules.join([contenders, sleepers.most_deserving(len(PHASES) * self.evolution.rules)])

    def _choose_by_charm(self, rules: Rules, count: int) -> Indices:
        by_charm = self.awake[np.argsort(-rules.charm[self.awake], kind="stable")]
        odds = np.cumsum(self.evolution.charm_decay ** np.arange(len(by_charm)))
        return by_charm[np.searchsorted(odds, self.rng.random(count) * odds[-1])]

    def _deal(self, contest: Contest, chosen: Indices) -> None:
        """Give the contest's next applications to random members."""
        trials, rules = (column[: len(chosen)] for column in contest.open_cells(self.awake))
        members = self.rng.permutation(len(chosen))[: len(rules)]
        chosen[members] = rules
        contest.expect(trials, rules, members)

    def _pair(self, contest: Contest, chosen: Indices) -> tuple[Indices, Indices]:
        """Give all contenders to each of the next few members in rotation."""
        trials, rules = contest.open_cells(self.awake)
        judges = (self.next_paired_member + trials) % len(chosen)
        self.next_paired_member += self.evolution.trials
        others = np.delete(np.arange(len(chosen)), judges)
        contest.expect(trials, rules, np.arange(len(rules)))
        return np.concatenate([judges, others]), np.concatenate([rules, chosen[others]])

    def _rate(self, rules: Rules, contest: Contest) -> Rules:
        """Close a big iteration."""
        self.contest = None
        self.small_steps_left = contest.steps * (self.evolution.big_every - 1)
        rated = contest.finishers()
        charm, merit = rules.charm.copy(), rules.merit.copy()
        if rated.size:
            charm[rated], merit[rated] = self._fitness(rules[rated], contest.progress[:, rated])
        return replace(rules, charm=charm, merit=merit)

    def _fitness(self, rules: Rules, progress: Floats) -> tuple[Floats, Floats]:
        evolution = self.evolution
        charm = fitness.charm(progress, evolution.charm_decay)
        return charm, fitness.merit(
            rules.merit, rules.age, charm, progress, evolution.merit_ageing, evolution.merit_memory
        )


class RandomController(RuleController):
    """The paper's control: the same cycle, but charm and merit are drawn at random and no rule has parents."""

    name = "random"

    def __init__(self, options: Mapping[str, Any], evolution: Evolution, rng: np.random.Generator) -> None:
        super().__init__(options, replace(evolution, crossover=0, mutation=0), rng)

    def learned(self) -> None:
        return None

    def _fitness(self, rules: Rules, progress: Floats) -> tuple[Floats, Floats]:
        return self.rng.random(len(rules)), self.rng.random(len(rules))
