"""The problems of a study, each with its budget and its goal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hybridopt.core.arrays import Floats
from hybridopt.core.outputs import Outputs
from hybridopt.core.problem import Problem
from hybridopt.core.space import Space
from hybridopt.engine.setup import DEFAULT_BUDGET_PER_VARIABLE
from hybridopt.study import measures
from hybridopt.study.fingerprint import fingerprint
from hybridopt.study.schema import ProblemEntry, Terms, located
from hybridopt.study.sources import Source, read_source


@dataclass(frozen=True, eq=False)
class Case:
    """One problem in one dimension, and the terms on which it is run. Its traits are those of the first instance.

    Attributes:
        identity: A digest of the problem.
        true_front: Its Pareto front, if that is known.
        reference_point: For hypervolumes. None leaves it to the fronts that the runs find.
    """

    label: str
    source: Source
    identity: str
    space: Space
    outputs: Outputs
    true_front: Floats | None
    reference_point: Floats | None
    terms: Terms

    @property
    def budget(self) -> int:
        return self.terms.budget or (self.terms.budget_per_variable or DEFAULT_BUDGET_PER_VARIABLE) * self.space.dim

    def target(self, problem: Problem) -> float | None:
        if self.terms.target_error is None:
            return self.terms.target
        if problem.best_known is None:
            raise ValueError(f"target_error needs the best_known value of {problem.name}; give it, or a target")
        return problem.best_known + problem.outputs.sign * self.terms.target_error


def read_cases(entries: Sequence[ProblemEntry], general: Terms, home: Path, key: str = "problems") -> list[Case]:
    """Return a case for each entry and each of its dimensions. Each is built once, as a check."""
    cases = []
    for number, entry in enumerate(entries, 1):
        with located(f"{key}[{number}]"):
            dims: Sequence[int | None] = entry.dim or [None]
            cases += [_read_case(entry, dim, entry.over(general), home) for dim in dims]
    uses = Counter(case.label for case in cases)
    cases = [
        replace(case, label=f"{case.label} {case.space.dim}-D") if uses[case.label] > 1 else case for case in cases
    ]
    for label, count in Counter(case.label for case in cases).items():
        if count > 1:
            raise ValueError(f"{key}: {count} of them are called {label!r}; give each its own label")
    return cases


def _read_case(entry: ProblemEntry, dim: int | None, terms: Terms, home: Path) -> Case:
    source = read_source(entry, dim, home)
    if not source.has_instances and entry.instance is not None:
        raise ValueError("instance: this problem has only one")
    recipe = fingerprint(source)
    problem = source.build(terms.seeds[0] if terms.instance is None else terms.instance)
    if dim not in (None, problem.dim):
        raise ValueError(f"dim is {dim}, but {problem.name} has {problem.dim} variables")
    measure, front = measures.measure_of(problem), measures.true_front(problem)
    _check_goal(problem, measure, terms)
    answer = getattr(problem, "best_x", None) if measure == measures.DISTANCE else front
    identity = fingerprint([recipe, problem.space.to_document(), problem.outputs, answer])
    reference = _read_reference(entry.reference_point, front, problem.outputs)
    label = entry.label or str(problem.name)
    case = Case(label, source, identity, problem.space, problem.outputs, front, reference, terms)
    case.target(problem)
    return case


def _check_goal(problem: Problem, measure: str, terms: Terms) -> None:
    has_goal = terms.until_solved or (terms.target, terms.target_error) != (None, None)
    if has_goal and measure not in measures.OF_VALUES:
        raise ValueError(
            f"{problem.name} has no single value, so target, target_error and until_solved do not apply; "
            "give them only to the other problems"
        )
    has_test = hasattr(problem, "is_solved") and getattr(problem, "success_test", True) is not None
    if terms.until_solved and not has_test:
        raise ValueError(f"until_solved: {problem.name} has no test of success; give a target instead")


def _read_reference(given: list[float] | None, front: Floats | None, outputs: Outputs) -> Floats | None:
    if given is None:
        return None if front is None else measures.reference_point([front], outputs.maximize)
    if outputs.goal != "front" or len(given) != outputs.objectives:
        raise ValueError(
            f"reference_point needs a number for each of several objectives; here are {outputs.objectives}"
        )
    return np.array(given)
