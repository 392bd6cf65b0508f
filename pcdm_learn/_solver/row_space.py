"""A long step on many dual variables at once, found in the space of a few features.

With far more samples than features, F is flat in most directions, and coordinate steps
creep along them. A proximal-point step, ``min F(x) + Σ vᵢ(xᵢ - xᵢ⁰)² / 2`` with v far below L,
crosses them. Given w = Ax it separates into the usual proxes, so it is solved for w, by
Newton's method on a piecewise quadratic of as many variables as there are features.
"""

from __future__ import annotations
import os
import numpy as np
from scipy.linalg.lapack import dposv

from .._data.design import FLOP_COST
from .._typing import Floats, Indices
from .iterate import Iterate

P = lambda k, d: float(os.environ.get(k, d))
MOST_ROWS = 2000
NEWTON_STEPS = 25
PYTHON_COST = 150_000


class RowSpace:
    def __init__(self) -> None:
        self.length = P("S0", 10)  # L / v

    @staticmethod
    def applies_to(iterate: Iterate, n_blocks: int) -> bool:
        design = iterate.design
        return iterate.dual and design.means is None and design.n_rows < min(MOST_ROWS, n_blocks)

    @staticmethod
    def cost(iterate: Iterate, pass_cost: float, n_blocks: int) -> float:
        """Of one Newton step."""
        rows = iterate.design.n_rows
        length = pass_cost / n_blocks
        outer = 0.3 * n_blocks * (rows**2 * FLOP_COST if iterate.design.dense else length**2 / 4)
        return PYTHON_COST + pass_cost + 25 * n_blocks + outer + rows**2 * (3 + FLOP_COST * rows / 3)

    def step(self, iterate: Iterate, blocks: Indices) -> int:
        """Return the number of Newton steps that it took."""
        design, rows = iterate.design, iterate.design.n_rows
        _, l2, linear, lower, upper = np.ascontiguousarray(iterate.penalty.terms(blocks))
        start, factors = iterate.x[blocks, 0], design.factors[blocks]
        reach = 1 / (np.maximum(design.norms[blocks], 1e-100) / self.length + l2)
        pull = iterate.gradient(blocks)[:, 0] + linear + l2 * start
        free_point, x = start - reach * pull, start
        # w - Ax, with the constant feature last. It is zero at the solution.
        mismatch = np.zeros((1, rows + factors.shape[1]))
        was_free, curvature = np.zeros(len(blocks), bool), np.eye(mismatch.size)
        for count in range(NEWTON_STEPS + 1):
            new = np.minimum(np.maximum(free_point, lower), upper)
            change, x = x - new, new
            design.accumulate(blocks, change[:, None], mismatch[:, :rows], weighted=False)
            mismatch[0, rows:] += change @ factors
            moved = x - start
            gain = (moved @ (moved / reach))
            if np.vdot(mismatch, mismatch) <= P("TOLN", 0.5) * gain:
                break
            is_free = x == free_point
            turned = np.flatnonzero(is_free != was_free)
            signed, was_free = np.where(is_free[turned], reach[turned], -reach[turned]), is_free
            curvature[:rows, :rows] += design.outer_products(blocks[turned], signed)
            if factors.size:
                weighted = factors[turned] * signed[:, None]
                design.accumulate(blocks[turned], weighted, curvature[rows:, :rows], weighted=False)
                curvature[rows, rows] += np.vdot(weighted, factors[turned])
            _, direction, failed = dposv(curvature.T, -mismatch[0])
            if failed or count == NEWTON_STEPS:
                self.length /= 4
                if P("TRACE",0): print("   FAILED")
                return count
            slopes = design.correlate(direction[None, :rows], blocks)[:, 0] + factors @ direction[rows:]
            t = _line_minimum(direction @ mismatch[0], direction @ direction, slopes, reach * slopes, free_point, x, lower, upper)
            mismatch += t * direction
            free_point = free_point - t * reach * slopes
        iterate.move_to(blocks, x[:, None])
        if P("TRACE",0): print("   rowspace", len(blocks), self.length, count)
        self.length = min(1e9, self.length * (P("SG", 4) if count <= P("SC", 6) else 1.5))
        return count


def _line_minimum(slope: float, curvature: float, slopes, speeds, free_point, x, lower, upper) -> float:
    """The root, roughly, of an increasing piecewise linear derivative, by false position."""
    offset = slope + slopes @ x

    def derivative(t: float) -> float:
        return offset + t * curvature - slopes @ np.minimum(np.maximum(free_point - t * speeds, lower), upper)

    low, at_low, high, at_high = 0.0, slope, 1.0, derivative(1.0)
    t, at = high, at_high
    if at_high <= 0: return 1.0
    for _ in range(12):
        if abs(at) <= -0.1 * slope:
            break
        t = low + (high - low) * at_low / (at_low - at_high)
        at = derivative(t)
        if at > 0:
            high, at_high, at_low = t, at, at_low / 2
        else:
            low, at_low, at_high = t, at, at_high / 2
    return t
