"""How an agent's population changes from step to step, for the stopping criteria."""

from dataclasses import dataclass

import numpy as np

from hybridopt.core.arrays import Floats
from hybridopt.core.probes import Probes
from hybridopt.core.state import Record

LONGEST_MEMORY = 1000
BEST_GAIN, MEAN_GAIN, ACCEPTED, MOVEMENT, VALUE_MOVEMENT = range(5)


@dataclass(eq=False)
class Generations(Record):
    """A population, and its latest changes since it last started.

    Attributes:
        members: In the problem's coordinates.
        changes: A row for each generation, with the columns named above. It is kept only while a criterion needs it.
    """

    members: Probes
    changes: Floats

    @classmethod
    def first(cls, members: Probes) -> "Generations":
        return cls(members, np.empty((0, 5)))

    def followed_by(self, members: Probes) -> "Generations":
        return Generations(members, np.vstack([self.changes, _changes(self.members, members)])[-LONGEST_MEMORY:])


def _changes(old: Probes, new: Probes) -> Floats:
    changes = np.full(5, np.inf)
    if not old.violation.all():  # until a member is feasible, the values may rise and say nothing of progress
        changes[BEST_GAIN] = abs(old.top().f[0] - new.top().f[0])
        changes[MEAN_GAIN] = abs(old.f.mean() - new.f.mean())
    if len(old) == len(new):
        changes[ACCEPTED] = np.count_nonzero(new.beats(old))
        changes[MOVEMENT] = np.linalg.norm(new.x - old.x, axis=1).mean()
        changes[VALUE_MOVEMENT] = np.inf if old.violation.all() else abs(new.f - old.f).mean()
    return changes
