"""The variants of differential evolution for one objective."""

from hybridopt.agents.agent import Agent
from hybridopt.agents.de.adaptive import Jde, KohAdaptive, KohBasic, LogNormal
from hybridopt.agents.de.hybrid import Hybrid
from hybridopt.agents.de.invariant import DriftFree, EitherOr
from hybridopt.agents.de.islands import Islands
from hybridopt.agents.de.local import Chaotic, Memetic
from hybridopt.agents.de.niching import Niching
from hybridopt.agents.de.opposition import AdaptiveOpposition, Opposition

AGENTS: tuple[type[Agent], ...] = (
    EitherOr,
    DriftFree,
    Jde,
    LogNormal,
    Opposition,
    AdaptiveOpposition,
    Islands,
    Niching,
    Hybrid,
    Chaotic,
    Memetic,
    KohBasic,
    KohAdaptive,
)
