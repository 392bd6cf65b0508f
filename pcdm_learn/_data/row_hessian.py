"""The whole Hessian of least squares, for a fit that knows it by products alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy

from .. import _prices as prices
from .._typing import Floats
from .features import Features
from .hessian import GramHessian
from .pivoting import Solve
from .table import Table


class RowHessian(GramHessian):
    """A product reads each sparse row once, where one by columns takes two passes."""

    precondition: Solve | None = None  # if a better one than the diagonal is known

    def __init__(self, features: Features) -> None:
        super().__init__(design := features.primal(), design.all)
        self.features, self.constant = features, np.flatnonzero(self.diagonal == 0)

    @cached_property
    def _bend(self) -> Solve | None:
        """None where the rows would be a copy, or a mean that they keep would cost digits."""
        features, X, weights = self.features, self.features.X, self.design.weights
        far = (self.offsets**2 > prices.ROWS_OFF_CENTRE * self.diagonal) & (self.diagonal > 0)
        if not X.sparse or X.by_features or features.order is not None or far.any():
            return None
        table = Table(X, features.intercept, None, X.threads)
        weights = np.ones(self.n_rows) if weights is None else weights
        return table.bend(weights, np.zeros(table.width))

    def times(self, vector: Floats) -> Floats:
        if self._bend is None:
            return super().times(vector)
        if (means := self.design.means) is None:
            return self._bend(vector)
        moves = np.append(vector, 0.0)
        moves[self.constant] = 0.0
        moves[-1] = -(means @ moves[:-1])
        product = self._bend(moves)
        product = daxpy(means, product[:-1], a=-product[-1])
        product[self.constant] = 0.0
        return product

    def preconditioner(self) -> Solve:
        return self.precondition or super().preconditioner()
