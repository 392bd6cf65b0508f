"""Mehrotra's interior-point method for an L1 penalty or bounds: all features as one block.

Where columns depend on each other and the penalty is weak, F has many long, flat valleys that end
at kinks. An exact solve follows them one kink at a time; these steps pass them all in about twenty.
"""

from __future__ import annotations

import numpy as np

from .._models.iterate import Iterate
from .._models.penalties.base import HELD
from .._typing import Floats
from .barrier_losses import QuadraticLoss
from .interior_point import TO_BOUNDARY
from .ridge_solver import RidgeSolver

# With t for |x|, each coordinate has four slacks: t - x, t + x, x - lower and upper - x.
BY_X, BY_T = np.array([[-1.0, 1, 1, -1], [1, 1, 0, 0]])[:, :, None]
RIGID = 1e30  # times its own curvature, which holds a coordinate still


class Barrier:
    """The iterate stays where it is. `products` is the gap, once the other conditions hold."""

    def __init__(
        self, iterate: Iterate, loss: QuadraticLoss, solver: RidgeSolver, products: float
    ) -> None:
        self.loss, self.solver, self.products = loss, solver, products
        self.x = iterate.x[:, 0].copy()
        terms = np.broadcast_to(iterate.penalty.terms(iterate.design.all), (5, len(self.x)))
        l1, self.l2, self.linear, self.lower, self.upper = terms
        diagonal = loss.hessian.diagonal
        self.movable = (diagonal > 0) & (l1 < HELD) & (self.lower < self.upper)
        self.l1, self.v = l1 * self.movable, np.where(self.movable, diagonal + self.l2, 1.0)
        kinked, bounded = self.l1 > 0, np.isfinite(terms[-2:]) & self.movable
        self.present = np.array([kinked, kinked, *bounded])
        product = products / max(1, self.present.sum())
        self.t = np.abs(self.x) + 2 * product / np.where(kinked, self.l1, 1.0)
        self.slacks = np.maximum(self.true_slacks(), (1 - BY_T) * np.sqrt(product / self.v))
        self.multipliers = self.present * product / self.slacks

    @property
    def gradient(self) -> Floats:
        return self.movable * (self.loss.gradient + self.linear + self.l2 * self.x)

    def true_slacks(self) -> Floats:
        x, t = self.x, self.t
        return np.where(self.present, [t - x, t + x, x - self.lower, self.upper - x], 1.0)

    def step(self) -> bool:
        """Return whether it could be taken."""
        slacks, multipliers, present = self.slacks, self.multipliers, self.present
        curvatures, errors = multipliers / slacks, present * (self.true_slacks() - slacks)
        above, below, *at_bounds = curvatures
        both, hessian = above + below + ~present[0], self.loss.hessian
        tilt, aims = (below - above) / both, np.zeros(1)
        added = self.l2 + 4 * above * below / both + sum(at_bounds)
        solve = self.solver.of(hessian, np.where(self.movable, added, RIGID * hessian.diagonal + 1))
        for _ in ("predictor", "corrector"):
            forces = present * aims / slacks - curvatures * errors
            on_t = forces[0] + forces[1] - self.l1
            move = self.movable * solve((BY_X * forces).sum(axis=0) - tilt * on_t - self.gradient)
            t_move = on_t / both - tilt * move
            moves = present * (BY_X * move + BY_T * t_move)
            slack_moves, changes = moves + errors, forces - curvatures * moves - multipliers
            falls = np.maximum(-slack_moves / slacks, -changes / (multipliers + ~present))
            length = TO_BOUNDARY / np.max(falls, initial=1.0)
            after = np.vdot(slacks + length * slack_moves, multipliers + length * changes)
            if not (0 < after < np.inf and length > 1e-10) or self.solver.has_failed:
                return False
            aims = after * (after / self.products) ** 2 / present.sum() - slack_moves * changes
        del solve  # its factor, before the next Hessian is made
        length = self.loss.follow(move, length)
        self.x, self.t = self.x + length * move, self.t + length * t_move
        slacks += length * slack_moves
        multipliers += length * changes
        self.products = float(np.vdot(slacks, multipliers))
        return length > 0

    def rounded(self) -> Floats:
        """x, with the coordinates at their kinks that a step would put there."""
        stepped, reach = self.x - self.gradient / self.v, self.l1 / self.v
        stepped = (stepped - stepped.clip(-reach, reach)).clip(self.lower, self.upper)
        rests = (stepped == self.lower) | (stepped == self.upper) | ((stepped == 0) & (reach > 0))
        return np.where(rests, stepped, self.x.clip(self.lower, self.upper))
