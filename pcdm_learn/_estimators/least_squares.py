"""Least squares and ridge regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.checks import check_weights
from .._data.data import Data
from .._docstrings import documented
from .._problems.ridge import LeastSquares
from .._solver.fit import EngineFor, Pose, Posed
from .._solver.options import Options
from .._typing import Floats
from .._validation import check_flag, check_number
from .regressor import PCDMRegressor, target_rows


@documented
class PCDMLeastSquares(PCDMRegressor):
    """Least squares or ridge regression, by parallel coordinate descent.

    It finds the model of :class:`sklearn.linear_model.Ridge`, or of
    :class:`~sklearn.linear_model.LinearRegression` at ``alpha=0``, and reports::

        ‖y - Xw - b‖² / 2 + alpha ‖w‖² / 2

    Where ``alpha=0`` leaves many solutions, the default steps find the one of least norm.

    Parameters
    ----------
    alpha : float or array-like of shape (1,) or (n_targets,), default=0.0
        The strength of the penalty.
    %(fit_intercept)s
    %(positive)s
    tol : float, default=1e-8
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(regression)s
    %(fitted)s

    Examples
    --------
    >>> from pcdm_learn import PCDMLeastSquares
    >>> model = PCDMLeastSquares().fit([[0, 1], [1, 0], [2, 2], [3, 1]], [3, 2, 7, 6])
    >>> model.coef_.round(6).tolist(), round(model.intercept_, 6)
    ([1.0, 2.0], 1.0)
    """

    alpha: Any
    positive: bool

    def __init__(
        self,
        alpha: Any = 0.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-8,
        warm_start: bool = False,
        tau: int | float | str = "auto",
        eso: Any = "auto",
        sampling: Any = "auto",
        accelerate: bool = True,
        monotone: str | None = None,
        n_init: int = 1,
        max_iter: int = 1000,
        check_every: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check_parameters(self) -> None:
        if np.ndim(self.alpha) == 0:
            check_number("alpha", self.alpha)
        check_flag("positive", self.positive)

    def _alphas(self, n_targets: int) -> list[float]:
        shared = np.shape(self.alpha) == (1,)
        alphas = check_weights(self.alpha, 1 if shared else n_targets, "alpha")
        return np.broadcast_to(alphas, n_targets).tolist()

    def _pose(
        self, X: Data, y: Floats, weights: Floats | None, options: Options
    ) -> tuple[Pose, int]:
        targets = target_rows(y)
        alphas = self._alphas(len(targets))
        model = LeastSquares(X, weights, self.fit_intercept, self.positive, options)
        starts = self._warm_rows("coef_", (len(targets), X.shape[1]))

        def pose(index: int, engine_for: EngineFor) -> Posed:
            return model.pose(targets[index], alphas[index], starts[index], engine_for)

        return pose, len(targets)
