"""A generalised linear model, with α chosen by cross-validation."""

from __future__ import annotations

from typing import Any

from .._docstrings import documented
from .._typing import Floats
from .families import Response
from .folds import CrossValidatedWithOffset
from .glm import GeneralisedModel
from .net_search import ElasticNetSearch


@documented
class PCDMGLMCV(CrossValidatedWithOffset, GeneralisedModel, ElasticNetSearch):
    """:class:`PCDMGLM`, with α and `l1_ratio` chosen by the deviance on held-out folds.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The shares of the L1 part to try. For 0, give `alphas` as a list.
    %(family)s
    %(alpha_grid)s
    %(cv)s
    %(fit_intercept)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    %(feature_groups)s
    tol : float, default=1e-6
        %(tol)s
    %(solver)s

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The chosen parameters.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The grid, falling; an automatic one has a row for each of several ratios.
    deviance_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The mean deviances on the test parts, which are twice the mean losses.
    %(one_target)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import PCDMGLMCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(PCDMGLMCV(family="gamma", l1_ratio=1).fit(X, y).score(X, y), 2)
    0.48
    """

    _path_name = "deviance_path_"
    deviance_path_: Floats

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        family: str = "poisson",
        power: float = 1.5,
        delta: float = 1.0,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        one_standard_error: bool = False,
        fit_intercept: bool = True,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        tol: float = 1e-6,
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
        self.l1_ratio, self.alphas, self.eps, self.cv = l1_ratio, alphas, eps, cv
        self.one_standard_error, self.tol = one_standard_error, tol
        self.family, self.power, self.delta = family, power, delta
        self.fit_intercept, self.penalty_weights = fit_intercept, penalty_weights
        self.bounds, self.standardize, self.feature_groups = bounds, standardize, feature_groups
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _split_by(self, y: Response) -> Floats:
        return y.y
