"""The Lasso and the elastic net, with α chosen by cross-validation."""

from __future__ import annotations

from typing import Any

from .._docstrings import documented
from .._typing import Floats
from .net_search import ElasticNetSearch


class SquaredErrorSearch(ElasticNetSearch):
    _path_name = "mse_path_"
    mse_path_: Floats


@documented
class PCDMLassoCV(SquaredErrorSearch):
    """:class:`PCDMLasso`, with α chosen by cross-validation along a path.

    Parameters
    ----------
    %(alpha_grid)s
    %(cv)s
    %(fit_intercept)s
    %(positive)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    tol : float, default=1e-4
        %(tol)s
    %(solver)s

    Attributes
    ----------
    alpha_ : float
        The chosen α.
    l1_ratio_ : float
        Always 1.
    alphas_ : ndarray of shape (n_alphas,)
        The grid, falling.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The mean squared errors on the test parts.
    %(one_target)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import PCDMLassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(PCDMLassoCV(one_standard_error=True).fit(X, y).alpha_, 1)
    0.2
    """

    l1_ratio = 1.0

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        one_standard_error: bool = False,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        tol: float = 1e-4,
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
        self.alphas, self.eps, self.cv = alphas, eps, cv
        self.one_standard_error, self.fit_intercept = one_standard_error, fit_intercept
        self.positive, self.penalty_weights, self.tol = positive, penalty_weights, tol
        self.bounds, self.standardize = bounds, standardize
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)


@documented
class PCDMElasticNetCV(SquaredErrorSearch):
    """:class:`PCDMElasticNet`, with α and `l1_ratio` chosen by cross-validation along paths.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The shares of the L1 part to try.
    %(alpha_grid)s
    %(cv)s
    %(fit_intercept)s
    %(positive)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    tol : float, default=1e-4
        %(tol)s
    %(solver)s

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The chosen parameters.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The grid, falling; an automatic one has a row for each of several ratios.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The mean squared errors on the test parts.
    %(one_target)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import PCDMElasticNetCV
    >>> PCDMElasticNetCV(l1_ratio=[0.5, 1]).fit(*load_diabetes(return_X_y=True)).l1_ratio_
    1.0
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        one_standard_error: bool = False,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        tol: float = 1e-4,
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
        self.one_standard_error, self.fit_intercept = one_standard_error, fit_intercept
        self.positive, self.penalty_weights, self.tol = positive, penalty_weights, tol
        self.bounds, self.standardize = bounds, standardize
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)
