"""Linear support vector regression, and quantile regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.data import Data
from .._data.features import Features
from .._docstrings import documented
from .._models.losses.insensitive import InsensitiveLoss, SquaredInsensitiveLoss
from .._models.model import Model, Models
from .._models.penalties.base import BlockPenalty
from .._solution import Solution
from .._typing import Floats
from .._validation import ParameterError, check_choice, check_number, is_number
from .regressor import PCDMRegressor, target_rows

LOSSES = ("epsilon_insensitive", "squared_epsilon_insensitive")


@documented
class PCDMDualSVR(PCDMRegressor):
    """Linear support vector regression, by parallel coordinate descent on its dual.

    For each target it minimises the objective of :class:`sklearn.svm.LinearSVR`, whose
    intercept is penalised::

        (‖w‖² + (b / intercept_scaling)²) / 2 + C Σ loss(y[i] - X[i] w - b)

    The blocks are the samples. The penalty pulls b toward zero, so for a y far from zero,
    centre it or raise `intercept_scaling`.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss.
    epsilon : float, default=0.0
        The largest error that costs nothing, in the units of y.
    loss : {"epsilon_insensitive", "squared_epsilon_insensitive"}, default="epsilon_insensitive"
        ``max(0, |error| - epsilon)``, or its square.
    quantile : float, default=0.5
        A q strictly between 0 and 1. The loss is multiplied by 2q where y is above the
        prediction, and by 2(1 - q) where it is below. With ``epsilon=0`` the model estimates
        that quantile of y, or with the squared loss that expectile.
    %(fit_intercept)s
    intercept_scaling : float, default=1.0
        The value of the constant feature behind the intercept.
    tol : float, default=1e-4
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients w.
    intercept_ : ndarray of shape (1,) or (n_targets,)
        The intercept b.
    dual_coef_ : ndarray of shape (n_samples,) or (n_targets, n_samples)
        The dual variables: positive where y is above the prediction, and negative where it is
        below. At the optimum, `coef_` is ``dual_coef_ @ X``.
    %(fitted)s

    Examples
    --------
    >>> from pcdm_learn import PCDMDualSVR
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 3, 50, 7, 9]
    >>> PCDMDualSVR(C=10).fit(X, y).predict([[2], [5]]).round(1).tolist()
    [5.0, 11.0]
    """

    C: float
    epsilon: float
    loss: str
    quantile: float
    intercept_scaling: float
    dual_coef_: Floats
    _has_free_intercept = False

    def __init__(
        self,
        C: float = 1.0,
        *,
        epsilon: float = 0.0,
        loss: str = "epsilon_insensitive",
        quantile: float = 0.5,
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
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
        self.C, self.epsilon, self.loss, self.quantile = C, epsilon, loss, quantile
        self.fit_intercept, self.intercept_scaling = fit_intercept, intercept_scaling
        self.tol, self.warm_start = tol, warm_start
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _check_parameters(self) -> None:
        check_number("C", self.C, above=True)
        check_number("epsilon", self.epsilon)
        check_number("intercept_scaling", self.intercept_scaling, above=True)
        check_choice("loss", self.loss, LOSSES)
        if not (is_number(self.quantile) and 0 < self.quantile < 1):
            raise ParameterError("quantile", self.quantile, "a number in (0, 1)")

    def _models(self, X: Data, y: Floats, weights: Floats | None) -> Models:
        features = Features(X, constant=float(self.intercept_scaling) * self.fit_intercept)
        targets, penalty = target_rows(y), BlockPenalty(Blocks(X.shape[1]), l2=1.0)
        squared, count = check_choice("loss", self.loss, LOSSES) == LOSSES[1], len(targets)
        kind = SquaredInsensitiveLoss if squared else InsensitiveLoss
        costs = float(self.C) * (1 + squared) * (np.ones(len(y)) if weights is None else weights)
        duals = self._warm_rows("dual_coef_", (count, X.shape[0]))
        coefs = self._warm_rows("coef_", (count, X.shape[1]))

        def model(k: int) -> Model:
            target, start = np.ascontiguousarray(targets[k]), None
            loss = kind(target, costs, float(self.epsilon), float(self.quantile))
            if duals[k] is not None and (coef := coefs[k]) is not None:
                start = Solution(coef, np.resize(self.intercept_, count)[k], duals[k])
            return Model(features, loss, penalty, 1.0, start, "samples")

        return Models(model, count)

    def _attributes(self, solutions: Sequence[Solution], y: Floats) -> dict[str, Any]:
        duals = np.array([solution.dual for solution in solutions])
        return super()._attributes(solutions, y) | {
            "intercept_": np.array([solution.intercept for solution in solutions]),
            "dual_coef_": duals[0] if len(duals) == 1 else duals,
        }
