"""Generalised linear models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._blas import serial_blas
from .._data.checks import check_floats, check_offset, check_sample_weight
from .._docstrings import documented
from .._models.losses.base import RowLoss
from .._solution import Solution
from .._typing import ALL, Floats, Indices, MatrixLike
from .base import TakesOffset
from .families import Distribution, Response
from .lasso import ElasticNetModel


class GeneralisedModel(ElasticNetModel):
    family: str
    power: float
    delta: float
    _distribution_: tuple[float | None, float]  # of the fit, whatever `set_params` does later

    def _distribution(self) -> Distribution:
        return Distribution.checked(self.family, self.power, self.delta)

    def _fitted_distribution(self) -> Distribution:
        fitted = getattr(self, "_distribution_", None)
        return self._distribution() if fitted is None else Distribution(*fitted)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._distribution()

    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Any:
        return Response.checked(y, n_samples)

    def _with_offset(self, y: Response, offset: Floats | float) -> Response:
        return y._replace(offset=offset)

    def _loss(self, y: Response, weights: Floats | None, rows: Indices | slice = ALL) -> RowLoss:
        return self._distribution().loss(y, weights, rows)

    def _warm_start(self, n_targets: int, n_features: int) -> Solution | None:
        start = super()._warm_start(n_targets, n_features)
        intercept = check_floats(getattr(self, "intercept_", 0.0), "intercept_") if start else 0.0
        return start and start._replace(intercept=float(intercept) * self.fit_intercept)

    def _attributes(self, solutions: Sequence[Solution], y: Any) -> dict[str, Any]:
        return super()._attributes(solutions, y.y) | {"_distribution_": tuple(self._distribution())}

    @documented
    def predict(self, X: MatrixLike, offset: Any = None) -> Floats:
        """Predict the mean: ``exp(Xw + b + offset)`` under a log link, or else that sum itself.

        %(X)s
        %(offset)s

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The predictions.
        """
        scores = self._scores(X, offset)
        return self._fitted_distribution().mean(scores)

    @documented
    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return D², the share of the deviance that the model explains. It is R² for the Gaussian.

        %(X)s
        y : array-like of shape (n_samples,)
            The true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.
        %(offset)s

        Returns
        -------
        score : float
            1 is perfect, and 0 is as good as the best intercept alone, with the same offset.
        """
        scores = self._scores(X)
        with serial_blas:  # its threads would go on spinning, and slow the next fit of a search
            return self._explained(scores, y, sample_weight, offset)

    def _explained(self, scores: Floats, y: Any, sample_weight: Any, offset: Any) -> float:
        response = Response.checked(y, count := len(scores))
        response = response._replace(offset=check_offset(offset, count))
        weights = check_sample_weight(sample_weight, count)
        loss = self._fitted_distribution().loss(response, weights).of_margins()
        assert loss is not None
        left = loss.values(scores[None])[0]
        null = loss.null_model(True)[1] if loss.typical_value else 0.0
        constant = null <= 1e-28 * min(loss.typical_value, np.abs(loss.targets) ** 2 @ loss.weights)
        return float(left <= null if constant else 1 - left / null)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        tags.target_tags.positive_only = str(self.family).lower() not in ("gaussian", "huber")
        return tags


@documented
class PCDMGLM(TakesOffset, GeneralisedModel):
    """A generalised linear model with the elastic net, by parallel coordinate descent.

    With sample weights s and `penalty_weights` p, it minimises::

        Σ s[j] loss(y[j], X[j] w + b + offset[j]) / Σ s[j]
        + alpha Σ p[i] (l1_ratio |w[i]| + (1 - l1_ratio) w[i]² / 2)

    At ``l1_ratio=0`` that is the objective of :class:`sklearn.linear_model.PoissonRegressor`,
    :class:`~sklearn.linear_model.GammaRegressor` and
    :class:`~sklearn.linear_model.TweedieRegressor`.

    A `tau`, `eso` or `sampling` that you name governs the steps on each local quadratic model of
    the loss, with the intercept as one more block. The families with a log link have no bound on
    their curvature, so they refuse ``accelerate=False``, `monotone` and your own v.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float, default=0.0
        The share of the L1 part, from 0 (ridge) to 1 (Lasso).
    %(family)s
    %(fit_intercept)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    %(feature_groups)s
    tol : float, default=1e-6
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(one_target)s
    %(fitted)s

    Examples
    --------
    Claims per year, in two regions:

    >>> import numpy as np
    >>> from pcdm_learn import PCDMGLM
    >>> X, claims, years = [[0], [0], [1], [1]], [1, 0, 2, 4], [4, 6, 5, 15]
    >>> model = PCDMGLM(alpha=0).fit(X, claims, offset=np.log(years))
    >>> model.predict([[0], [1]]).round(2).tolist()
    [0.1, 0.3]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        *,
        family: str = "poisson",
        power: float = 1.5,
        delta: float = 1.0,
        fit_intercept: bool = True,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        tol: float = 1e-6,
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
        self.alpha, self.l1_ratio, self.tol, self.warm_start = alpha, l1_ratio, tol, warm_start
        self.family, self.power, self.delta = family, power, delta
        self.fit_intercept, self.penalty_weights = fit_intercept, penalty_weights
        self.bounds, self.standardize, self.feature_groups = bounds, standardize, feature_groups
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)
