"""Finding our fitted model inside scikit-learn's wrappers."""

from __future__ import annotations

from typing import Any

from sklearn.pipeline import Pipeline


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
