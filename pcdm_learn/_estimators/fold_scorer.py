"""Scoring a classifier on a test part that may lack a class."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn import config_context
from sklearn.metrics import check_scoring

from .._typing import EPSILON, Floats, Indices, MatrixLike
from .logistic import PCDMLogisticRegression
from .scores import linear_scores

PLAIN = (None, "accuracy", "neg_log_loss")
SCORES = 1 << 16  # computed at a time


def plain_scores(
    scoring: Any,
    X: MatrixLike,
    codes: Indices,
    coefs: Floats,
    intercepts: Floats,
    sample_weight: Floats | None = None,
) -> Floats | None:
    """The commonest scores of a whole path at once, since a scorer's checks cost more than a
    small fit."""
    if scoring not in PLAIN:
        return None
    (count, rows), own, found = intercepts.shape, (np.arange(len(codes)), slice(None), codes), []
    at_once = max(4, SCORES // (len(codes) * rows))
    for part in (slice(first, first + at_once) for first in range(0, count, at_once)):
        scores = linear_scores(X, coefs[part].reshape(-1, X.shape[1]), intercepts[part].ravel())
        if rows == 1 and scoring == "neg_log_loss":
            values = np.log(expit(scores * (2 * codes[:, None] - 1)).clip(EPSILON, 1 - EPSILON))
        elif rows == 1:
            values = (scores > 0) == codes[:, None]
        elif scoring == "neg_log_loss":
            shares = softmax(scores.reshape(len(codes), -1, rows), axis=2)[own]
            values = np.log(shares.clip(EPSILON, 1 - EPSILON))
        else:
            values = scores.reshape(len(codes), -1, rows).argmax(axis=2) == codes[:, None]
        found.append(np.average(values, 0, sample_weight))
    return np.concatenate(found)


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
