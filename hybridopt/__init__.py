"""Hybrid black-box optimisation: search agents that share their probe points, steered by evolving rules."""

from hybridopt import problems, stop
from hybridopt.agents.agent import Agent
from hybridopt.agents.registry import methods, register
from hybridopt.control.rule_base import RuleBase
from hybridopt.core.parameters import Choice, Integer, Real
from hybridopt.core.problem import Problem
from hybridopt.engine.failures import Failures
from hybridopt.engine.minimize import minimize
from hybridopt.engine.optimizer import Optimizer
from hybridopt.engine.result import Result
from hybridopt.engine.workers import Workers

__all__ = [
    "Agent",
    "Choice",
    "Failures",
    "Integer",
    "Optimizer",
    "Problem",
    "Real",
    "Result",
    "RuleBase",
    "Workers",
    "methods",
    "minimize",
    "problems",
    "register",
    "stop",
]
