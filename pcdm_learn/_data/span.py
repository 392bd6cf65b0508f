"""The samples of a wide X, in an orthonormal basis of the space that they span."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from .._typing import Floats
from .data import Data
from .table import Table


class Span:
    """A = LQ, for the table A without its ones. The pivoted Cholesky factor of AAᵀ gives the
    `coordinates` L, and the basis Q is never formed. Directions that rounding hides in AAᵀ are
    lost."""

    def __init__(self, table: Table) -> None:
        factor, order, rank, _ = dpstrf(table.kernel().T, lower=False, overwrite_a=True)
        rank = max(rank, 1)
        factor, self.pivots = np.tril(factor.T[:, :rank]), order[:rank] - 1
        factor[0, 0] = factor[0, 0] or 1e-150  # a table of zeros
        self.triangle = factor[:rank]
        self.coordinates = Data(factor[np.argsort(order)], table.X.threads)

    def reduce(self, table: Table, coef: Floats) -> Floats:
        """Q times the coefficients, which have a column a task."""
        padded = np.vstack([coef, np.zeros((table.width - len(coef), coef.shape[1]))])
        return self._solve(table.times(padded).T[self.pivots], "N")

    def expand(self, table: Table, coef: Floats) -> Floats:
        """Qᵀ times reduced ones."""
        shares = np.zeros((coef.shape[1], table.n_rows))
        shares[:, self.pivots] = self._solve(coef, "T").T
        return table.correlate(shares)[: table.X.shape[1]]

    def _solve(self, right: Floats, trans: str) -> Floats:
        return solve_triangular(self.triangle, right, trans, lower=True, check_finite=False)
