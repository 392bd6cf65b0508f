"""What the classifiers share: labels, class weights and predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._data.checks import check_length, check_weights
from .._solution import Solution
from .._typing import Floats, Indices, Mask, MatrixLike
from .._validation import ParameterError
from .base import PCDMEstimator


class Labels(NamedTuple):
    classes: Any
    codes: Indices
    class_weights: Floats

    def only(self, kept: Mask) -> Labels:
        """Drop classes. Their samples must have no weight, and get another class's code."""
        if kept.all():
            return self
        codes = np.maximum(np.cumsum(kept) - 1, 0)[self.codes]
        return Labels(self.classes[kept], codes, self.class_weights[kept])

    def signs(self, code: int) -> Floats:
        return 2.0 * (self.codes == code) - 1.0


def encode_labels(y: Any) -> tuple[Any, Indices]:
    if not (type(y) is np.ndarray and y.ndim == 1):
        y = column_or_1d(y, warn=True)
    if y.dtype.kind not in "biu":
        assert_all_finite(y, input_name="y")
        if y.dtype.kind != "f" or (y != np.trunc(y)).any():
            check_classification_targets(y)
    if y.dtype.kind in "biuf" and len(y):  # two classes need no sort
        low, high = y.min(), y.max()
        codes = y == high
        if low != high and (codes | (y == low)).all():
            return np.array([low, high]), codes.astype(np.int64)
    return np.unique(y, return_inverse=True)


def weigh_labels(classes: Any, codes: Indices, weights: Floats | None, class_weight: Any) -> Labels:
    totals = np.bincount(codes, weights, len(classes)).astype(float)
    return Labels(classes, codes, weigh_classes(class_weight, classes, totals)).only(totals > 0)


def weigh_classes(class_weight: Any, classes: Any, totals: Floats) -> Floats:
    """`totals` is the sample weight in each class; a class with none counts as absent."""
    present = totals > 0
    if class_weight is None:
        weights = np.ones(len(classes))
    elif isinstance(class_weight, Mapping):
        names = classes.tolist()
        if set(class_weight) - set(names) and set(names) - set(class_weight):
            missing = [name for name in names if name not in class_weight]
            raise ValueError(f"The classes, {missing}, are not in class_weight.")
        given = [class_weight.get(name, 1.0) for name in names]
        weights = check_weights(given, len(names), "class_weight")
    elif isinstance(class_weight, str) and class_weight == "balanced":
        weights = totals.sum() / present.sum() / np.where(present, totals, np.inf)
    else:
        raise ParameterError("class_weight", class_weight, "None, 'balanced' or a dict")
    if np.count_nonzero(totals * weights) < 2:
        raise ValueError(
            "A classifier needs samples of at least 2 classes, but y has only one class "
            f"with weight: {classes[totals * weights > 0].tolist()}."
        )
    return weights


class PCDMClassifier(ClassifierMixin, PCDMEstimator):
    class_weight: Any
    classes_: Any

    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Labels:
        classes, codes = encode_labels(y)
        check_length(codes, n_samples, "y")
        return weigh_labels(classes, codes, weights, self.class_weight)

    def _attributes(self, solutions: Sequence[Solution], y: Labels) -> dict[str, Any]:
        return {
            "classes_": y.classes,
            "coef_": np.vstack([solution.coef for solution in solutions]),
            "intercept_": np.hstack([solution.intercept for solution in solutions]),
        }

    def decision_function(self, X: MatrixLike) -> Floats:
        """Return the linear scores.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, a positive score stands for ``classes_[1]``.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: MatrixLike) -> Any:
        """Predict the class of the highest score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The labels.
        """
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]
