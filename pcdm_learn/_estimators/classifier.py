"""What the classifiers share: targets, fitted attributes and predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._data.checks import check_length
from .._docstrings import documented
from .._loop.fit import Fit
from .._planner.storage import stored
from .._solution import Solution
from .._typing import Floats, MatrixLike
from .base import PCDMEstimator
from .labels import Labels, encode_labels, weigh_labels
from .sparsity import as_dense, as_sparse

# The intercept of a class without weight. Its exponential is 0, yet it is small enough for
# stacking and calibration to compute with.
NEVER = -1e4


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
