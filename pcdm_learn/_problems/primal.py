"""The duality gap of ``loss(Ax) + penalty(x)``, for steps on x."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._solver.problem import Certificate, Problem
from .._typing import Floats, Indices


class PrimalProblem(Problem):
    """For any dual point u, with g = Aᵀu, the gap is a sum of two Fenchel-Young gaps::

        [loss(Ax) + loss*(u) - ⟨u, Ax⟩] + [penalty(x) + penalty*(-g) + ⟨g, x⟩]

    u starts as the loss's slopes and is scaled down until the penalty's conjugate is
    finite. No scale does that for an unpenalised coordinate, so whatever gradient remains
    on those is charged for as if x were confined to the ball of `radius`.
    """

    order: Indices | None = None  # the caller's columns in the design's order, if they differ

    def coefficients(self) -> Floats:
        """A copy of x, one row a task, in the caller's order."""
        coef = self.iterate.x.T.copy()
        if self.order is not None:
            coef[:, self.order] = self.iterate.x.T
        return coef

    @abstractmethod
    def dual_point(self) -> tuple[Floats, Floats]:
        """Slopes and low-rank sums, feasible for the intercept."""

    @abstractmethod
    def loss_gap(self, point: tuple[Floats, Floats], scale: float) -> float:
        """The loss's Fenchel-Young gap at `scale` times the dual point."""

    def target_norm(self) -> float:
        """The size of what Ax is fitted to; here, for the squared loss."""
        return (2 * self.null_objective) ** 0.5

    def size_of_terms(self) -> float:
        return super().size_of_terms() + self.target_norm()

    def radius(self) -> float:
        return 2 * max(super().size_of_terms(), self.target_norm())

    def dual_norm(self, gradient: Floats, norms: Floats) -> float:
        return float(np.sqrt(np.vdot(gradient, gradient / np.maximum(norms, 1e-300)[:, None])))

    def start_at(self, start: Floats | None) -> None:
        x, penalty = self.iterate.x, self.iterate.penalty
        if start is not None or penalty.bounded:
            self.iterate.restart_at(penalty.clip(x if start is None else start.reshape(x.shape)))

    def certify(self) -> Certificate:
        self.refresh()
        iterate, penalty = self.iterate, self.iterate.penalty
        point = self.dual_point()
        self.update_gradient(*point)
        x, gradient, restless = iterate.x.ravel(), self.gradient.ravel(), self.restless
        unbounded = 0.0
        if len(penalty.flat):
            rays = penalty.along_rays(self.gradient[penalty.flat], penalty.flat)
            unbounded = self.radius() * self.dual_norm(rays, self.design.norms[penalty.flat])

        def gap_at(scale: float) -> float:
            share = penalty.prox.fenchel(restless, x, gradient, scale)
            return self.loss_gap(point, scale) + share + scale * unbounded

        # An L2 part makes every dual point feasible, and the unscaled one is best in the end.
        gaps = [(gap_at(1.0), 2)] if penalty.has_l2 else []
        if penalty.sparse or not gaps:
            gaps.append((gap_at(penalty.prox.feasible_scale(restless, gradient)), 1))
        gap, order = min(gaps)
        objective = iterate.value(restless)
        if len(penalty.flat) and point[0] is not iterate.slopes:
            # The dual point hides how far the unpenalised blocks are from optimal.
            true = self.gradient.copy()
            true[penalty.flat] = iterate.gradient(penalty.flat)
            self.pressures = penalty.pressures(self.suspects, iterate.x, true)
        return Certificate(objective, gap, objective, order)
