"""Every model's objective, written twice without the package: in NumPy and in CVXPY."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier

import pcdm_learn as pcdm

from . import glm_reference
from .glm_reference import NumPy

# A maker, and the kind of y that it takes.
MODELS = {
    "lasso": (partial(pcdm.PCDMLasso, alpha=0.05), "real"),
    "elastic net": (partial(pcdm.PCDMElasticNet, alpha=0.05), "real"),
    "ridge": (partial(pcdm.PCDMLeastSquares, alpha=0.7), "real"),
    "least squares": (pcdm.PCDMLeastSquares, "real"),
    "group lasso": (partial(pcdm.PCDMGroupLasso, groups=3, alpha=0.08), "real"),
    "sparse group": (partial(pcdm.PCDMGroupLasso, groups=3, alpha=0.08, l1_ratio=0.4), "real"),
    "multi-task": (partial(pcdm.PCDMMultiTaskLasso, alpha=0.1), "tasks"),
    "hinge": (partial(pcdm.PCDMDualSVM, C=0.5), "binary"),
    "squared hinge": (partial(pcdm.PCDMDualSVM, C=0.5, loss="squared_hinge"), "binary"),
    "svr": (partial(pcdm.PCDMDualSVR, C=0.5, epsilon=0.1, quantile=0.7), "real"),
    "logistic": (partial(pcdm.PCDMLogisticRegression, C=0.8), "binary"),
    "l1 logistic": (partial(pcdm.PCDMLogisticRegression, C=0.8, l1_ratio=1.0), "binary"),
    "multinomial": (partial(pcdm.PCDMLogisticRegression, C=0.8, l1_ratio=0.5), "classes"),
    "huber": (partial(pcdm.PCDMGLM, alpha=0.05, l1_ratio=0.5, family="huber"), "one target"),
}
# It has no bound on its curvature, so no Algorithm 1.
POISSON = {"poisson": (partial(pcdm.PCDMGLM, alpha=0.05, l1_ratio=0.5), "counts")}
SEARCHES = {
    "lasso cv": (partial(pcdm.PCDMLassoCV, alphas=5, eps=0.05, cv=3), "real"),
    "elastic net cv": (partial(pcdm.PCDMElasticNetCV, alphas=5, eps=0.05, cv=3), "real"),
    "logistic cv": (partial(pcdm.PCDMLogisticRegressionCV, Cs=[0.1, 1.0], cv=3), "binary"),
    "glm cv": (partial(pcdm.PCDMGLMCV, alphas=5, eps=0.05, cv=3), "counts"),
}
EVERY = MODELS | POISSON | SEARCHES
LOG_LINK = ("poisson", "glm cv")
ON_SAMPLES = ("hinge", "squared hinge", "svr")  # with a penalised intercept


def make_data(kind, n_samples=48, n_features=9, density=0.6, seed=0):
    """Entries are multiples of 1/8, so that every float type holds them exactly."""
    random = np.random.default_rng(seed)
    X = np.round(8 * random.normal(0.3, 1, (n_samples, n_features))) / 8
    X *= random.random(X.shape) < density
    coef = random.normal(size=(n_features, 3)) * (np.arange(n_features) % 9 < 5)[:, None]
    scores = X @ coef + random.normal(0.5, 1, (n_samples, 3))
    ranks = scores[:, 0].argsort().argsort()
    y = {
        "real": scores[:, 0],
        "one target": scores[:, 0],
        "counts": ranks**2 * 8 // n_samples**2,
        "tasks": scores,
        "binary": (ranks >= 0.4 * n_samples).astype(int),
        "classes": ranks * 3 // n_samples,
    }[kind]
    return X, y


def make(name, **parameters):
    """A model with a seed, and data for it."""
    maker, kind = EVERY[name]
    return maker(**{"random_state": 0, **parameters}), *make_data(kind)


def _objective(ops, model, X, y, weights, W, b):
    """W has a column a target or class, and b is a row."""
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    if isinstance(model, pcdm.PCDMGLM | pcdm.PCDMLogisticRegression):
        return glm_reference.objective_in(ops, model, X, y, weights, None, W, b)
    scores, times = X @ W + np.ones((len(y), 1)) @ b, ops.multiply
    if isinstance(model, pcdm.PCDMDualSVM):
        classes, codes = np.unique(y, return_inverse=True)
        signs = np.where(codes[:, None] == np.arange(len(classes)), 1.0, -1.0)
        signs = signs[:, 1:] if len(classes) == 2 else signs
        losses = ops.pos(1 - times(signs, scores))
        losses = losses if model.loss == "hinge" else ops.square(losses)
        size = ops.sum(ops.square(W)) + ops.sum(ops.square(b / model.intercept_scaling))
        return size / 2 + model.C * ops.sum(weights @ losses)
    if isinstance(model, pcdm.PCDMDualSVR):
        errors, q = y.reshape(len(y), -1) - scores, model.quantile
        losses = q * ops.pos(errors - model.epsilon) + (1 - q) * ops.pos(-errors - model.epsilon)
        size = ops.sum(ops.square(W)) + ops.sum(ops.square(b / model.intercept_scaling))
        return size / 2 + 2 * model.C * ops.sum(weights @ losses)
    squares = ops.sum(weights @ ops.square(y.reshape(len(y), -1) - scores)) / 2
    if isinstance(model, pcdm.PCDMLeastSquares):
        return squares + model.alpha / 2 * ops.sum(ops.square(W))
    if isinstance(model, pcdm.PCDMMultiTaskLasso):
        penalty = ops.sum(ops.norm(W, 2, axis=1))
    elif isinstance(model, pcdm.PCDMGroupLasso):
        groups, count = model.groups, X.shape[1]
        if isinstance(groups, int):
            groups = np.split(np.arange(count), range(groups, count, groups))
        factors = np.ones(len(groups)) if model.group_weights is None else model.group_weights
        norms = sum(f * ops.norm(W[g, 0], 2) for f, g in zip(factors, groups, strict=True))
        penalty = (1 - model.l1_ratio) * norms + model.l1_ratio * ops.sum(ops.abs(W))
    else:
        factors = np.ones(X.shape[1]) if model.penalty_weights is None else model.penalty_weights
        terms = model.l1_ratio * ops.abs(W) + (1 - model.l1_ratio) / 2 * ops.square(W)
        penalty = ops.sum(np.asarray(factors, dtype=float) @ terms)
    return squares / weights.sum() + model.alpha * penalty


def objective(model, X, y, weights=None, coef=None, intercept=None):
    coef, intercept = (model.coef_, model.intercept_) if coef is None else (coef, intercept)
    X = X.astype(float) if sp.issparse(X) else np.asarray(X, dtype=float)
    W, b = np.atleast_2d(coef).T, np.atleast_2d(intercept)
    return float(_objective(NumPy, model, X, y, weights, W, b))


def optimum(model, X, y, weights=None):
    """The objective at the convex solver's solution, so never below the true optimum."""
    import cvxpy as cp

    n_classes = len(np.unique(y))
    width = y.size // len(y) if not is_classifier(model) else n_classes if n_classes > 2 else 1
    positive = getattr(model, "positive", False)
    W = cp.Variable((X.shape[1], width), nonneg=positive)
    b = cp.Variable((1, width)) if model.fit_intercept else cp.Constant(np.zeros((1, width)))
    problem = cp.Problem(cp.Minimize(_objective(cp, model, X, y, weights, W, b)))
    tight = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
    problem.solve(cp.CLARABEL, canon_backend="SCIPY", **tight)
    coef = np.maximum(W.value, 0) if positive else W.value
    return objective(model, X, y, weights, coef.T, b.value)


def assert_same_model(one, other, tolerance=1e-5):
    scale = max(np.abs(other.coef_).max(), np.abs(other.intercept_).max())
    np.testing.assert_allclose(one.coef_, other.coef_, rtol=0, atol=tolerance * scale)
    np.testing.assert_allclose(one.intercept_, other.intercept_, rtol=0, atol=tolerance * scale)
