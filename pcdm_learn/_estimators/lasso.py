"""The Lasso and the elastic net."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._data.data import Data
from .._docstrings import documented
from .._models.losses.base import RowLoss
from .._models.losses.squared import SquaredLoss
from .._models.model import Models
from .._solution import Solution
from .._typing import ALL, Floats, Indices, MatrixLike
from .._validation import check_number
from .elastic_net import ElasticNet
from .net_penalty import NetOptions, NetPenalty
from .regressor import SparseRegressor, target_rows
from .sparsity import PenaltyName


class ElasticNetModel(SparseRegressor):
    alpha: float
    l1_ratio: float
    penalty = PenaltyName()

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha)
        check_number("l1_ratio", self.l1_ratio, 0, 1)

    def _penalty(self) -> tuple[float, float]:
        """α and `l1_ratio`."""
        return float(self.alpha), float(self.l1_ratio)

    def _loss(self, y: Any, weights: Floats | None, rows: Indices | slice = ALL) -> RowLoss:
        """Of some `rows`, whose `weights` are given."""
        return SquaredLoss(target_rows(y[rows]), weights)

    def _warm_start(self, n_targets: int, n_features: int) -> Solution | None:
        rows = self._warm_rows("coef_", (n_targets, n_features))
        return None if rows[0] is None else Solution(np.array(rows), 0.0)

    def _models(self, X: Data, y: Any, weights: Floats | None) -> Models:
        (alpha, l1_ratio), loss = self._penalty(), self._loss(y, weights)
        penalty = NetPenalty(X, weights, NetOptions.of(self), l1_ratio > 0)
        net = ElasticNet(penalty, loss, l1_ratio, self._warm_start(loss.n_tasks, X.shape[1]))
        family = net.family(np.full(loss.n_tasks, alpha), apart=True)
        return Models(lambda k: net.for_target(k).at(alpha), loss.n_tasks, family)

    def _attributes(self, solutions: Sequence[Solution], y: Any) -> dict[str, Any]:
        return super()._attributes(solutions, y) | {"_l1_ratio_": self._penalty()[1]}


class TakesCheckInput(ElasticNetModel):
    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        callback: Any = None,
        *,
        check_input: bool = True,
    ) -> Self:
        """Fit the model until its duality gap certifies it.

        Parameters
        ----------
        %(fit)s
        check_input : bool, default=True
            Has no effect: X is checked in a pass that the solver needs anyway.

        %(fit_returns)s
        """
        return super().fit(X, y, sample_weight, callback)


@documented
class PCDMLasso(TakesCheckInput):
    """The Lasso, by parallel coordinate descent.

    It minimises the objective of :class:`sklearn.linear_model.Lasso`::

        ‖y - Xw - b‖² / (2 n_samples) + alpha Σ penalty_weights[i] |w[i]|

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    %(fit_intercept)s
    %(positive)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    tol : float, default=1e-4
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(regression)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import PCDMLasso
    >>> model = PCDMLasso(alpha=0.5).fit(*load_diabetes(return_X_y=True))
    >>> int((model.coef_ != 0).sum()), model.dual_gap_ <= 1e-4 * model.objective_
    (4, True)
    """

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        tol: float = 1e-4,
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
        self.penalty_weights, self.tol, self.warm_start = penalty_weights, tol, warm_start
        self.bounds, self.standardize = bounds, standardize
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)


@documented
class PCDMElasticNet(TakesCheckInput):
    """The elastic net, by parallel coordinate descent.

    It minimises the objective of :class:`sklearn.linear_model.ElasticNet`::

        ‖y - Xw - b‖² / (2 n_samples)
        + alpha Σ penalty_weights[i] (l1_ratio |w[i]| + (1 - l1_ratio) w[i]² / 2)

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float, default=0.5
        The share of the L1 part, from 0 (ridge) to 1 (Lasso).
    %(fit_intercept)s
    %(positive)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    tol : float, default=1e-4
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(regression)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import PCDMElasticNet
    >>> PCDMElasticNet(0.01, l1_ratio=0.7).fit(*load_diabetes(return_X_y=True)).converged_
    True
    """

    def __init__(
        self,
        alpha: float = 1.0,
        l1_ratio: float = 0.5,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        tol: float = 1e-4,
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
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.positive, self.penalty_weights, self.tol = positive, penalty_weights, tol
        self.warm_start = warm_start
        self.bounds, self.standardize = bounds, standardize
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)
