"""Agents for several objectives."""

from hybridopt.agents.agent import Agent

AGENTS: tuple[type[Agent], ...] = ()
TEAMS: dict[str, list[str]] = {}
