"""A long step on many dual variables at once, found in the space of a few features.

With far more samples than features, F is flat in most directions, and coordinate steps
creep along them. A proximal-point step, ``min F(x) + Σ vᵢ(xᵢ - xᵢ⁰)² / 2`` with v far below L,
crosses them. Given w = Ax it separates into the usual proxes, so it is solved for w, by
Newton's method on a piecewise quadratic of as many variables as there are features.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from .._data.design import FLOP_COST
from .._typing import Floats, Indices
from .iterate import Iterate

MOST_ROWS = 2000
MOST_NEWTON_STEPS = 30
FACTORISATIONS = 40  # what a whole fit by these steps takes


class _Responses:
    """The proxes' answers to a gradient: `point`, clipped to the bounds."""

    def __init__(self, iterate: Iterate, blocks: Indices, length: float) -> None:
        _, l2, linear, lower, upper = iterate.penalty.terms(blocks)
        self.lower, self.upper = lower.copy(), upper.copy()
        self.start = iterate.x[blocks, 0]
        self.reach = 1 / (np.maximum(iterate.design.norms[blocks], 1e-100) / length + l2)
        pull = iterate.gradient(blocks)[:, 0] + linear + l2 * self.start
        self.point = self.start - self.reach * pull

    def clip(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def search(self, x: Floats, rates: Floats, slope: float, curvature: float) -> float:
        """Move the gradient at `rates` to about where the derivative vanishes. That is
        piecewise linear and rising, so false position finds it. Return the step's length."""
        speeds, offset = self.reach * rates, slope + float(rates @ x)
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


class RowSpace:
    def __init__(self) -> None:
        self.length = 30.0  # L / v; it grows while the steps come easily
        self.tried = False

    @staticmethod
    def applies_to(iterate: Iterate, n_blocks: int) -> bool:
        design = iterate.design
        return iterate.dual and design.means is None and design.n_rows < min(MOST_ROWS, n_blocks)

    @staticmethod
    def price(iterate: Iterate, blocks: Indices) -> float:
        """What to spend on passes before turning to these steps."""
        design, rows = iterate.design, iterate.design.n_rows
        outer_products = FLOP_COST * rows**2 * len(blocks) if design.dense else 0.0
        factorisation = rows**2 * (8 + FLOP_COST * rows / 3)
        return 2 * outer_products + FACTORISATIONS * factorisation

    def step(self, iterate: Iterate, blocks: Indices) -> None:
        design = iterate.design
        rows, factors = design.n_rows, design.factors[blocks]
        responses = _Responses(iterate, blocks, self.length)
        x, reach, self.tried = responses.start, responses.reach, True
        # w - Ax, with the constant feature last. It is zero at the solution.
        mismatch = np.zeros((1, rows + factors.shape[1]))
        was_free, hessian = np.zeros(len(blocks), bool), np.eye(mismatch.size)
        for count in range(MOST_NEWTON_STEPS):
            new = responses.clip(responses.point)
            change, x, moved = x - new, new, new - responses.start
            design.accumulate(blocks, change[:, None], mismatch[:, :rows], weighted=False)
            mismatch[0, rows:] += change @ factors
            # Below this, the step lowers F by at least half of what an exact one promises.
            if np.vdot(mismatch, mismatch) <= 0.5 * (moved @ (moved / reach)):
                iterate.move_to(blocks, x[:, None])
                self.length = min(1e12, self.length * (4 if count <= 6 else 1.5))
                return
            is_free = x == responses.point
            turned = np.flatnonzero(is_free != was_free)
            signed, was_free = np.where(is_free[turned], reach[turned], -reach[turned]), is_free
            hessian[:rows, :rows] += design.outer_products(blocks[turned], signed)
            if factors.size:
                weighted = factors[turned] * signed[:, None]
                design.accumulate(blocks[turned], weighted, hessian[rows:, :rows], weighted=False)
                hessian[rows, rows] += np.vdot(weighted, factors[turned])
            _, direction, failed = dposv(hessian, -mismatch[0], lower=True)
            if failed:
                break
            rates = design.correlate(direction[None, :rows], blocks)[:, 0]
            rates += np.dot(factors, direction[rows:])
            slope, curvature = direction @ mismatch[0], direction @ direction
            mismatch += responses.search(x, rates, slope, curvature) * direction
        self.length = max(1.0, self.length / 4)
