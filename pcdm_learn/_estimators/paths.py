"""Regularisation paths, with the interface of scikit-learn's."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.checks import check_floats, check_matrix, check_sample_weight, check_targets
from .._data.data import Data
from .._data.features import Features
from .._docstrings import documented
from .._loop.fit import Fit
from .._loop.results import warn_about
from .._loop.run import Run
from .._paper.options import Options
from .._planner.paths import follow_path
from .._threads import fit_threads
from .._typing import MatrixLike
from .._validation import check_flag, check_number
from .elastic_net import ElasticNet
from .regressor import target_rows

# They choose among scikit-learn's own code paths, and none changes the result.
IGNORED = ("precompute", "Xy", "copy_X", "check_input", "selection")
SOLVER_DEFAULTS = {
    "tau": "auto",
    "eso": "auto",
    "sampling": "auto",
    "accelerate": True,
    "monotone": None,
    "max_iter": 1000,
    "check_every": "auto",
    "n_jobs": None,
    "random_state": None,
    "verbose": 0,
}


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
    return_n_iter : bool, default=False
        Whether to return the epochs too.
    return_intercept : bool, default=False
        Whether to return the intercepts too, last.
    %(positive)s
    fit_intercept : bool, default=False
        Whether to fit an intercept. A sparse X stays sparse.
    %(penalty_weights)s
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    callback : callable or list of callables, default=None
        As in ``fit``; ``state.problem`` is the index of α. If it stops the fit, the path
        ends at that α.
    tol : float, default=1e-4
        The relative gap to reach at every α.
    **solver : dict
        `tau`, `eso`, `sampling`, `accelerate`, `monotone`, `max_iter` (for each α),
        `check_every`, `n_jobs`, `random_state` and `verbose`, as for the estimators.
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
    if unknown := sorted(set(solver) - {*SOLVER_DEFAULTS, *IGNORED}):
        raise TypeError(f"Unexpected arguments {unknown}. The solver's are {[*SOLVER_DEFAULTS]}.")
    fit = Fit(Options(SOLVER_DEFAULTS | solver | {"tol": tol, "n_init": 1}), callback)
    X = check_matrix(X)
    y, weights = check_targets(y, X.shape[0]), check_sample_weight(sample_weight, X.shape[0])
    targets, n_features = target_rows(y), X.shape[1]
    if check_flag("positive", positive) and len(targets) > 1:
        raise ValueError("positive=True is not allowed for multi-output (y.ndim != 1).")
    l1_ratio = check_number("l1_ratio", l1_ratio, 0, 1)
    start = None
    if coef_init is not None:
        start = np.atleast_2d(check_floats(coef_init, "coef_init"))
        if start.shape != (len(targets), n_features):
            raise ValueError(f"coef_init must have {n_features} features for each target.")
    if alphas is None or (n_alphas is not None and np.ndim(alphas) == 0):
        alphas = 100 if n_alphas is None else n_alphas

    with fit_threads():
        data = Data(X, fit.options.n_jobs)
        features = Features(data, weights, check_flag("fit_intercept", fit_intercept))
        net = ElasticNet(features, targets, l1_ratio, positive, penalty_weights, start)
        grid = net.grid(alphas, eps)
        family = net.family(grid) if len(targets) == 1 else None
        coefs, done = np.zeros((len(grid), len(targets), n_features)), 0
        intercepts, gaps = np.zeros((len(grid), len(targets))), np.zeros(len(grid))
        epochs = np.zeros(len(grid), int)
        short: list[Run] = []
        with fit.showing_progress(len(grid)):
            for batch, runs in follow_path(fit, net.at, family, grid, data.threads):
                part = slice(done, done := done + len(batch.gaps))
                coefs[part] = batch.coefs.reshape(coefs[part].shape)
                intercepts[part] = batch.intercepts.reshape(intercepts[part].shape)
                gaps[part], epochs[part] = batch.gaps, batch.epochs
                short.extend(runs)
                if fit.stopped:
                    break
    warn_about(short, fit.options, "The path", done)
    coefs, intercepts = coefs[:done].transpose(1, 2, 0), intercepts[:done].T
    if y.ndim == 1:
        coefs, intercepts = coefs[0], intercepts[0]
    result = grid[:done], coefs, gaps[:done]
    return result + (epochs[:done].tolist(),) * return_n_iter + (intercepts,) * return_intercept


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
