"""Regularisation paths, with the interface of scikit-learn's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._data.checks import check_floats, check_matrix, check_sample_weight, check_targets
from .._data.data import Data
from .._docstrings import documented
from .._loop.batch import joined
from .._loop.fit import Fit
from .._loop.results import warn_about
from .._models.losses.base import RowLoss
from .._models.losses.squared import SquaredLoss
from .._paper.options import DEFAULTS, Options
from .._planner.paths import follow_path
from .._planner.storage import stored
from .._solution import Batch, Solution
from .._threads import fit_threads
from .._typing import Floats, MatrixLike
from .._validation import check_flag, check_number
from .elastic_net import ElasticNet
from .net_grid import alpha_grids
from .net_penalty import NetOptions, NetPenalty
from .regressor import target_rows

# They choose among scikit-learn's own code paths, and none changes the result.
IGNORED = ("precompute", "Xy", "copy_X", "check_input", "selection")


class Path(NamedTuple):
    alphas: Floats
    batch: Batch

    def as_tuple(self, one_task: bool, with_epochs: bool, with_intercepts: bool) -> tuple[Any, ...]:
        count, batch = len(self.alphas), self.batch
        intercepts = batch.intercepts.reshape(count, -1).T
        coefs = batch.coefs.reshape(count, len(intercepts), -1).transpose(1, 2, 0)
        if one_task:
            coefs, intercepts = coefs[0], intercepts[0]
        extra = (batch.epochs.tolist(),) * with_epochs + (intercepts,) * with_intercepts
        return self.alphas, coefs, batch.gaps, *extra


def path_fit(solver: dict[str, Any], tol: float, callback: Any) -> Fit:
    names = [name for name in DEFAULTS if name != "n_init"]
    if unknown := sorted(set(solver) - set(names)):
        raise TypeError(f"Unexpected arguments {unknown}. The solver's are {names}.")
    return Fit(Options(DEFAULTS | solver | {"tol": tol}), callback)


def net_path(
    fit: Fit,
    X: MatrixLike,
    loss: RowLoss,
    options: NetOptions,
    l1_ratio: float,
    alphas: Any,
    eps: float,
    coef_init: Any,
    names: Any,
) -> Path:
    l1_ratio, start = check_number("l1_ratio", l1_ratio, 0, 1), None
    if coef_init is not None:
        start = Solution(np.atleast_2d(check_floats(coef_init, "coef_init")), 0.0)
        if start.coef.shape != (loss.n_tasks, X.shape[1]):
            raise ValueError(f"coef_init must have {X.shape[1]} features for each target.")
    with fit_threads():
        intercept = check_flag("fit_intercept", options.fit_intercept)
        data = Data(stored(fit, X, intercept, [loss.given_weights], many=True), fit.options.n_jobs)
        penalty = NetPenalty(data, loss.given_weights, options, l1_ratio > 0)
        net = ElasticNet(penalty, loss, l1_ratio, start)
        (grid,) = alpha_grids(fit, penalty, loss, alphas, eps, [l1_ratio])
        with fit.showing_progress(len(grid)):
            legs = follow_path(fit, net.at, net.family(grid), grid, data.threads)
            batch, short = joined(legs, len(grid), lambda: fit.stopped)
        batch = batch._replace(intercepts=batch.intercepts - fit.background.shifts(batch.coefs))
    warn_about(short, fit.options, "The path", len(batch.gaps), names)
    return Path(grid[: len(batch.gaps)], batch)


@documented
def enet_path(
    X: MatrixLike,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: Any = 100,
    n_alphas: int | None = None,
    coef_init: Any = None,
    return_n_iter: bool = False,
    return_intercept: bool = False,
    positive: bool = False,
    fit_intercept: bool = False,
    penalty_weights: Any = None,
    bounds: Any = None,
    standardize: bool = False,
    sample_weight: Any = None,
    callback: Any = None,
    tol: float = 1e-4,
    **solver: Any,
) -> tuple[Any, ...]:
    """Fit the elastic net for each of a falling sequence of α.

    The objective is that of :class:`PCDMElasticNet`. As in
    :func:`sklearn.linear_model.enet_path`, there is no intercept by default, and a 2D `y`
    means the multi-task penalty.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The samples.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.
    l1_ratio : float, default=0.5
        The share of the L1 part.
    eps : float, default=1e-3
        The smallest α of an automatic grid, over the largest.
    alphas : int or array-like, default=100
        The size of an automatic grid, or the α themselves.
    n_alphas : int, default=None
        scikit-learn's older name for the size of the grid. It overrides an int `alphas`.
    coef_init : array-like of shape (n_features,) or (n_targets, n_features), default=None
        Where to start.
    %(path_returns)s
    %(positive)s
    fit_intercept : bool, default=False
        Whether to fit an intercept. A sparse X stays sparse.
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    %(path_callback)s
    tol : float, default=1e-4
        The relative gap to reach at every α.
    %(path_solver)s
        scikit-learn's `precompute`, `Xy`, `copy_X`, `check_input` and `selection` are
        accepted and have no effect.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        The α, falling.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
        The coefficients.
    dual_gaps : ndarray of shape (n_alphas,)
        The gaps.
    n_iters : list of int
        With `return_n_iter`, the epochs.
    intercepts : ndarray of shape (n_alphas,) or (n_targets, n_alphas)
        With `return_intercept`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import enet_path
    >>> alphas, coefs, gaps = enet_path(*load_diabetes(return_X_y=True), alphas=20)
    >>> coefs.shape
    (10, 20)
    """
    if check_flag("positive", positive) and np.ndim(y) == 2 and np.shape(y)[1] > 1:
        raise ValueError("positive=True is not allowed for multi-output (y.ndim != 1).")
    if alphas is None or (n_alphas is not None and np.ndim(alphas) == 0):
        alphas = 100 if n_alphas is None else n_alphas
    solver = {name: value for name, value in solver.items() if name not in IGNORED}
    options = NetOptions(fit_intercept, positive, penalty_weights, bounds, standardize)
    options = options.for_columns(names := getattr(X, "columns", None))
    fit, X = path_fit(solver, tol, callback), check_matrix(X)
    y, weights = check_targets(y, X.shape[0]), check_sample_weight(sample_weight, X.shape[0])
    loss = SquaredLoss(target_rows(y), weights)
    found = net_path(fit, X, loss, options, l1_ratio, alphas, eps, coef_init, names)
    return found.as_tuple(y.ndim == 1, return_n_iter, return_intercept)


def lasso_path(X: MatrixLike, y: Any, **arguments: Any) -> tuple[Any, ...]:
    """Fit the Lasso for each of a falling sequence of α.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The samples.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.
    **arguments : dict
        Any of :func:`enet_path`'s, except `l1_ratio`.

    Returns
    -------
    result : tuple
        ``(alphas, coefs, dual_gaps)``, as from :func:`enet_path`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import lasso_path
    >>> alphas, coefs, gaps = lasso_path(*load_diabetes(return_X_y=True), alphas=4)
    >>> (coefs != 0).sum(axis=0).tolist()[1:]
    [5, 8, 10]
    """
    return enet_path(X, y, l1_ratio=1.0, **arguments)
