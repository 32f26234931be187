"""Differential evolution on islands that each follow one objective."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hybridopt.agents.de.islands import FEWEST_IN_GROUP
from hybridopt.agents.de.mutation import STRATEGIES, distinct_partners
from hybridopt.agents.de.options import shared
from hybridopt.agents.pareto.base import ParetoEvolution
from hybridopt.core import pareto
from hybridopt.core.arrays import Floats, Indices
from hybridopt.core.parameters import Choice, Integer, Parameter
from hybridopt.core.probes import Probes


class VectorEvaluated(ParetoEvolution):
    """Vector evaluated differential evolution, VEDE (Plagianakos et al., 2008). It shows cooperation, and is weak.

    Islands in a ring take the objectives in turn. Each picks its best member by its own objective, and the next
    island mutates with that as its "best". A trial replaces its target only if it dominates it.

    Departures: the archive is the run's; crossover always takes a coordinate of the mutant; there are fewer islands
    if they would have under six members; and a population that has collapsed or stood still starts again.
    """

    name = "vede"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        **shared("restart", population=100, F=0.7, CR=0.9, repair="clip"),
        "strategy": Choice(
            ["best/1", "current-to-best/1", "best/2"], default="best/1", steered=True, about="The mutation."
        ),
        "islands": Integer(
            1, 10**5, default=lambda task: max(2, task.outputs.objectives), useful=(2, 5),
            about="Islands, which share the population. The default is one for each objective, and at least 2.",
        ),
    }  # fmt: skip

    def mutate(self, strategy: str, rows: Indices, scale: Floats) -> tuple[Floats, Floats]:
        members, objectives = self.members, pareto.objectives_of(self.members)
        count = max(1, min(self.options["islands"], len(members) // FEWEST_IN_GROUP))
        islands = [np.arange(number, len(members), count) for number in range(count)]
        mutants, bases = np.empty((2, len(rows), self.box.dim))
        for number, sender in enumerate(islands):
            best = sender[np.lexsort((objectives[sender, number % objectives.shape[1]], members.violation[sender]))[0]]
            receiver = (number + 1) % count
            own = rows % count == receiver
            mutants[own], bases[own] = self._towards(best, strategy, islands[receiver], rows[own] // count, scale[own])
        return mutants, bases

    def gains(self, trials: Probes, targets: Probes) -> Floats:
        return np.where(pareto.dominates(trials, targets), 1.0, -1.0)

    def take_in(self, newcomers: Probes) -> None:
        rows = self.rng.permutation(len(self.members))[: len(newcomers)]
        self.select(rows, newcomers, self.gains(newcomers, self.members[rows]))

    def _towards(
        self, best: int, strategy: str, island: Indices, rows: Indices, scale: Floats
    ) -> tuple[Floats, Floats]:
        """Mutate `rows` of an island, with a member of another as the best."""
        points, chosen = self.members.x[island], STRATEGIES[strategy]
        partners = points[distinct_partners(self.rng, rows, len(island), 2 * chosen.pairs)]
        bases = points[rows] if chosen.towards else self.members.x[np.full(len(rows), best)]
        return bases + scale * (self.members.x[best] - bases + (partners[0::2] - partners[1::2]).sum(axis=0)), bases
