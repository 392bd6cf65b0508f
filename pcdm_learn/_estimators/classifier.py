"""What the classifiers share: labels, class weights and predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._data.checks import check_length, check_weights
from .._docstrings import documented
from .._loop.fit import Fit
from .._planner.storage import stored
from .._solution import Solution
from .._typing import Floats, Indices, Mask, MatrixLike
from .._validation import ParameterError
from .base import PCDMEstimator
from .sparsity import as_dense, as_sparse

# The intercept of a class without weight. Its exponential is 0, yet it is small enough for
# stacking and calibration to compute with.
NEVER = -1e4


class Labels(NamedTuple):
    classes: Any
    codes: Indices
    class_weights: Floats
    present: Mask  # the classes that have weight
    offset: Floats | float = 0.0  # of the second class's score

    def signs(self, code: int) -> Floats:
        return 2.0 * (self.codes == code) - 1.0


def encode_labels(y: Any) -> tuple[Any, Indices]:
    if not (type(y) is np.ndarray and y.ndim == 1):
        y = column_or_1d(y, warn=True)
    if y.dtype.kind in "biuf" and len(y):  # two classes need no sort
        low, high = y.min(), y.max()
        codes, whole = y == high, float(low).is_integer() and float(high).is_integer()
        if whole and low != high and (codes | (y == low)).all():
            return np.array([low, high]), codes.astype(np.int64)
    if y.dtype.kind not in "biu":
        assert_all_finite(y, input_name="y")
        if y.dtype.kind != "f" or (y != np.trunc(y)).any():
            check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    return classes, codes.astype(np.int64, copy=False)


def weigh_labels(classes: Any, codes: Indices, weights: Floats | None, class_weight: Any) -> Labels:
    totals = np.bincount(codes, weights, len(classes)).astype(float)
    class_weights = weigh_classes(class_weight, classes, totals)
    present = (totals > 0) & (class_weights > 0)
    if not present.any():
        raise ValueError("With this class_weight, the weight of every sample is zero.")
    return Labels(classes, codes, class_weights, present)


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
    return weights


def decisions(scores: Floats) -> Floats:
    return scores[:, 0] if scores.shape[1] == 1 else scores


class PCDMClassifier(ClassifierMixin, PCDMEstimator):
    class_weight: Any
    classes_: Any

    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Labels:
        classes, codes = encode_labels(y)
        check_length(codes, n_samples, "y")
        if len(classes) < 2:
            raise ValueError(
                "A classifier needs samples of at least 2 classes, but y has only one class: "
                f"{classes.tolist()}."
            )
        return weigh_labels(classes, codes, weights, self.class_weight)

    def _stored(
        self, fit: Fit, X: Any, y: Labels, weights: Floats | None, many: bool
    ) -> MatrixLike:
        free = self.fit_intercept and self._has_free_intercept
        return stored(fit, X, free, [weights, y.class_weights], many, relative=True)

    def _attributes(self, solutions: Sequence[Solution], y: Labels) -> dict[str, Any]:
        coef = np.zeros((1 if len(y.classes) == 2 else len(y.classes), self.n_features_in_))
        intercept = np.where(y.present, 0.0, NEVER)
        if len(coef) == 1:
            intercept = np.diff(intercept)
        if y.present.sum() > 1:  # else the one class is certain
            rows = y.present[-len(coef) :]
            coef[rows] = np.vstack([solution.coef for solution in solutions])
            intercept[rows] = np.hstack([solution.intercept for solution in solutions])
        return {"classes_": y.classes, "coef_": coef, "intercept_": intercept}

    def _scores(self, X: MatrixLike, offset: Any = None) -> Floats:
        scores, absent = super()._scores(X, offset), np.equal(self.intercept_, NEVER)
        if absent.any() and not absent.all():  # stay far behind, even on an outlier
            best = scores[:, ~absent].max(axis=1, keepdims=True)
            scores[:, absent] = np.minimum(NEVER, 2 * best)
        return scores

    def sparsify(self) -> Self:
        """Store `coef_` in CSR format, which is smaller if most of it is zero.

        Returns
        -------
        self : object
            The model, which predicts as before. The next fit gives a dense `coef_`.
        """
        check_is_fitted(self, "coef_")
        self.coef_ = as_sparse(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as a NumPy array, as `fit` does.

        Returns
        -------
        self : object
            The model.
        """
        check_is_fitted(self, "coef_")
        self.coef_ = as_dense(self.coef_)
        return self

    @documented
    def decision_function(self, X: MatrixLike) -> Floats:
        """Return the linear scores.

        %(X)s

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, a positive score stands for ``classes_[1]``.
        """
        return decisions(self._scores(X))

    @documented
    def predict(self, X: MatrixLike) -> Any:
        """Predict the class of the highest score.

        %(X)s

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The labels.
        """
        return self._labels_of(self.decision_function(X))

    def _labels_of(self, scores: Floats) -> Any:
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]
