"""A long step on many dual variables at once, found in the space of a few features.

With far more samples than features, F is flat in most directions, and coordinate steps
creep along them. A proximal-point step, ``min F(x) + Σ vᵢ(xᵢ - xᵢ⁰)² / 2`` with v far below L,
crosses them. Given w = Ax it separates into the usual proxes, so it is solved for w, by
Newton's method on a piecewise quadratic of as many variables as there are features.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dposv

from ... import _prices as prices
from ..._data.gram import outer_products
from ..._models.iterate import Iterate
from ..._typing import Floats, Indices, Mask
from .base import Shortcut, Task

MOST_NEWTON_STEPS = 30


def has_few_features(task: Task) -> bool:
    design = task.iterate.design
    few = design.n_rows < min(prices.ROW_SPACE_ROWS, len(task.blocks))
    plain = task.iterate.penalty.prox.scalar and design.means is None
    return task.iterate.dual and plain and few


class _Responses:
    """The proxes' answers to a gradient: `point`, shrunk by any L1 part, then clipped."""

    def __init__(self, iterate: Iterate, blocks: Indices, length: float) -> None:
        l1, l2, linear, lower, upper = iterate.penalty.terms(blocks)
        self.lower, self.upper = lower.copy(), upper.copy()
        self.start = iterate.x[blocks, 0]
        self.gains = 1 / (np.maximum(iterate.design.norms[blocks], 1e-100) / length + l2)
        pull = iterate.gradient(blocks)[:, 0] + linear + l2 * self.start
        self.point = self.start - self.gains * pull
        self.thresholds = self.gains * l1 if iterate.penalty.sparse else None

    def clip(self, point: Floats) -> Floats:
        if self.thresholds is not None:
            point = point - np.minimum(np.maximum(point, -self.thresholds), self.thresholds)
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def are_free(self, x: Floats) -> Mask:
        inside = (self.lower < x) & (x < self.upper)
        return x == self.point if self.thresholds is None else inside & (x != 0)

    def search(self, x: Floats, rates: Floats, slope: float, curvature: float) -> float:
        """Move the gradient at `rates` to about where the derivative vanishes. That is
        piecewise linear and rising, so false position finds it. Return the step's length."""
        speeds, offset = self.gains * rates, slope + float(rates @ x)
        length, (low, at_low), (high, at_high) = 1.0, (0.0, slope), (1.0, 0.0)
        for trial in range(12):
            at = (
                offset + length * curvature - float(rates @ self.clip(self.point - length * speeds))
            )
            if abs(at) <= -0.1 * slope or (at < 0 and not trial) or not slope < 0:
                break
            if at > 0:
                high, at_high, at_low = length, at, at_low / 2 if trial else at_low
            else:
                low, at_low, at_high = length, at, at_high / 2
            length = low + (high - low) * at_low / (at_low - at_high)
        self.point -= length * speeds
        return length


class RowSpaceStep(Shortcut):
    length = 30.0  # L / v; it grows while the steps come easily
    tried = False

    def applies(self, task: Task) -> bool:
        return task.descent.slow and has_few_features(task)

    def cost(self, task: Task) -> float:
        """Of all the steps to come, so the first waits until the passes have cost as much."""
        design = task.iterate.design
        whole = prices.row_space_cost(design.n_rows, len(task.blocks), design.dense)
        return -math.inf if self.tried or whole <= task.descent.spent else math.inf

    def advance(self, task: Task) -> None:
        iterate, blocks, design = task.iterate, task.blocks, task.iterate.design
        rows, factors = design.n_rows, design.factors[blocks]
        responses = _Responses(iterate, blocks, self.length)
        x, gains, self.tried = responses.start, responses.gains, True
        # w - Ax, with the constant feature last. It is zero at the solution.
        mismatch = np.zeros((1, rows + factors.shape[1]))
        was_free, hessian = np.zeros(len(blocks), bool), np.eye(mismatch.size)
        for count in range(MOST_NEWTON_STEPS):
            new = responses.clip(responses.point)
            change, x, moved = x - new, new, new - responses.start
            design.accumulate(blocks, change[:, None], mismatch[:, :rows], weighted=False)
            mismatch[0, rows:] += change @ factors
            # Below this, the step lowers F by at least half of what an exact one promises.
            if np.vdot(mismatch, mismatch) <= 0.5 * (moved @ (moved / gains)):
                iterate.move_to(blocks, x[:, None])
                self.length = min(1e12, self.length * (4 if count <= 6 else 1.5))
                return
            is_free = responses.are_free(x)
            turned = np.flatnonzero(is_free != was_free)
            signed, was_free = np.where(is_free[turned], gains[turned], -gains[turned]), is_free
            hessian[:rows, :rows] += outer_products(design, blocks[turned], signed)
            if factors.size:
                weighted = factors[turned] * signed[:, None]
                design.accumulate(blocks[turned], weighted, hessian[rows:, :rows], weighted=False)
                hessian[rows, rows] += np.vdot(weighted, factors[turned])
            _, direction, failed = dposv(hessian, -mismatch[0], lower=True)
            task.descent.spent += prices.row_space_step_cost(rows) + design.pass_cost(blocks)
            if failed:
                break
            rates = design.correlate(direction[None, :rows], blocks)[:, 0]
            rates += np.dot(factors, direction[rows:])
            slope, curvature = direction @ mismatch[0], direction @ direction
            mismatch += responses.search(x, rates, slope, curvature) * direction
        self.length = max(1.0, self.length / 4)
