"""Finding our fitted model inside scikit-learn's wrappers, and whether its fit failed."""

from __future__ import annotations

from typing import Any

from sklearn.pipeline import Pipeline

# They are finite, so that a search can average them, and far enough apart to be told from a mean.
FELL_SHORT, DIVERGED = -1e18, -1e36


def last_step(estimator: Any) -> Any:
    """The model at the end of any nest of pipelines, searches and target transformers."""
    if isinstance(estimator, Pipeline):
        return last_step(estimator[-1])
    for name in ("best_estimator_", "regressor_"):
        if hasattr(estimator, name):
            return last_step(getattr(estimator, name))
    if not hasattr(estimator, "history_"):
        raise TypeError(
            "Expected a fitted pcdm_learn estimator, or a pipeline that ends in one. "
            f"This {type(estimator).__name__} has no history_."
        )
    return estimator


def failure_score(model: Any) -> float:
    """0 for a fit that did what it was asked. Of those that fell short, the nearest is best."""
    if model._diverged_:
        return DIVERGED
    if model.converged_ or not model.tol:
        return 0.0
    near = 0 <= model.dual_gap_ < model.objective_
    return FELL_SHORT * (1 + (model.dual_gap_ / model.objective_ if near else 1))
