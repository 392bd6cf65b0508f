"""Ridge on a tall dense X, for all targets from a Gram matrix in single precision.

That takes half the time of one in double precision, and a few passes over X win back the digits.
The matrix only steers: each gap is the squared gradient on X, over 2α.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.hessian import sum_error
from .._data.normal_equations import Rows
from .._data.pivoting import factor_in_place, solve_factored
from .._models.model import Family
from .._models.penalties.base import L2
from .._paper.options import Options
from .._solution import Batch
from .._typing import Floats
from .refinement import Residuals, suits_single


def solve_by_refinement(family: Family, options: Options, threads: int) -> Batch | None:
    """None where it cannot give the digits that double precision would."""
    if family.features.weights is not None or np.ptp(family.strengths):
        return None
    rows = Rows(family.features, family.targets, threads)
    alpha = float(family.strengths[0] * family.penalty.table[0, L2])
    with np.errstate(all="ignore"):
        if not suits_single(rows.table.X.dense(), rows.shifts, alpha):
            return None
        if not (refinement := _Refinement(rows, alpha)).solve():
            return None
        batch = refinement.batch(family.unit, min(options.tol, prices.GRAM_TOL))
    return batch if batch.converged.all() else None


class _Refinement:
    """x has a column a target, and a last row of intercepts if there are any."""

    def __init__(self, rows: Rows, alpha: float) -> None:
        self.rows, self.table, self.alpha = rows, rows.table, alpha
        self.x = np.zeros((self.table.width, len(rows.targets)))
        self.residuals = np.subtract(rows.levels[:, None], rows.targets, order="C")
        self.gradient = self.table.correlate(self.residuals)
        self.target_lengths = np.linalg.norm(self.residuals, axis=1)
        self.target_means = -self.residuals.mean(axis=1) * rows.intercept
        self.null_losses = _half_squares(self.residuals + self.target_means[:, None])
        self.matrix = self.table.gram(None, None, np.float32)
        self.norms = self.matrix.diagonal().astype(float)
        self.sums = self.matrix[-1, : rows.count].astype(float) * rows.intercept

    def solve(self) -> bool:
        """Return whether it has all digits. The factor takes the matrix's place."""
        table, residuals, factor = self.table, self.residuals, self.matrix.T
        l2 = np.append(np.full(self.rows.count, self.alpha), [0.0] * self.rows.intercept)
        self.matrix.ravel()[:: len(factor) + 1] += l2
        if not (np.isfinite(self.norms).all() and factor_in_place(factor, table.lanes)):
            return False
        progress = Residuals(self.gradient)
        while progress.falling:
            move = np.negative(solve_factored(factor, self.gradient), dtype=float, order="C")
            self.x += move
            slopes = table.products(move, residuals, None, residuals)[1]
            self.gradient = slopes + l2[:, None] * self.x
            progress.note(self.gradient)
        return progress.have_all_digits

    def gaps(self) -> Floats:
        """The best intercept gains `level`² / 2, and moves each other gradient by at most `level`
        times its column's length. Those lengths are doubled, since they are rough."""
        count, n_rows, lengths = self.rows.count, self.table.n_rows, 2 * np.sqrt(self.norms)
        noise = sum_error(n_rows) * (self.target_lengths + lengths @ np.abs(self.x))
        level = noise + np.abs(self.gradient[count:]).sum(axis=0) / n_rows**0.5
        pull = np.linalg.norm(self.gradient[:count], axis=0)
        pull += (noise + level) * np.linalg.norm(lengths[:count])
        loss_error = noise * np.linalg.norm(self.residuals, axis=1)
        return (pull**2 / self.alpha + level**2) / 2 + loss_error

    def batch(self, unit: float, tol: float) -> Batch:
        rows, coefs = self.rows, self.x[: self.rows.count].T.copy()
        intercepts = rows.levels + self.x[rows.count :].sum(axis=0) - coefs @ rows.shifts
        objectives = unit * (_half_squares(self.residuals) + self.alpha * _half_squares(coefs))
        gaps, null = unit * self.gaps(), np.maximum(unit * self.null_losses, objectives)
        zeros = np.broadcast_to(0.0, coefs.shape)
        began = zeros, rows.levels + self.target_means, null, null - objectives + gaps
        ends = coefs, intercepts, objectives, gaps, np.ones(len(coefs), np.int64)
        v = np.maximum(self.norms[: rows.count] - self.sums**2 / self.table.n_rows, 0.0)
        return Batch(*ends, gaps <= tol * objectives, v, began)


def _half_squares(rows: Floats) -> Floats:
    return np.einsum("kj,kj->k", rows, rows) / 2
