"""The variants of differential evolution for one objective."""

from hybridopt.agents.agent import Agent

AGENTS: tuple[type[Agent], ...] = ()
TEAMS: dict[str, list[str]] = {}
