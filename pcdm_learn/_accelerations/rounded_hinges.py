"""Hinges whose kinks are rounded off, with the gradient of their sum.

Only the samples near a kink have curvature, so a step changes the gradient by a few rows.
"""

from __future__ import annotations

import numpy as np

from .._core.envelope import Envelope
from .._models.hinge_table import HingeProblem
from .._models.losses.hinge import Hinges
from .._threads import team_for
from .._typing import Floats, Indices

REACH = 1.5  # times a length tried, up to which a line is prepared


class RoundedHinges:
    """They start at the problem's point, with its slopes as their centres, and move its x. See
    `Envelope`. The changes of the rows' curvatures collect in `turns`."""

    def __init__(self, problem: HingeProblem, hinges: Hinges, width: float) -> None:
        self.problem, self.table, self.hinges = problem, problem.table, hinges
        centres = hinges.shares(problem.slopes[0])
        self.points = centres + (hinges.levels - hinges.signs * problem.margins) / width
        self.moves = np.zeros(problem.margins.shape)
        vectors = centres, self.points, self.moves[0]
        self.envelope = Envelope(*hinges[:3], *vectors, width, self.table.lanes)
        self.turns: list[tuple[Indices, Floats]] = []

    def refresh(self) -> None:
        """Find the sums afresh, which clears the rounding errors of their updates."""
        self.envelope.reward = self.hinges.reward(self.publish_slopes())
        self.gradient = self.table.correlate(self.problem.slopes)

    def publish_slopes(self) -> Floats:
        """Make them the problem's, and return the shares."""
        shares = self.points.clip(0.0, 1.0)
        self.problem.slopes[0] = self.hinges.slopes(shares)
        return shares

    def value(self) -> float:
        """Of the sharp hinges, by the definition of their gap."""
        envelope = self.envelope
        return envelope.gap + envelope.reward + float(np.vdot(self.gradient, self.problem.x))

    def look_along(self, direction: Floats) -> None:
        self.table.products(direction, self.moves, None, None)
        self.direction, self.reach = direction, 0.0

    def rise(self, length: float) -> float:
        """Of the slope in that direction."""
        if length > self.reach:
            self.reach = REACH * length
            self.envelope.look_along(self.reach, team_for(self.table.lanes))
        return self.envelope.rise(length)

    def move(self, length: float) -> None:
        """By a length that has been tried."""
        self.problem.x = self.problem.x + length * self.direction
        self.follow(*self.envelope.move(length, team_for(self.table.lanes)))

    def recentre(self, width: float) -> None:
        self.follow(*self.envelope.recentre(width, team_for(self.table.lanes)))

    def follow(self, pushes: tuple[Indices, Floats], turns: tuple[Indices, Floats]) -> None:
        self.gradient = self.gradient + self.table.combine(*pushes)
        self.turns.append(turns)

    def curvatures(self) -> Floats:
        """Of the rows, at a width of 1."""
        hinges, curved = self.hinges, (self.points > 0) & (self.points < 1)
        return np.einsum("sk,sk,k->k", hinges.signs * curved, hinges.signs, hinges.costs)
