"""What a fitted logistic model predicts, with or without an offset."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.metrics import accuracy_score

from .._docstrings import documented
from .._typing import Floats, MatrixLike
from .classifier import PCDMClassifier, decisions
from .labels import Labels
from .sparsity import PenaltyName


def _check_binary(classes: Any) -> None:
    if len(classes) > 2:
        raise ValueError(f"An offset needs two classes, but there are {len(classes)}.")


class LogisticModel(PCDMClassifier):
    """Without an offset its methods pass none on, since a user's subclass may take none."""

    penalty = PenaltyName()

    def _with_offset(self, y: Labels, offset: Floats | float) -> Labels:
        _check_binary(y.classes)
        return y._replace(offset=offset)

    def _scores(self, X: MatrixLike, offset: Any = None) -> Floats:
        scores = super()._scores(X, offset)
        if offset is not None:
            _check_binary(self.classes_)
        return scores

    @documented
    def decision_function(self, X: MatrixLike, offset: Any = None) -> Floats:
        """Return the linear scores.

        %(X)s
        %(offset)s

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the log-odds of ``classes_[1]``.
        """
        return decisions(self._scores(X, offset))

    @documented
    def predict(self, X: MatrixLike, offset: Any = None) -> Any:
        """Predict the likeliest class.

        %(X)s
        %(offset)s

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The labels.
        """
        return self._labels_of(self.decision_function(X, *_given(offset)))

    @documented
    def predict_log_proba(self, X: MatrixLike, offset: Any = None) -> Floats:
        """Return the logarithm of each class's probability.

        %(X)s
        %(offset)s

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        scores = self._scores(X, offset)
        if scores.shape[1] > 1:
            return log_softmax(scores, axis=1)
        return np.minimum(np.hstack([-scores, scores]), 0.0) - np.log1p(np.exp(-np.abs(scores)))

    @documented
    def predict_proba(self, X: MatrixLike, offset: Any = None) -> Floats:
        """Return each class's probability.

        %(X)s
        %(offset)s

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return np.exp(self.predict_log_proba(X, *_given(offset)))

    @documented
    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return the accuracy.

        %(X)s
        y : array-like of shape (n_samples,)
            The true labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.
        %(offset)s

        Returns
        -------
        score : float
            The weighted share of labels that are predicted.
        """
        predictions = self.predict(X, *_given(offset))
        return float(accuracy_score(y, predictions, sample_weight=sample_weight))


def _given(offset: Any) -> tuple[Any, ...]:
    return () if offset is None else (offset,)
