"""Agents that use the values of constraints."""

from hybridopt.agents.agent import Agent

AGENTS: tuple[type[Agent], ...] = ()
