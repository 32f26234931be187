"""The schedule that training starts from, and keeps unless it finds a better one.

The numbers come from pilot trainings on the generated family, with earlier versions of the agents.
"""

from starts import Rule, rule


def times(weight: float, **when: list[float]) -> Rule:
    return rule({"weight": weight}, **when)


def _named(table: dict[str | None, list[Rule]]) -> list[Rule]:
    """Write each rule's agent into it. The rules under None are for every agent."""
    return [
        own | {"genes": {"agent": agent} | own["genes"]} if agent else own
        for agent, rules in table.items()
        for own in rules
    ]


# Training moves each weight, and the threshold of each rule's first condition.
FIRST_GUESS = _named({
    None: [
        times(7.37, rank=[0.0, 0.05]),
        times(1.58, rank=[0.0, 0.57]),
        times(31.1, stagnation=[0.0, 0.14]),
        times(0.169, stagnation=[0.0, 0.2], budget=[0.68, 1.0]),
        times(2.78, drought=[0.0, 0.67]),
    ],
    "quasi-newton": [
        times(2.08),
        times(15.1, effort=[0.0, 0.2]),
        times(2.75, budget=[0.0, 0.49]),
        times(0.448, budget=[0.62, 1.0]),
        times(1.25, spent=[0.44, 1.0], budget=[0.68, 1.0]),
        times(0.304, dimension=[0.42, 1.0]),
        times(1, drought=[0.0, 0.3]),
        times(1, rank=[0.0, 0.1]),
    ],
    "coordinate": [
        times(0.0618),
        times(4.74, effort=[0.0, 0.13]),
        times(1.93, budget=[0.0, 0.51]),
        times(0.71, budget=[0.66, 1.0]),
        times(0.828, spent=[0.45, 1.0], budget=[0.68, 1.0]),
        times(3.91, dimension=[0.42, 1.0]),
        times(5.14, drought=[0.0, 0.36]),
        times(3.86, rank=[0.0, 0.09]),
    ],
    "cmaes": [
        times(0.675),
        times(0.715, budget=[0.0, 0.5]),
        times(0.204, dimension=[0.39, 1.0]),
        times(1.22, drought=[0.0, 0.26]),
        times(1.27, rank=[0.0, 0.11]),
        times(3.0, budget=[0.68, 1.0]),
        times(1, effort=[0.0, 0.42]),
        times(1, spent=[0.45, 1.0], budget=[0.68, 1.0]),
    ],
    "stencil": [
        times(0.173),
        times(0.851, effort=[0.0, 0.39]),
        times(0.192, budget=[0.0, 0.41]),
        times(0.289, budget=[0.74, 1.0]),
        times(2.44, spent=[0.46, 1.0], budget=[0.68, 1.0]),
        times(13.2, dimension=[0.45, 1.0]),
        times(1.38, drought=[0.0, 0.29]),
        times(1.47, rank=[0.0, 0.08]),
    ],
    "cmaes-2": [
        times(1.76),
        times(1.2, effort=[0.0, 0.68]),
        times(0.0383, budget=[0.0, 0.42]),
        times(5.12, budget=[0.69, 1.0]),
        times(0.48, spent=[0.45, 1.0], budget=[0.68, 1.0]),
        times(0.438, dimension=[0.43, 1.0]),
        times(0.819, drought=[0.0, 0.3]),
        times(0.724, rank=[0.0, 0.05]),
    ],
    "hopping": [
        times(0.258),
        times(0.487, effort=[0.0, 0.42]),
        times(0.614, budget=[0.0, 0.49]),
        times(2.66, budget=[0.64, 1.0]),
        times(3.14, spent=[0.41, 1.0], budget=[0.68, 1.0]),
        times(1.37, dimension=[0.45, 1.0]),
        times(0.398, rank=[0.0, 0.12]),
        times(1, drought=[0.0, 0.3]),
    ],
})  # fmt: skip

# Beyond the generated family's budgets, large populations gain more than hops do. Set on the CEC 2014 functions.
_LONG_AND_WIDE = {"dimension": [0.45, 1.0], "budget": [0.68, 1.0]}

# Set after real runs, for what the simulator cannot see, and so never trained.
CORRECTIONS = _named({
    # On rugged ground (BBOB instances 101 and up) the gradient methods creep on for ever and keep the lead, where
    # `cmaes` from their best point would pass them.
    "quasi-newton": [
        times(0.1, effort=[0.46, 1.0], budget=[0.0, 0.68]),
        times(0.15, effort=[0.46, 1.0], stagnation=[0.0, 0.2]),
    ],
    "hopping": [times(0.3, effort=[0.46, 1.0], stagnation=[0.0, 0.2]), times(0.2, **_LONG_AND_WIDE)],
    "cmaes-2": [times(2.3, **_LONG_AND_WIDE)],
    # It leads only at the end of its plan, so it gets the 30% that it plans for in one piece, or nothing. What is left
    # afterwards polishes its result.
    "jso": [times(1e-12), times(1e24, spent=[0.6, 0.9], dimension=[0.45, 1.0], budget=[0.62, 1.0])],
    # It needs a good point to scan from and the budget for a scan, and fades if a start has not taken the lead.
    # Set on `dispatch-13`.
    "lattice": [times(0.001, spent=[0.0, 0.15]), times(0.001, budget=[0.0, 0.5]), times(0.03, stagnation=[0.65, 1.0])],
})  # fmt: skip
