"""Agents that use the values of constraints."""

from hybridopt.agents.agent import Agent
from hybridopt.agents.constrained.epsilon import EpsilonEvolution
from hybridopt.agents.constrained.guided import GuidedHistory
from hybridopt.agents.constrained.sqp import SequentialQuadratic

AGENTS: tuple[type[Agent], ...] = (EpsilonEvolution, GuidedHistory, SequentialQuadratic)
