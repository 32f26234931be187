"""The rules of `auto`'s agents: how and where each one starts.

These give the two `cmaes` agents their different jobs. They are set here, after real runs on the generated family
and on BBOB instances 101 and up, and the schedule is trained for them.
"""

from typing import Any

Rule = dict[str, Any]

_OUTSET = 0.015
_NARROW = {"origin": "best", "restarts": "small", "breadth": 0.5, "surrogate": True}
_WIDE = {"origin": "random", "restarts": "ipop", "breadth": 0.57, "growth": 2.0, "surrogate": True}


def rule(genes: dict[str, Any], charm: float = 1.0, **when: list[float]) -> Rule:
    """Of the rules that are awake, each is drawn 0.7 times as often as the next more charming."""
    return {"when": when, "charm": charm, "merit": charm, "age": 0, "genes": genes}


STARTS: dict[str, list[Rule]] = {
    "quasi-newton": [rule({"origin": "random"})],
    "coordinate": [rule({"origin": "best"}), rule({"origin": "random"}, 0.7, stagnation=[0.25, 1.0])],
    "cmaes": [
        # Only a long run gets here so early. It leaves the wide view to cmaes-2, and looks for fine structure.
        rule(_NARROW | {"sigma": 0.0003}, spent=[0.0, _OUTSET]),
        rule(_NARROW | {"sigma": 0.03}, spent=[_OUTSET, 1.0]),
    ],
    "stencil": [rule({"origin": "random"})],
    "cmaes-2": [rule(_WIDE | {"sigma": 0.2})],
    "hopping": [rule({"origin": "best"}), rule({"origin": "random"}, 0.7, stagnation=[0.7, 1.0])],
    "lattice": [rule({"origin": "best"})],
    "jso": [],
}
