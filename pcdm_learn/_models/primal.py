"""The one duality gap of ``loss(Ax) + penalty(x)``, for steps on x."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from .. import _prices as prices
from .._solution import Solution
from .._typing import Floats, Indices
from .faint import Faint
from .obstacles import Obstacle, parallel_features
from .problem import STALLED_RATIO, BlockProblem, Certificate
from .unpenalised import Projection, Search, Unpenalised


class PrimalProblem(BlockProblem):
    """For any dual point u, with g = Aᵀu, the gap is a sum of two Fenchel-Young gaps::

        [loss(Ax) + loss*(u) - ⟨u, Ax⟩] + [penalty(x) + penalty*(-g) + ⟨g, x⟩]

    u starts as the loss's slopes, is projected off any unpenalised columns, and is scaled
    down until the penalty's conjugate is finite.
    """

    search_iterations = prices.CERTIFICATE_ITERATIONS  # of conjugate gradients, in all checks
    _flat: Unpenalised | None = None
    _last_faint: Faint | None = None

    @property
    def _faint(self) -> Faint:
        if self._last_faint is None or self._last_faint.penalty is not self.iterate.penalty:
            self._last_faint = Faint(self.iterate.penalty)
        return self._last_faint

    @abstractmethod
    def loss_gap(self, scale: float) -> float:
        """The loss's Fenchel-Young gap at `scale` times the dual point last measured."""

    @abstractmethod
    def slopes_norm(self) -> float: ...

    @abstractmethod
    def projection_cost(self, columns: Indices) -> float:
        """Infinite where `project` would take conjugate gradients."""

    @abstractmethod
    def project(self, columns: Indices, search: Search, tilt: Floats) -> Projection:
        """Onto the dual points whose gradient on `columns` cancels the penalty's `tilt`."""

    def search_afresh(self, iterations: int) -> None:
        self.search_iterations, self._flat = iterations, None

    def trial_iterations(self, columns: Indices) -> int:
        """Of conjugate gradients, that are worth trying before a projection's factor."""
        costs = self.projection_cost(columns), self.design.pass_cost(columns)
        return prices.trial_iterations(*costs, self.design.n_rows, self.model.loss.n_tasks)

    @property
    def unpenalised(self) -> bool:  # type: ignore[override]
        penalty = self.iterate.penalty
        return len(penalty.flat) == self.design.n_columns and not penalty.least_value

    def certify(self, tol: float) -> Certificate:
        return self._faint.certify(self, self.plain_certificate(tol), tol)

    def rounding_ratio(self) -> float:
        ratio = super().rounding_ratio()
        return math.inf if ratio <= STALLED_RATIO and self._faint.has_hope(self) else ratio

    @property
    def finds_steps(self) -> bool:
        return self._faint.is_present or super().finds_steps

    def plain_certificate(self, tol: float) -> Certificate:
        """Without regard to faint penalties."""
        self.refresh()
        self.measure()
        penalty, x, gradient = self.iterate.penalty, self.iterate.x, self.gradient
        blocks, flat = self.violators if self.screens else self.blocks.all, penalty.flat
        objective = self.iterate.value(self.blocks.all if penalty.rests_off_zero else blocks)
        if len(flat) and penalty.bounded and not penalty.along_rays(gradient[flat], flat).any():
            gap, order = penalty.gap(blocks, x, gradient, self.loss_gap)
            if gap <= tol * objective:  # the bounds are near enough to need no projection
                return Certificate(objective, gap, gap, objective, order)
        if len(flat):
            gradient = gradient.copy()
            gradient[flat] -= penalty.along_rays(gradient[flat], flat, x[flat])
        gap, order = penalty.gap(blocks, x, gradient, self.loss_gap)
        rough = Certificate(objective, gap, gap, objective, order)
        if not (len(penalty.flat) and math.isfinite(objective + gap)):
            return rough
        if self._flat is None or self._flat.penalty is not penalty:
            self._flat = Unpenalised(penalty, self.search_iterations)
        return self._flat.certify(self, rough, tol)

    def x_of(self, start: Solution) -> Floats:
        x, order = np.atleast_2d(start.coef).T, self.model.features.order
        return x if order is None else x[order]

    def coefficients(self, x: Floats) -> Floats:
        """A copy of x, one row a task, in the caller's order."""
        coef, order = x.T.copy(), self.model.features.order
        if order is not None:
            coef[:, order] = x.T
        return coef

    def start_at(self, x: Floats | None) -> None:
        iterate, penalty = self.iterate, self.iterate.penalty
        if x is not None or penalty.bounded or not penalty.compiled:
            iterate.restart_at(penalty.clip(iterate.x if x is None else x))

    def obstacle(self) -> Obstacle:
        return parallel_features(self.design, self.model.features.order)
