"""Logistic regression."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_softmax

from .._data.data import Data
from .._docstrings import documented
from .._problems.logistic import LogisticRegression
from .._solution import Solution
from .._solver.fit import Pose
from .._solver.options import Options
from .._typing import Floats, MatrixLike
from .._validation import check_number, is_number
from .classifier import Labels, PCDMClassifier


def check_c(name: str, C: Any) -> float:
    return math.inf if is_number(C) and math.inf == C else check_number(name, C, above=True)


def weighted_labels(y: Labels) -> Labels:
    """A class of weight zero has no finite intercept, so it is left out."""
    return y.only(y.class_weights > 0)


class LogisticModel(PCDMClassifier):
    def _model(
        self, X: Data, y: Labels, weights: Floats | None, options: Options
    ) -> LogisticRegression:
        if (y.class_weights != 1).any():
            weights = y.class_weights[y.codes] * (1.0 if weights is None else weights)
        y = weighted_labels(y)
        return LogisticRegression(X, y.codes, len(y.classes), weights, self.fit_intercept, options)

    def _attributes(self, solutions: Sequence[Solution], y: Labels) -> dict[str, Any]:
        return super()._attributes(solutions, weighted_labels(y))

    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """Return the logarithm of each class's probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        scores = self._scores(X)
        return log_softmax(np.hstack([0 * scores, scores]) if scores.shape[1] == 1 else scores, 1)

    def predict_proba(self, X: MatrixLike) -> Floats:
        """Return each class's probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))


@documented
class PCDMLogisticRegression(LogisticModel):
    """Logistic regression, by parallel coordinate descent.

    It minimises the objective of :class:`sklearn.linear_model.LogisticRegression`, which is
    multinomial for more than two classes and does not penalise the intercept::

        C Σ log_loss(y[i], X[i] w + b) + l1_ratio ‖w‖₁ + (1 - l1_ratio) ‖w‖² / 2

    A block is one feature's coefficients for all classes. Where you specify the steps, the
    intercept is one more block, the last, and the ESO assumes the loss's largest curvature:
    ¼, or ½ for several classes.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss. ``numpy.inf`` leaves the loss alone, with no penalty.
    l1_ratio : float, default=0.0
        The share of the L1 part, from 0 to 1.
    %(fit_intercept)s
    %(class_weight)s
    tol : float, default=1e-6
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(classification)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pcdm_learn import PCDMLogisticRegression
    >>> X, y = load_iris(return_X_y=True)
    >>> PCDMLogisticRegression().fit(X, y).predict_proba(X[:1]).round(2).tolist()
    [[0.98, 0.02, 0.0]]
    """

    C: float
    l1_ratio: float

    def __init__(
        self,
        C: float = 1.0,
        l1_ratio: float = 0.0,
        *,
        fit_intercept: bool = True,
        class_weight: Any = None,
        tol: float = 1e-6,
        warm_start: bool = False,
        tau: int | float | str = "auto",
        eso: Any = "auto",
        sampling: Any = "auto",
        accelerate: bool = True,
        monotone: str | None = None,
        n_init: int = 1,
        max_iter: int = 1000,
        check_every: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check_parameters(self) -> None:
        check_c("C", self.C)
        check_number("l1_ratio", self.l1_ratio, 0, 1)

    def _pose(
        self, X: Data, y: Labels, weights: Floats | None, options: Options
    ) -> tuple[Pose, int]:
        model = self._model(X, y, weights, options)
        rows = self._warm_rows("coef_", (model.loss.n_tasks, X.shape[1]))
        start = None if rows[0] is None else Solution(np.array(rows), self.intercept_)
        C, l1_ratio = float(self.C), float(self.l1_ratio)
        return lambda _, engine_for: model.pose(C, l1_ratio, start, engine_for), 1
