"""The two reactors' balances, and their integration.

A state holds amounts (concentration times volume) and then the volume, which spares the terms for dilution.
Each column is one run, so that a batch is integrated in SIMD lanes.
"""

import numpy as np

from hybridopt.core.arrays import Floats
from hybridopt.core.compiled import compiled


@compiled
def ethanol_rates(state: Floats, feed: Floats, rates: Floats) -> None:
    """Equations 11 to 16 of chapter 13. Ethanol inhibits growth, where equation 15 misprints the substrate."""
    for run in range(state.shape[1]):
        cells, substrate, ethanol, volume = state[0, run], max(state[1, run], 0.0), state[2, run], state[3, run]
        activity = cells * substrate * volume
        growth = 0.408 * activity / ((volume + ethanol * (1 / 16)) * (0.22 * volume + substrate))
        rates[0, run] = growth
        rates[1, run] = 150 * feed[0, run] - 10 * growth
        rates[2, run] = activity / ((volume + ethanol * (1 / 71.5)) * (0.44 * volume + substrate))
        rates[3, run] = feed[0, run]


@compiled
def hybridoma_rates(state: Floats, feed: Floats, rates: Floats) -> None:
    """Equations 17 to 23 of chapter 13, with recalled kinetics."""
    for run in range(state.shape[1]):
        cells, per_litre = state[0, run], 1 / state[6, run]
        glucose, glutamine = max(state[1, run], 0.0) * per_litre, max(state[2, run], 0.0) * per_litre
        lactate, ammonia = state[3, run] * per_litre, state[4, run] * per_litre
        growth = 1.09 * glucose * glutamine / ((1 + glucose) * (0.3 + glutamine))
        death = 0.69 * 0.02 / ((1.09 - 0.01 * lactate) * (1.09 - 0.06 * ammonia) * (0.02 + glutamine))
        glucose_use = (growth / 1.09 + 0.17 * glucose / (19 + glucose)) * cells
        glutamine_use = growth / 3.8 * cells
        rates[0, run] = (growth - death) * cells
        rates[1, run] = 25 * feed[0, run] - glucose_use
        rates[2, run] = 4 * feed[1, run] - glutamine_use
        rates[3, run] = 1.8 * glucose_use
        rates[4, run] = 0.85 * glutamine_use
        rates[5, run] = (2.57 * growth / (0.02 + growth) + 0.35) * cells
        rates[6, run] = feed[0, run] + feed[1, run]


@compiled
def integrate(start: Floats, feeds: Floats, spacing: float, steps: int) -> Floats:
    """Return the state at every knot, by classical Runge-Kutta with `steps` steps from one knot to the next.

    `feeds` has the shape (knots, inlets, runs). The inlets tell the reactors apart, since numba cannot cache
    a function that is handed another.
    """
    knots, inlets, runs = feeds.shape
    step = spacing / steps
    states = np.empty((knots, len(start), runs))
    state, feed = np.repeat(start, runs).reshape(len(start), runs), np.empty((inlets, runs))
    trial, rates = state.copy(), np.empty_like(state)
    # Flat views, whose loops are long enough for SIMD even in a small batch.
    now, ahead, slope, flow = state.ravel(), trial.ravel(), rates.ravel(), feed.ravel()
    after = now.copy()
    states[0] = state
    for knot in range(knots - 1):
        first, change = feeds[knot].ravel(), (feeds[knot + 1] - feeds[knot]).ravel() / steps
        for done in range(steps):
            for time, weight, reach in ((0.0, 1 / 6, 0.5), (0.5, 1 / 3, 0.5), (0.5, 1 / 3, 1.0), (1.0, 1 / 6, 0.0)):
                for i in range(len(flow)):
                    flow[i] = first[i] + (done + time) * change[i]
                if inlets == 1:
                    ethanol_rates(trial, feed, rates)
                else:
                    hybridoma_rates(trial, feed, rates)
                for i in range(len(now)):
                    after[i] += step * weight * slope[i]
                    ahead[i] = now[i] + step * reach * slope[i]
            for i in range(len(now)):
                now[i] = ahead[i] = after[i]
        states[knot + 1] = state
    return states
