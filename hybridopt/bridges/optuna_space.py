"""An Optuna study as a `Problem`, and its trials as points and values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from hybridopt.bridges.dealer import Row
from hybridopt.core.parameters import Integer, Real
from hybridopt.core.problem import Problem


@dataclass(frozen=True)
class StudySpace:
    """Categories, and numbers with a step, are searched by their position. Every objective is minimised.

    Attributes:
        signs: For each objective, -1 if the study maximises it, and otherwise 1.
        constrained: Whether trials set constraints. The sum of their violations is then our one inequality.
    """

    distributions: Mapping[str, BaseDistribution]
    signs: tuple[int, ...]
    constrained: bool

    def problem(self) -> Problem:
        bounds = [_variable(distribution) for distribution in self.distributions.values()]
        return Problem(float, bounds, objectives=len(self.signs), inequalities=int(self.constrained))

    def parameters(self, point: Row) -> dict[str, Any]:
        entries = zip(self.distributions.items(), point, strict=True)
        return {name: _parameter(distribution, number) for (name, distribution), number in entries}

    def point(self, trial: FrozenTrial) -> Row | None:
        """Return None for a trial that lacks a parameter, or was enqueued with one out of range."""
        if any(trial.distributions.get(name) != distribution for name, distribution in self.distributions.items()):
            return None
        point = [_number(distribution, trial.params[name]) for name, distribution in self.distributions.items()]
        variables = map(_variable, self.distributions.values())
        inside = all(own.low <= number <= own.high for own, number in zip(variables, point, strict=True))
        return tuple(point) if inside else None

    def values(self, trial: FrozenTrial) -> Row:
        """A pruned trial ranks last, like a failed one: its last report is not comparable with a final value."""
        if trial.state != TrialState.COMPLETE:
            return (math.nan,) * (len(self.signs) + self.constrained)
        objectives = tuple(sign * value for sign, value in zip(self.signs, trial.values, strict=True))
        violation = sum(max(value, 0.0) for value in constraints_of(trial).values())
        return (*objectives, violation) if self.constrained else objectives


def constraints_of(trial: FrozenTrial) -> Mapping[str, float]:
    return getattr(trial, "constraints", {})  # older versions of Optuna have none


def _is_stepped(distribution: Any) -> bool:
    return distribution.step is not None and not distribution.log


def _variable(distribution: Any) -> Real:
    if isinstance(distribution, CategoricalDistribution):
        return Integer(0, len(distribution.choices) - 1)
    if _is_stepped(distribution):
        return Integer(0, round((distribution.high - distribution.low) / distribution.step))
    return (Real if distribution.step is None else Integer)(distribution.low, distribution.high, log=distribution.log)


def _parameter(distribution: Any, number: float) -> Any:
    if not isinstance(distribution, CategoricalDistribution) and _is_stepped(distribution):
        number = min(distribution.low + number * distribution.step, distribution.high)
    return distribution.to_external_repr(number)


def _number(distribution: Any, parameter: Any) -> float:
    number = float(distribution.to_internal_repr(parameter))
    if isinstance(distribution, CategoricalDistribution) or not _is_stepped(distribution):
        return number
    return float(round((number - distribution.low) / distribution.step))
