"""The duality gap of ``loss(Ax) + penalty(x)``, for steps on x."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .._data.hessian import SMALL_FACTOR, GramHessian
from .._solver.problem import Certificate, Problem
from .._typing import Floats, Indices
from .unpenalised import Projection, Unpenalised


class PrimalProblem(Problem):
    """For any dual point u, with g = Aᵀu, the gap is a sum of two Fenchel-Young gaps::

        [loss(Ax) + loss*(u) - ⟨u, Ax⟩] + [penalty(x) + penalty*(-g) + ⟨g, x⟩]

    u starts as the loss's slopes, is projected off any unpenalised columns, and is scaled
    down until the penalty's conjugate is finite.
    """

    least_objective = 0.0
    _flat: Unpenalised | None = None
    order: Indices | None = None  # the caller's columns in the design's order, if they differ

    def coefficients(self) -> Floats:
        """A copy of x, one row a task, in the caller's order."""
        coef = self.iterate.x.T.copy()
        if self.order is not None:
            coef[:, self.order] = self.iterate.x.T
        return coef

    @property
    def unpenalised(self) -> bool:  # type: ignore[override]
        return len(self.iterate.penalty.flat) == self.design.n_columns

    @abstractmethod
    def loss_gap(self, scale: float) -> float:
        """The loss's Fenchel-Young gap at `scale` times the dual point last measured."""

    @abstractmethod
    def slopes_norm(self) -> float: ...

    @abstractmethod
    def projection_cost(self, columns: Indices) -> float:
        """Infinite where `project` would take conjugate gradients."""

    @abstractmethod
    def project(self, columns: Indices, enough: float) -> Projection: ...

    def pulls(self, gradient: Floats, columns: Indices) -> Floats:
        """What must vanish on some unpenalised columns, from their gradient."""
        return gradient

    def off_bounds(self, columns: Indices) -> Indices:
        if not self.iterate.penalty.bounded:
            return columns
        (lower, upper), x = self.iterate.penalty.terms(columns)[3:], self.iterate.x[columns, 0]
        return columns[(lower < x) & (x < upper)]

    def obstacle(self) -> str:
        design, order = self.design, self.order
        if design.n_columns > SMALL_FACTOR or not design.columns.starts[-1]:
            return ""
        hessian, lengths = GramHessian(design, design.all), np.sqrt(design.norms) + 1e-140
        cosines = np.triu(hessian.matrix() / lengths / lengths[:, None], 1)
        pair = list(np.unravel_index(np.abs(cosines).argmax(), cosines.shape))
        apart = np.zeros(design.n_columns)
        apart[pair] = np.array([1, -np.sign(cosines[tuple(pair)])]) / lengths[pair]
        distance = abs(apart @ hessian.times(apart)) ** 0.5
        if not np.abs(apart) @ hessian.noise < distance < 1e-3:
            return ""
        one, other = sorted(pair if order is None else order[pair])
        return (
            f"Features {one} and {other} point the same way to within {distance:.0e}, which makes "
            "the problem ill-conditioned. Centre them, or replace one by their difference."
        )

    def target_norm(self) -> float:
        """The size of what Ax is fitted to; here, for the squared loss."""
        return (2 * self.null_objective) ** 0.5

    def size_of_terms(self) -> float:
        return super().size_of_terms() + self.target_norm()

    def start_at(self, start: Floats | None) -> None:
        x, penalty = self.iterate.x, self.iterate.penalty
        if start is not None or penalty.bounded:
            self.iterate.restart_at(penalty.clip(x if start is None else start.reshape(x.shape)))

    def gap_at(
        self, gradient: Floats, loss_gap: Callable[[float], float], blocks: Indices
    ) -> tuple[float, int]:
        """The gap at the best scale, and its order. Only `blocks` add to it."""
        penalty, x, gradient = self.iterate.penalty, self.iterate.x.ravel(), gradient.ravel()

        def scaled_by(scale: float) -> float:
            return loss_gap(scale) + penalty.prox.fenchel(blocks, x, gradient, scale)

        # An L2 part makes every dual point feasible, and the unscaled one is best in the end.
        gaps = [(scaled_by(1.0), 2)] if penalty.has_l2 or self.unpenalised else []
        if penalty.sparse or not gaps:
            gaps.append((scaled_by(penalty.prox.feasible_scale(blocks, gradient)), 1))
        return min(gaps)

    def certify(self, tol: float) -> Certificate:
        self.refresh()
        self.measure()
        penalty, gradient = self.iterate.penalty, self.gradient
        if len(penalty.flat):
            gradient = gradient.copy()
            gradient[penalty.flat] -= penalty.along_rays(gradient[penalty.flat], penalty.flat)
        gap, order = self.gap_at(gradient, self.loss_gap, self.restless)
        objective = self.iterate.value(self.restless)
        rough = Certificate(objective, gap, gap, objective, order)
        if not (len(penalty.flat) and math.isfinite(objective + gap)):
            return rough
        if self._flat is None or self._flat.penalty is not penalty:
            self._flat = Unpenalised(self)
        return self._flat.certify(self, rough, tol)
