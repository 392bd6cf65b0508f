"""What the regressors share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._data.checks import check_targets
from .._docstrings import documented
from .._solution import Solution
from .._typing import Floats, MatrixLike
from .base import PCDMEstimator
from .sparsity import SparseCoef


class PCDMRegressor(RegressorMixin, PCDMEstimator):
    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Floats:
        return check_targets(y, n_samples)

    def _warm_starts(self, n_targets: int, n_features: int) -> list[Solution | None]:
        rows = self._warm_rows("coef_", (n_targets, n_features))
        return [None if row is None else Solution(row, 0.0) for row in rows]

    def _attributes(self, solutions: Sequence[Solution], y: Floats) -> dict[str, Any]:
        # As in Lasso and Ridge, a y of one column gives a flat coef_.
        coef = np.array([solution.coef for solution in solutions])
        intercept = np.array([solution.intercept for solution in solutions])
        return {
            "coef_": coef[0] if len(coef) == 1 else coef,
            "intercept_": float(intercept[0]) if y.ndim == 1 else intercept,
        }

    @documented
    def predict(self, X: MatrixLike) -> Floats:
        """Predict with the linear model.

        %(X)s

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        return self._scores(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class SparseRegressor(PCDMRegressor):
    sparse_coef_ = SparseCoef()


def target_rows(y: Floats) -> Floats:
    return y.reshape(len(y), -1).T
