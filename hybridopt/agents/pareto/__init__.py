"""Agents for several objectives, and the two that `auto` adds for integers and noise."""

from hybridopt.agents.agent import Agent
from hybridopt.agents.pareto.frontier import Frontier
from hybridopt.agents.pareto.neighbours import NeighbourSearch
from hybridopt.agents.pareto.robust import RobustAdaptation
from hybridopt.agents.pareto.variants import Generalised, Immediate, NondominatedSorting
from hybridopt.agents.pareto.vede import VectorEvaluated

AGENTS: tuple[type[Agent], ...] = (
    Generalised,
    Immediate,
    NondominatedSorting,
    VectorEvaluated,
    Frontier,
    NeighbourSearch,
    RobustAdaptation,
)
TEAMS: dict[str, list[str]] = {}
