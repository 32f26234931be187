"""What is known of a run before its first evaluation."""

from dataclasses import dataclass, field

from hybridopt.core.box import Box
from hybridopt.core.outputs import Outputs


@dataclass(frozen=True)
class Task:
    """What an agent knows of a run beforehand, and so what its defaults may depend on.

    Attributes:
        box: Where to search.
        budget: The evaluations that the run started with, for the whole team.
        team_size: The number of agents, this one included.
        outputs: The numbers of objectives and constraints, and whether values are noisy or comparisons.
    """

    box: Box
    budget: int
    team_size: int = 1
    outputs: Outputs = field(default_factory=Outputs)

    @property
    def dim(self) -> int:
        return self.box.dim

    def share_spent(self, evaluations: int) -> float:
        """Return how far, from 0 to 1, an agent that has made `evaluations` is through an equal part of the budget."""
        return min(evaluations * self.team_size / self.budget, 1.0)
