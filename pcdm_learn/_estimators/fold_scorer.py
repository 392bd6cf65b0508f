"""Scoring a classifier on a test part that may lack a class."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.metrics import check_scoring

from .._typing import MatrixLike
from .logistic import PCDMLogisticRegression


def fold_scorer(scoring: Any, classes: Any) -> Callable[..., float]:
    """The scorer, which tells its metric all the `classes` where the targets do not."""
    scorer = check_scoring(PCDMLogisticRegression(), scoring)
    made = scoring is not None and hasattr(scorer, "set_score_request")  # by make_scorer
    if not made or ", labels=" in repr(scorer):
        return scorer

    def score(model: Any, X: MatrixLike, y: Any, **arguments: Any) -> float:
        if len(np.unique(y)) < len(classes):
            try:
                with config_context(enable_metadata_routing=True):  # else it passes nothing on
                    return scorer(model, X, y, **{"labels": classes} | arguments)
            except TypeError as error:  # the metric is private, so only a call can tell
                if "'labels'" not in str(error):
                    raise
        return scorer(model, X, y, **arguments)

    return score
