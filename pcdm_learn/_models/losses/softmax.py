"""The logistic loss of several classes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core import losses as core
from ..._core.entropy_prox import SimplexProx
from ..._data.design import Design, inner
from ..._typing import Floats, Indices
from ..margin_hessian import MarginHessian, SoftmaxBend, SoftmaxHessian
from ..penalties.base import BlockPenalty
from .base import SmoothLoss
from .logistic import Entropy, LogisticLoss


class SoftmaxLoss(SmoothLoss):
    """``log Σ exp(z) - z[y]`` for class numbers y, with a task a class."""

    curvature, core_loss, has_dual = 0.5, core.SoftmaxLoss, True

    def __init__(self, codes: Indices, n_classes: int, weights: Floats | None) -> None:
        super().__init__(codes.astype(float), weights)
        self.n_tasks, self.codes = n_classes, codes
        self.own = codes, np.arange(len(codes))

    def on(self, rows: Indices) -> SoftmaxLoss:
        return SoftmaxLoss(self.codes[rows], self.n_tasks, self.weights[rows])

    def probabilities(self, margins: Floats) -> Floats:
        odds = np.exp(margins - margins.max(axis=0))
        return odds / odds.sum(axis=0)

    def row_value(self, margins: Floats, y: Floats) -> Floats:
        relative = margins - margins.max(axis=0)
        odds = np.exp(relative)
        own, odds[self.own] = np.expm1(relative[self.own]), 0.0
        return np.log1p(odds.sum(axis=0) + own) - relative[self.own]

    def row_slope(self, margins: Floats, y: Floats) -> Floats:
        slopes = self.probabilities(margins)
        slopes[self.own] = 0.0
        slopes[self.own] = -slopes.sum(axis=0)  # p - 1, without its cancellation
        return slopes

    def row_curvature(self, margins: Floats, y: Floats) -> Floats:
        probabilities = self.probabilities(margins)
        return probabilities * (1 - probabilities)

    exact_curvatures = LogisticLoss.exact_curvatures  # type: ignore[assignment]

    def bend(self, margins: Floats) -> Callable[[Floats], Floats]:
        return SoftmaxBend(self.probabilities(margins), self.weights)

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        shares = np.maximum(slope, 0.0)
        lost, shares[self.own] = np.maximum(slope[self.own], -1 + 1e-16), 0.0
        others = core.xlogx(shares.ravel()).reshape(shares.shape).sum(axis=0)
        return others + (1 + lost) * np.log1p(lost)

    def slope_limits(self, y: Floats) -> tuple[Floats, Floats]:
        lower = -1.0 * (np.arange(self.n_tasks)[:, None] == y)
        return lower, lower + 1

    def pinned(self, slopes: Floats, reached: Floats) -> Floats | None:
        pinned = super().pinned(slopes, reached)
        if pinned is not None:
            pinned = np.where(pinned == 0, 0.0, slopes)
            pinned[self.own] = 0.0
            pinned[self.own] = -pinned.sum(axis=0)
        return pinned

    def hessian(
        self, design: Design, columns: Indices, intercept: bool, margins: Floats, slopes: Floats
    ) -> MarginHessian:
        probabilities = self.unweighted(slopes).copy()
        probabilities[self.own] = np.maximum(1 + probabilities[self.own], 0.0)
        return SoftmaxHessian(design, columns, intercept, probabilities, self.weights)

    def separates(self, margins: Floats, partly: bool) -> bool:
        margins, codes = margins[:, self.weights > 0], self.codes[self.weights > 0]
        leads = margins[codes, np.arange(len(codes))] - margins
        if (np.count_nonzero(leads > 0, axis=0) == self.n_tasks - 1).all():
            return True
        for k in range(self.n_tasks if partly else 0):
            leads = margins[k] - margins
            least = leads[:, codes == k].min(axis=1, initial=np.inf)
            if (least > leads[:, codes != k].max(axis=1, initial=-np.inf)).any():
                return True
        return False

    def balance(self, slopes: Floats) -> Floats:
        # Probability flows from each class to the others. The scales that balance the flows
        # are their stationary distribution, found by elimination without a subtraction.
        count = self.n_tasks
        flows = np.array([np.bincount(self.codes, row, count) for row in slopes]).T
        flows = np.maximum(flows, 1e-30 * np.abs(flows).max() + 1e-300)
        for k in range(count - 1, 0, -1):
            flows[:k, k] /= flows[k, :k].sum()
            flows[:k, :k] += np.outer(flows[:k, k], flows[k, :k])
        scales = np.ones(count)
        for k in range(1, count):
            scales[k] = scales[:k] @ flows[:k, k]
        return slopes * (scales / scales.max())[self.codes]

    def constant(self) -> Floats:
        logs = np.log(np.bincount(self.codes, self.weights, self.n_tasks))
        return logs - logs.mean()

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        penalty = Entropy(self, alpha)
        penalty.prox = SimplexProx(penalty.table, self.n_tasks, self.weights / alpha, self.codes)
        penalty.prox_cost = 3.0
        return penalty


class SoftmaxModel:
    """The change of a softmax loss to the second order, in the moves of its margins."""

    typical_curvature = 1.0  # its bound for each row is in the weights of the ESO's design

    def __init__(
        self, loss: SoftmaxLoss, margins: Floats, slopes: Floats, floor: float = 0.0
    ) -> None:
        """Its vectors are interleaved, since a move of one class changes the slopes of all. It
        bends as if a share `floor` of each row's probability had moved to its own class."""
        self.loss, self.n_tasks, self.first_slopes = loss, loss.n_tasks, slopes.copy("F")
        self.probabilities = np.multiply(loss.probabilities(margins), 1 - floor, order="F")
        self.probabilities[loss.own] += floor
        self.rows = SoftmaxBend(self.probabilities, loss.weights)

    def class_curvatures(self) -> Floats:
        """A diagonal that bounds each row's Hessian, which twice its own diagonal dominates."""
        shares = np.ascontiguousarray(self.probabilities)
        return 2 * self.loss.weights * shares * (1 + 1e-15 - shares)

    def value(self, moves: Floats, slopes: Floats) -> float:
        return (inner(self.first_slopes, moves) + inner(slopes, moves)) / 2

    def slopes(self, moves: Floats) -> Floats:
        return np.add(self.first_slopes, self.rows(moves), order="F")

    def bend(self, moves: Floats) -> Callable[[Floats], Floats]:
        return self.rows

    def in_core(self, slopes: Floats, moves: Floats) -> core.Loss:
        rows = self.loss.targets, self.loss.weights, self.probabilities.T
        return core.SoftmaxModel(slopes.T, moves.T, *rows)
