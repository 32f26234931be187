"""The engine's record of one author's round."""

from dataclasses import dataclass, field

import numpy as np

from hybridopt.core.state import Record
from hybridopt.engine.batches import PENDING, Batch, Evaluations
from hybridopt.engine.messages import Bookmark, Briefing, Message, Recap, Report


@dataclass(eq=False)
class Seat(Record):
    """An open round of one author. The user's starting points and the jury's have no briefing or report.

    Attributes:
        bookmark: Where its previous round ended.
        batches: What it has proposed in this round. Only the last can lack values.
    """

    bookmark: Bookmark | None
    briefing: Briefing | None
    batches: list[Batch] = field(default_factory=list)
    report: Report | None = None

    @property
    def waiting(self) -> Batch | None:
        return self.batches[-1] if self.batches and self.batches[-1].missing else None

    @property
    def finished(self) -> bool:
        return self.report is not None if self.briefing else not self.waiting

    @property
    def promised(self) -> int:
        """The most evaluations that this round can take."""
        return self.briefing.limit if self.briefing else len(self.batches[0].points)

    def message(self, recap: bool) -> Message:
        """Return what the runner must hear next: the latest news, or with `recap` the whole story."""
        assert self.briefing
        if recap:
            return Recap(self.bookmark, self.briefing, [batch.values for batch in self.batches])
        return self.batches[-1].values if self.batches else self.briefing

    def evaluations(self) -> Evaluations:
        """Return those of this round that are finished."""
        first = self.batches[0]
        columns = zip(*((batch.points, batch.values, batch.status) for batch in self.batches), strict=True)
        points, values, status = (np.concatenate(parts) if parts[1:] else parts[0] for parts in columns)
        proposed = Evaluations(first.author, first.first + np.arange(len(values)), points, values, status)
        return proposed[status != PENDING] if self.waiting else proposed
