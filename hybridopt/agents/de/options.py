"""The parameters that the variants of differential evolution share."""

from dataclasses import replace
from typing import Any

from hybridopt.agents.de.crossover import CROSSOVERS
from hybridopt.agents.de.mutation import SCHEDULES, STRATEGIES
from hybridopt.agents.de.repair import REPAIRS
from hybridopt.core.parameters import Choice, Integer, Parameter, Real
from hybridopt.core.task import Task

_STEERED_STRATEGIES = ["rand/1", "current-to-pbest/1", "current-to-best/1", "rand-to-best/1"]


def _population(task: Task) -> int:
    return min(max(20, (5 if task.team_size == 1 else 2) * task.dim), 200)


SHARED: dict[str, Parameter] = {
    "population": Integer(
        4, 10**6, default=_population, useful=(8, 200), log=True,
        about="Members. The default is 5 a variable (2 in a team), from 20 to 200.",
    ),
    "strategy": Choice(
        list(STRATEGIES), default="rand/1", useful=_STEERED_STRATEGIES, steered=True, about="The mutation."
    ),
    "F": Real(0, 2, default=0.7, useful=(0.5, 1), steered=True, about="Scale of the differences."),
    "CR": Real(0, 1, default=0.9, steered=True, about="Crossover rate; low suits separable functions."),
    "crossover": Choice(list(CROSSOVERS), default="binomial", useful=list(CROSSOVERS), about="The crossover."),
    "pairs": Integer(1, 100, default=2, about="Pairs of members in the /n and centroid strategies."),
    "dither": Real(0, 2, default=0.0, useful=(0, 0.6), about="Width of a range around F, in which it varies."),
    "dither_per": Choice(["generation", "trial"], default="generation", about="How often F is dithered."),
    "F_schedule": Choice(
        list(SCHEDULES), default="uniform", about="How F varies in that range: at random, or over the budget."
    ),
    "jitter": Real(0, 2, default=0.0, about="Relative variation of F by coordinate; 0.001 is usual."),
    "repair": Choice(list(REPAIRS), default="bounce-back", useful=list(REPAIRS), about="The bound rule."),
    "selection": Choice(
        ["pairwise", "strict", "elitist"], default="pairwise",
        about="Trial against target, where a tie goes to the trial or (strict) to the target; or the best of all.",
    ),
    "replacement": Choice(
        ["generation", "immediate"], default="generation",
        about="When winners enter. Immediate saves evaluations, but asks for them one at a time.",
    ),
    "samples": Integer(1, 10**6, default=1, about="Against noise: evaluations averaged, or duels, for a trial."),
    "threshold": Real(0, float("inf"), default=0.0, about="Against noise: the margin by which a trial must win."),
    "restart": Choice([False, True], default=True, about="Whether a converged population starts again."),
}  # fmt: skip

# What a variant gets for an option that it does not offer.
FALLBACKS = {name: parameter.default for name, parameter in SHARED.items() if name != "population"}


def shared(*names: str, **defaults: Any) -> dict[str, Parameter]:
    """Declare the shared parameters `names` as they are, and those in `defaults` with another default."""
    declared = {name: parameter for name, parameter in SHARED.items() if name in names or name in defaults}
    for name, default in defaults.items():
        about = "Members." if name == "population" else SHARED[name].about
        declared[name] = replace(SHARED[name], default=default, about=about)
    return declared
