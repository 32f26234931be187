"""Global line searches along the axes."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hybridopt.agents.agent import Step, Turn
from hybridopt.agents.axes import along_axes, value_of
from hybridopt.agents.brent_step import Profiles
from hybridopt.agents.origins import ORIGIN, Restarting
from hybridopt.core.arrays import Floats
from hybridopt.core.parameters import Integer, Parameter, Real

_OPENING_SWEEPS = 3
_STEP_EVERY = 10
_DEPTHS = (1e-1, 1e-3, 1e-2)
_MOST_SWEEPS = 1000
_ROUNDING = 1e-14
_MOST_LETDOWNS = 3


class CoordinateSearch(Restarting):
    """Brent-STEP, interleaved over the axes (Baudiš and Pošík, 2015), for separable functions.

    On each axis it tries the vertex of a parabola if one promises a new low, and otherwise halves the most
    promising interval, as STEP does (Swarzberg, Seront and Bersini, 1994). So that slow parabolas cannot
    hold it up, every tenth trial is STEP's regardless. One step is one sweep: a trial on each axis.

    Departures: a sweep's trials form one batch, and one more evaluation joins their gains. That also tests
    separability: once the axes are found to interact, three sweeps without a joint gain end the start. A
    lopsided bracket is cut at the geometric mean of its sides instead of the golden section, and STEP aims
    below the best value by a share of the typical height instead of a fixed amount.
    """

    name = "coordinate"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "origin": ORIGIN,
        "patience": Integer(
            1, _MOST_SWEEPS, default=80, useful=(20, 200), log=True, about="Idle sweeps that end a start."
        ),
        "coupling": Real(
            0, np.inf, default=0.01, useful=(1e-4, 0.3), log=True,
            about="Share by which a joint move may miss the sum of its parts if the axes are independent.",
        ),
    }  # fmt: skip

    def start(self, turn: Turn) -> Step:
        probe = yield from self.begin(turn)
        self.here = probe
        self.profiles = Profiles(self.box.to_unit(probe.x[0]))
        self.sweeps = self.idle_sweeps = self.letdowns = 0
        self.coupled = False
        if not self.converged():
            yield from self.step(turn)
        turn.report(np.maximum(self.here.gain_over(turn.store.best[:1] or probe), 0))

    def step(self, turn: Turn) -> Step:
        before, value = self.here, value_of(self.here)
        noise = _ROUNDING * abs(value)
        positions = self._next_positions(noise)
        coordinates = self.box.from_unit(positions)
        values, self.here = yield from along_axes(before, coordinates)
        heights = values - value
        self.profiles.add(positions, heights)

        moved, paid = heights < 0, False
        # At first the axes are tested even if none gains, as none would at a minimum of a rotated function.
        joined = moved if moved.sum() > 1 or self.sweeps >= _OPENING_SWEEPS else np.isfinite(heights)
        if joined.sum() > 1:
            joint = yield np.where(joined, coordinates, before.x)
            change, parts = value_of(joint) - value, heights[joined]
            allowed = self.options["coupling"] * np.abs(parts).sum() + noise * len(parts)
            self.coupled |= bool(abs(change - parts.sum()) > allowed)
            if (joined == moved).all() and value_of(joint) <= value_of(self.here):
                self.here, paid = joint, change < parts.sum() / 2
        self.profiles.lower(np.where(self.here.x[0] != before.x[0], -heights, 0))
        # Gains that could not be joined were measured from a point now left behind.
        self.profiles.heights = np.abs(self.profiles.heights)

        self.sweeps += 1
        self.idle_sweeps = 0 if value - value_of(self.here) > noise else self.idle_sweeps + 1
        self.letdowns += self.coupled and not paid
        if self.converged():
            self.end_at(self.here)

    def converged(self) -> bool:
        return bool(
            self.letdowns >= _MOST_LETDOWNS
            or self.idle_sweeps >= self.options["patience"]
            or self.sweeps >= _MOST_SWEEPS
            or not np.isfinite(value_of(self.here))
        )

    def _next_positions(self, noise: float) -> Floats:
        if self.sweeps < 2:
            # The two bounds come first; an inner point stands in for one that the start lies on.
            bound = float(self.sweeps)
            return np.where((self.profiles.positions == bound).any(axis=1), 0.4 + 0.2 * bound, bound)
        midpoints = self.profiles.easiest_midpoints(_DEPTHS[self.sweeps % len(_DEPTHS)])
        if self.sweeps % _STEP_EVERY == 0:
            return midpoints
        vertices = self.profiles.best_vertices(noise)
        return np.where(np.isnan(vertices), midpoints, vertices)
