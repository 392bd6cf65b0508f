"""Dense Cholesky factors, and the directions that their small pivots leave in doubt."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrsv, strsv
from scipy.linalg.lapack import dpotrs, dpstrf, spotrs

from .. import _prices as prices
from .._core.dense_cholesky import factorise
from .._threads import team_for
from .._typing import Floats, Indices
from .hessian import Hessian

LEAST_PIVOT = 1e-8  # at unit diagonal; a smaller one has lost half of its digits
TRACE = 1e-10  # of a null direction, up to which a column is left out of it
Solve = Callable[[Floats], Floats]  # multiplies by an inverse


def factor_in_place(matrix: Floats, most_lanes: int) -> bool:
    """Of the lower triangle, in Fortran order. Return whether it has a factor."""
    lanes = max(1, min(most_lanes, len(matrix) // prices.FACTOR_LANE))
    return factorise(matrix, lanes, team_for(lanes))


def solve_factored(factor: Floats, right: Floats) -> Floats:
    """With a lower Cholesky factor in Fortran order, and in its precision. LAPACK packs the
    factor even for one right side, which costs several times the solve."""
    single = factor.dtype == np.float32
    if right.size > len(factor) or len(factor) < prices.PACKED_FACTOR:
        return (spotrs if single else dpotrs)(factor, right, lower=True)[0]
    trsv = strsv if single else dtrsv
    half = trsv(factor, right.ravel(), lower=True)
    return trsv(factor, half, lower=True, trans=1, overwrite_x=True).reshape(right.shape)


def _cholesky(upper: Floats, least: float) -> tuple[Indices, Indices, Floats, Floats]:
    """Pivot down to `least`. Return the columns kept and the rest, and their rows of the factor."""
    any_kept = upper.diagonal().max() > least  # LAPACK takes the first pivot however small
    factor, pivots, rank, _ = dpstrf(upper.T, least, lower=True, overwrite_a=True)
    rank *= any_kept
    kept, rest = np.split(pivots - 1, [rank])
    return kept, rest, np.asfortranarray(factor[:rank, :rank]), factor[rank:, :rank]


def pivot(scaled: Floats, scale: Floats) -> tuple[Solve, Floats]:
    """Return a solver on the columns with large pivots, and what the others add to those."""
    kept, rest, triangle, below = _cholesky(scaled, LEAST_PIVOT)
    scales, doubtful = scale[kept, None], np.zeros((len(scale), len(rest)))
    doubtful[rest, np.arange(len(rest))] = np.where(scale > 0, scale, 1.0)[rest]
    if len(kept) and len(rest):
        doubtful[kept] = -scales * solve_triangular(triangle, below.T, trans="T", lower=True)

    def solve(gradients: Floats) -> Floats:
        steps = np.zeros(gradients.shape)
        if len(kept):
            steps[kept] = scales * solve_factored(triangle, scales * gradients[kept])
        return steps

    return solve, doubtful


class Pivoted:
    """The matrix serves the columns with large pivots. What the others add to those is
    `doubtful`, and is measured against the data: it is either whitened into `root`, or `null`."""

    def __init__(self, hessian: Hessian, l2: Floats, solve_kept: Solve, doubtful: Floats) -> None:
        self.hessian, self.l2, self.solve_kept = hessian, l2[:, None], solve_kept
        self.root = np.zeros((hessian.size, 0))
        self.null = self._sift(doubtful)

    def solve(self, gradients: Floats) -> Floats:
        return self.root @ (self.root.T @ gradients) + self.solve_kept(gradients)

    def _in_noise_units(self, directions: Floats) -> Floats:
        return directions / np.linalg.norm(self.hessian.noise[:, None] * directions, axis=0)

    def _measure(self, directions: Floats) -> tuple[Floats, Floats]:
        """Make `directions` conjugate to all that is solved. Return them and their Hessian."""
        used = self.hessian.diagonal @ (directions != 0) > 0  # empty columns need no product
        for _ in range(2):
            products = self.l2 * directions
            if used.any():
                products[:, used] += self.hessian.times_each(directions[:, used])
            directions = directions - self.solve(products)
        return directions, directions.T @ products

    def _sift(self, doubtful: Floats) -> Floats:
        random = np.random.default_rng(0)
        while count := doubtful.shape[1]:
            doubtful = self._in_noise_units(doubtful)
            # Usually all are null, as in one-hot data, and one random mixture shows that.
            # Like shares would be little more than a shift of all classes, which is always null.
            shares = random.uniform(1, 4, (count, 1)) * random.choice([-1, 1], (count, 1))
            if self._measure(doubtful @ shares)[1].item() <= count:
                break
            doubtful, squares = self._measure(doubtful)
            if not (top := squares.diagonal().max()) > 1:
                break
            kept, rest, triangle, below = _cholesky(squares, max(LEAST_PIVOT * top, top**0.5))
            white = solve_triangular(triangle, doubtful[:, kept].T, lower=True).T
            self.root, doubtful = np.hstack([self.root, white]), doubtful[:, rest] - white @ below.T
        # A trace of a short column is rounding error, but would count for much in the norm.
        # To shorten its coefficient, those of the long ones would grow until they lost all digits.
        shares = np.abs(doubtful) * self.hessian.noise[:, None]
        return doubtful * (shares > TRACE * shares.max(axis=0))
