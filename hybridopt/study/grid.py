"""The runs that a study calls for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hybridopt.core.outputs import Outputs
from hybridopt.core.space import read_space
from hybridopt.engine.setup import Arguments, Setup, read_setup
from hybridopt.study.cases import Case
from hybridopt.study.fingerprint import fingerprint
from hybridopt.study.schema import MOST_RUNS, SEED_LIMIT, Study, located
from hybridopt.study.variants import Variant


@dataclass(frozen=True, eq=False)
class Job:
    """One run.

    Attributes:
        key: A digest of all that decides its outcome, labels excepted.
        seed: The seed that the study lists; the runs of a series share it.
        position: Its place in the series, from 1.
        heir_to: The key of the run whose rule base it starts from.
        bequeaths: Whether its rule base is kept.
    """

    key: str
    variant: Variant
    case: Case
    controller: str
    seed: int
    position: int
    run_seed: int
    instance: int | None
    heir_to: str | None
    bequeaths: bool


def check_size(study: Study) -> None:
    """Refuse an absurd grid before anything is loaded or built."""
    variants = sum(len(study.controllers) if method.controller is None else 1 for method in study.methods)
    runs = 0
    for problem in study.problems:
        terms = problem.over(study)
        runs += variants * len(problem.dim or [None]) * len(terms.seeds) * terms.series
    if runs > MOST_RUNS:
        raise ValueError(
            f"methods x controllers x problems x seeds x series make {runs:,} runs; "
            f"the limit for an experiment is {MOST_RUNS:,}"
        )


def setup_of(variant: Variant, case: Case) -> Setup:
    """Check the method's settings against the problem, and fill in their defaults."""
    arguments = Arguments(variant.method, variant.options, variant.controller, case.budget, seed=0)
    with located(variant.key):
        return read_setup(read_space(case.bounds), Outputs(), arguments)


def plan(variants: Sequence[Variant], cases: Sequence[Case]) -> list[Job]:
    return [job for case in cases for variant in variants for job in _jobs(variant, case)]


def _jobs(variant: Variant, case: Case) -> Iterator[Job]:
    setup, terms = setup_of(variant, case), case.terms
    goal = terms.target, terms.target_error, terms.until_solved
    settings = fingerprint([setup.roles, setup.team, setup.controller, _rules(setup), case.budget, goal])
    controller = setup.controller if variant.controller is None else variant.controller_name
    length = terms.series if setup.controller == "rules" else 1
    for seed in terms.seeds:
        heir_to = None
        for position in range(1, length + 1):
            # No listed seed is this large, so later runs never repeat another's seed or instance.
            offset = (position - 1) * SEED_LIMIT
            instance = _instance(case, seed, offset)
            key = fingerprint([settings, case.identity, seed + offset, instance, heir_to])
            yield Job(key, variant, case, controller, seed, position, seed + offset, instance, heir_to, length > 1)
            heir_to = key


def _rules(setup: Setup) -> object:
    return None if setup.rule_base is None else setup.rule_base.rules


def _instance(case: Case, seed: int, offset: int) -> int | None:
    if not case.source.has_instances:
        return None
    first = seed if case.terms.instance is None else case.terms.instance
    return first + offset if case.terms.redraw else first
