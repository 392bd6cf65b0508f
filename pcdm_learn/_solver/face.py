"""An exact solve on the coordinates that the steps have left free.

Coordinate descent finds which coordinates are at rest long before it settles the others,
if they are ill-conditioned. On the free ones F is a quadratic, which one block step with
the Gram matrix as its norm minimises.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._core.face import descend
from .._data.design import FLOP_COST
from .._typing import Floats, Indices
from .iterate import Iterate

LARGEST_FACE = 4000
PYTHON_COST = 200_000
DROP_COST = 1.2  # times the squared size


def smooth_piece(iterate: Iterate, coordinates: Indices) -> tuple[Floats, Floats]:
    """The interval around each coordinate on which the penalty has no kink."""
    l1, _, _, lower, upper = iterate.penalty.terms(coordinates)
    if not iterate.penalty.sparse:
        return lower, upper
    x, kinked = iterate.x.ravel()[coordinates], l1 > 0
    lower = np.where(kinked & (x >= 0), np.maximum(lower, 0), lower)
    return lower, np.where(kinked & (x <= 0), np.minimum(upper, 0), upper)


def damp(hessian: Floats, added: Floats) -> None:
    """Add to the diagonal, and a trace more. That makes a singular face solvable: its flat
    directions then run into bounds."""
    diagonal = np.einsum("ii->i", hessian)
    diagonal += added + 1e-10 * (diagonal + added) + 1e-150


class Face:
    def __init__(self, iterate: Iterate, blocks: Indices) -> None:
        self.iterate = iterate
        columns = iterate.blocks.columns(blocks)
        lower, upper = smooth_piece(iterate, columns)
        x = iterate.x[columns, 0]
        self.free = columns[(lower < x) & (x < upper)]

    @staticmethod
    def least_cost(size: int) -> float:
        return PYTHON_COST + FLOP_COST * size**3 / 3

    def cost(self) -> float:
        design, size = self.iterate.design, len(self.free)
        if not 0 < size <= LARGEST_FACE:
            return np.inf
        # Without an L2 part, no more coordinates stay free than the matrix has rows.
        drops = 0 if self.iterate.penalty.has_l2 else max(0, size - design.n_rows)
        solves = size**2 * DROP_COST * (2 + drops / 2)
        return self.least_cost(size) + design.gram_cost(self.free) + solves

    def solve(self, allowance: float) -> float:
        """Descend, dropping coordinates while `allowance` lasts. Return what the drops cost."""
        iterate, free, size = self.iterate, self.free, len(self.free)
        l1, l2, linear, _, _ = iterate.penalty.terms(free)
        x, (lower, upper) = iterate.x[free, 0], smooth_piece(iterate, free)
        gradient = iterate.gradient(free)[:, 0] + l1 * np.sign(x) + l2 * x + linear
        hessian = iterate.design.gram(free)
        damp(hessian, l2)
        factor, failed = dpotrf(hessian.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return 0.0
        drop_cost = DROP_COST * size**2
        most_drops = int(min(size, 1 + 3 * allowance / drop_cost))
        below, above = lower - x, upper - x
        step, drops = descend(factor, gradient, below, above, most_drops)
        if np.isfinite(step).all():
            new = np.where(step <= below, lower, np.where(step >= above, upper, x + step))
            iterate.move_to(free, new[:, None])
        return drops * drop_cost / 2
