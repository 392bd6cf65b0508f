"""The regularisation path of a generalised linear model."""

from __future__ import annotations

from typing import Any

from .._blas import serial_blas
from .._data.checks import check_matrix, check_offset, check_sample_weight
from .._docstrings import documented
from .._typing import MatrixLike
from .families import Distribution, Response
from .net_penalty import NetOptions
from .paths import net_path, path_fit


@documented
def glm_path(
    X: MatrixLike,
    y: Any,
    *,
    family: str = "poisson",
    power: float = 1.5,
    delta: float = 1.0,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: Any = 100,
    coef_init: Any = None,
    return_n_iter: bool = False,
    return_intercept: bool = False,
    fit_intercept: bool = False,
    penalty_weights: Any = None,
    bounds: Any = None,
    standardize: bool = False,
    feature_groups: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    callback: Any = None,
    tol: float = 1e-6,
    **solver: Any,
) -> tuple[Any, ...]:
    """Fit :class:`PCDMGLM`'s objective for each of a falling sequence of α.

    As in :func:`enet_path`, there is no intercept by default. Under a log link you will
    usually want ``fit_intercept=True, return_intercept=True``.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The samples.
    y : array-like of shape (n_samples,)
        The targets.
    %(family)s
    l1_ratio : float, default=0.5
        The share of the L1 part. For 0, give `alphas` as a list.
    %(alpha_grid)s
    coef_init : array-like of shape (n_features,), default=None
        Where to start.
    %(path_returns)s
    fit_intercept : bool, default=False
        Whether to fit an intercept.
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    %(feature_groups)s
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    %(offset)s
    %(path_callback)s
    tol : float, default=1e-6
        The relative gap to reach at every α.
    %(path_solver)s

    Returns
    -------
    result : tuple
        ``(alphas, coefs, dual_gaps)``, then any epochs and intercepts, as from :func:`enet_path`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import glm_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = glm_path(X, y, l1_ratio=1, alphas=4, fit_intercept=True)
    >>> (coefs != 0).sum(axis=0).tolist()[1:]
    [5, 8, 9]
    """
    options = NetOptions(fit_intercept, False, penalty_weights, bounds, standardize, feature_groups)
    options = options.for_columns(names := getattr(X, "columns", None))
    fit, X = path_fit(solver, tol, callback), check_matrix(X)
    distribution, count = Distribution.checked(family, power, delta), X.shape[0]
    response = Response.checked(y, count)._replace(offset=check_offset(offset, count))
    with serial_blas:
        loss = distribution.loss(response, check_sample_weight(sample_weight, count))
    found = net_path(fit, X, loss, options, l1_ratio, alphas, eps, coef_init, names)
    return found.as_tuple(True, return_n_iter, return_intercept)
