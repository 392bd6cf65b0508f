"""The objective of any family under any of the shared options, in NumPy and in CVXPY."""

from functools import partial

import numpy as np
from scipy.special import logsumexp, xlogy
from sklearn.base import is_classifier

FAMILIES = ["poisson", "gamma", "tweedie", "gaussian", "huber"]


def draw(family, n_samples=60, n_features=7, seed=0, density=0.7):
    """X, y and an offset. The families "binary" and "classes" have labels."""
    random = np.random.default_rng(seed)
    X = random.normal(0.3, 1, (n_samples, n_features))
    X *= random.random(X.shape) < density
    offset = random.normal(0, 0.4, n_samples)
    scores = X @ (random.normal(0, 0.4, n_features) * (np.arange(n_features) < 5)) + 0.5 + offset
    noisy = scores + random.standard_t(3, n_samples)
    ranks = noisy.argsort().argsort()
    y = {
        "poisson": random.poisson(np.exp(scores)),
        "gamma": random.gamma(2, np.exp(scores) / 2),
        "tweedie": random.gamma(random.poisson(np.exp(scores)), 0.7),
        "binary": ranks * 2 // n_samples,
        "classes": ranks * 3 // n_samples,
    }.get(family, noisy)
    return X * np.geomspace(0.3, 5, n_features), y, None if family == "classes" else offset


class NumPy:
    """Under CVXPY's names."""

    abs, sum, square, multiply, norm = np.abs, np.sum, np.square, np.multiply, np.linalg.norm
    exp, log_sum_exp = np.exp, logsumexp
    pos, logistic = partial(np.maximum, 0), partial(np.logaddexp, 0)

    def huber(r, delta):
        return np.where(abs(r) <= delta, r**2, 2 * delta * abs(r) - delta**2)


def _losses(ops, model, y, scores):
    if is_classifier(model):
        own = y[:, None] == np.unique(y)
        if own.shape[1] > 2:
            return ops.log_sum_exp(scores, axis=1) - ops.sum(ops.multiply(own, scores), axis=1)
        return ops.logistic(ops.multiply(1 - 2.0 * own[:, 1], scores[:, 0]))
    z, family = scores[:, 0], getattr(model, "family", "gaussian")
    if family in ("gaussian", "huber"):
        return (ops.square(z - y) if family == "gaussian" else ops.huber(z - y, model.delta)) / 2
    power = {"poisson": 1, "gamma": 2}.get(family, model.power)
    if power == 1:
        return ops.exp(z) - ops.multiply(y, z) + (xlogy(y, y) - y)
    if power == 2:
        return ops.multiply(y, ops.exp(-z)) + z - (np.log(y) + 1)
    a, b = 2 - power, power - 1
    return ops.exp(a * z) / a + ops.multiply(y, ops.exp(-b * z)) / b - y**a / (a * b)


def objective_in(ops, model, X, y, weights, offset, W, b):
    """W has a column a class, and b is a row."""
    weights, count = np.ones(len(y)) if weights is None else weights, X.shape[1]
    scores = X @ W + np.ones((len(y), 1)) @ b + (0 if offset is None else offset[:, None])
    loss = weights @ _losses(ops, model, y, scores)
    if not hasattr(model, "l1_ratio"):  # least squares
        return loss + model.alpha / 2 * ops.sum(ops.square(W))
    factors = np.ones(count) if model.penalty_weights is None else np.array(model.penalty_weights)
    factors, deviations = np.where(np.isinf(factors), 0, factors)[:, None], np.ones((count, 1))
    if model.standardize:
        deviations = np.cov(X.T, aweights=weights, ddof=0).diagonal()[:, None] ** 0.5
        deviations[deviations < 1e-14] = 1.0  # as StandardScaler treats a constant
    scaled, labels = ops.multiply(factors * deviations, W), getattr(model, "feature_groups", None)
    if labels is None:
        norms = ops.sum(ops.abs(scaled))
    else:
        norms = sum(ops.norm(scaled[np.equal(labels, label)], "fro") for label in set(labels))
    squares = ops.sum(ops.multiply(factors * deviations**2, ops.square(W)))
    penalty = model.l1_ratio * norms + (1 - model.l1_ratio) / 2 * squares
    if is_classifier(model):
        return model.C * loss + penalty
    return loss / weights.sum() + model.alpha * penalty


def limits(model, count):
    lower, upper = (np.full(count, end, float) for end in model.bounds or (-np.inf, np.inf))
    upper[np.isnan(upper)] = np.inf
    held = np.isinf(given) if (given := getattr(model, "penalty_weights", None)) else False
    return np.where(held, 0, lower), np.where(held, 0, upper)


def objective(model, X, y, weights=None, offset=None):
    W, b = np.atleast_2d(model.coef_).T, np.atleast_2d(model.intercept_)
    return float(objective_in(NumPy, model, X, y, weights, offset, W, b))


def optimum(model, X, y, weights=None, offset=None):
    """The objective at the convex solver's solution, so never below the true optimum."""
    import cvxpy as cp

    width = len(np.atleast_2d(model.coef_))
    W, (lower, upper) = cp.Variable((X.shape[1], width)), limits(model, X.shape[1])
    b = cp.Variable((1, width)) if model.fit_intercept else cp.Constant(np.zeros((1, width)))
    within = [W[k] >= end for k, end in enumerate(lower) if end > -1e6]
    within += [W[k] <= end for k, end in enumerate(upper) if end < 1e6]
    problem = cp.Problem(cp.Minimize(objective_in(cp, model, X, y, weights, offset, W, b)), within)
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    problem.solve(cp.CLARABEL, canon_backend="SCIPY", **tight)
    inside = W.value.clip(lower[:, None], upper[:, None])
    return float(objective_in(NumPy, model, X, y, weights, offset, inside, b.value))


def assert_optimal(model, X, y, weights=None, offset=None):
    lower, upper = limits(model, X.shape[1])
    assert ((lower <= model.coef_) & (model.coef_ <= upper)).all()
    value, best = objective(model, X, y, weights, offset), optimum(model, X, y, weights, offset)
    assert abs(model.objective_ - value) <= 1e-10 * value
    assert model.certified_ and model.dual_gap_ <= model.tol * value
    assert value - best <= model.dual_gap_ + 1e-11 * value
    assert best <= value * (1 + 1e-5), "the convex solver failed, or solved another problem"
