"""The Lasso and the elastic net, with α chosen by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import column_or_1d

from .. import _prices as prices
from .._data.data import Data
from .._data.features import Features
from .._data.sides import primal_design
from .._docstrings import documented
from .._loop.fit import Fit
from .._loop.run import Run
from .._planner.folds import SharedFolds
from .._solution import Batch
from .._typing import Floats, MatrixLike
from .._validation import check_flag
from .elastic_net import ElasticNet
from .folds import CrossValidated, Folds, check_ratios, take_rows, take_weights
from .lasso import ElasticNetModel


class ElasticNetSearch(CrossValidated, ElasticNetModel):
    alphas: Any
    eps: float
    alpha_: float
    l1_ratio_: float
    alphas_: Floats
    mse_path_: Floats

    def _check_parameters(self) -> None:
        check_ratios("l1_ratio", self.l1_ratio)
        check_flag("positive", self.positive)

    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Floats:
        return column_or_1d(super()._check_targets(y, weights, n_samples), warn=True)

    def _penalty(self) -> tuple[float, float]:
        return self.alpha_, self.l1_ratio_

    def _search(self, fit: Fit, folds: Folds) -> None:
        X, data, y, weights, splits, _ = folds
        ratios = check_ratios("l1_ratio", self.l1_ratio)
        whole = Features(data, weights, self.fit_intercept)
        nets = [self._net(whole, y, ratio) for ratio in ratios]
        grids = np.array([net.grid(self.alphas, self.eps) for net in nets])
        families = [net.family(grid) for net, grid in zip(nets, grids, strict=True)]
        shared = SharedFolds(families, splits, fit.options)

        def fold(
            fit: Fit, split: int, ratio: int, threads: int
        ) -> Iterator[tuple[Floats, Sequence[Run]]]:
            (train, test), grid = splits[split], grids[ratio]
            seen, unseen = take_weights(weights, train), take_weights(weights, test)

            @cache
            def net() -> ElasticNet:
                part = Features(Data(take_rows(X, train), threads), seen, self.fit_intercept)
                return self._net(part, y[train], ratios[ratio])

            by_data = cache(lambda: _squared_errors(take_rows(X, test), y[test], unseen))
            legs = shared.follow(fit, split, ratio, lambda alpha: net().at(alpha), grid, threads)
            for (batch, short), errors in legs:
                yield by_data()(batch) if errors is None else errors, short

        errors = self._losses(fit, folds, fold, grids.shape)
        ratio, step = self._choose(errors)
        self.alpha_, self.l1_ratio_ = float(grids[ratio, step]), ratios[ratio]
        self.mse_path_ = errors[0] if len(ratios) == 1 else errors
        self.alphas_ = grids[0] if len(ratios) == 1 or np.ndim(self.alphas) else grids


def _squared_errors(X: MatrixLike, y: Floats, weights: Floats | None) -> Callable[[Batch], Floats]:
    if not sp.issparse(X) and X.size <= prices.SMALL_TEST_PART:
        return lambda batch: np.average(
            (batch.coefs @ X.T + batch.intercepts[:, None] - y) ** 2, 1, weights
        )
    design = primal_design(Data(X, 1))

    def error_of(coef: Floats, intercept: float) -> float:
        support, residual = np.flatnonzero(coef != 0), (intercept - y)[None]
        design.accumulate(support, coef[support, None], residual, weighted=False)
        return float(np.average(residual[0] ** 2, weights=weights))

    return lambda batch: np.array([*map(error_of, batch.coefs, batch.intercepts)])


@documented
class PCDMLassoCV(ElasticNetSearch):
    """:class:`PCDMLasso`, with α chosen by cross-validation along a path.

    Parameters
    ----------
    %(alpha_grid)s
    %(cv)s
    %(fit_intercept)s
    %(positive)s
    %(penalty_weights)s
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
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)


@documented
class PCDMElasticNetCV(ElasticNetSearch):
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
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)
