"""Least squares and ridge regression."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from .._data.checks import check_weights
from .._data.data import Data
from .._docstrings import documented
from .._models.losses.squared import SquaredLoss
from .._models.model import Family, Model, Models
from .._typing import Floats
from .._validation import check_number
from .net_penalty import NetOptions, NetPenalty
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
    %(bounds)s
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
        bounds: Any = None,
        tol: float = 1e-8,
        warm_start: bool = False,
        tau: int | float | str = "auto",
        eso: Any = "auto",
        sampling: Any = "auto",
        accelerate: bool = True,
        monotone: str | None = None,
        n_init: int = 1,
        max_iter: int | None = 1000,
        check_every: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.tol, self.warm_start = tol, warm_start
        self.bounds = bounds
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _check_parameters(self) -> None:
        if np.ndim(self.alpha) == 0:
            check_number("alpha", self.alpha)

    def _models(self, X: Data, y: Floats, weights: Floats | None) -> Models:
        targets, net = target_rows(y), NetPenalty(X, weights, NetOptions.of(self))
        shared = np.shape(self.alpha) == (1,)
        alphas = check_weights(self.alpha, 1 if shared else len(targets), "alpha")
        alphas = alphas.repeat(len(targets)) if shared else alphas
        starts, alike = self._warm_starts(len(targets), X.shape[1]), Counter(alphas.tolist())

        def model(k: int) -> Model:
            loss, penalty = SquaredLoss(targets[k, None], weights), net.at(float(alphas[k]), 0.0)
            return Model(net.features, loss, penalty, 1.0, starts[k], siblings=alike[alphas[k]])

        # With bounds and no penalty, the columns are flat, which a multiple of 0 would hide.
        unit = net.at(float(alphas.any()), 0.0)
        rows = None if starts[0] is None else np.array([start.coef for start in starts if start])
        strengths = alphas if alphas.any() else alphas + unit.bounded
        family = Family(net.features, targets, unit, strengths, 1.0, rows)
        return Models(model, len(targets), None if unit.bounded and not strengths.all() else family)
