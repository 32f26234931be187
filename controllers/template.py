"""How a vector of numbers moves the first guess to another schedule. Zeros leave it as it is."""

import math

import numpy as np
from first_guess import CORRECTIONS, FIRST_GUESS
from starts import STARTS, Rule

from hybridopt import RuleBase
from hybridopt.core.arrays import Floats

SIZE = 2 * len(FIRST_GUESS)

# A unit of the vector moves a weight by a factor of e, and a threshold by this much.
_THRESHOLD_STEP = 0.06
_NEUTRAL = 0.15


def base_from(vector: Floats) -> RuleBase:
    return RuleBase(STARTS | {"schedule": schedule_from(vector) + CORRECTIONS})


def schedule_from(vector: Floats) -> list[Rule]:
    """Move every rule, and leave out those that would change next to nothing."""
    shifts = np.reshape(vector, (-1, 2)).tolist()
    rules = [_moved(rule, *pair) for rule, pair in zip(FIRST_GUESS, shifts, strict=True)]
    return [rule for rule in rules if abs(math.log(rule["genes"]["weight"])) > _NEUTRAL]


def _moved(rule: Rule, weight_shift: float, threshold_shift: float) -> Rule:
    def moved(end: float) -> float:
        return end if end in (0, 1) else round(min(max(end + _THRESHOLD_STEP * threshold_shift, 0.01), 0.99), 2)

    weight = float(f"{rule['genes']['weight'] * math.exp(weight_shift):.3g}")
    first = {feature: [moved(end) for end in ends] for feature, ends in list(rule["when"].items())[:1]}
    return rule | {"when": rule["when"] | first, "genes": rule["genes"] | {"weight": weight}}
