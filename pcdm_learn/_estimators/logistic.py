"""Logistic regression."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.checks import check_floats
from .._data.data import Data
from .._docstrings import documented
from .._models.losses.logistic import LogisticLoss
from .._models.losses.softmax import SoftmaxLoss
from .._models.losses.squared import SquaredLoss
from .._models.model import Model, Models
from .._solution import Solution
from .._typing import Floats
from .._validation import check_number, is_number
from .base import TakesOffset
from .classifier import NEVER
from .elastic_net import ElasticNet
from .labels import Labels
from .net_penalty import NetOptions, NetPenalty
from .probabilities import LogisticModel


def check_c(name: str, C: Any) -> float:
    return math.inf if is_number(C) and math.inf == C else check_number(name, C, above=True)


def logistic_models(
    X: Data, y: Labels, weights: Floats | None, options: NetOptions, has_l1: bool
) -> Callable[[float, float, Solution | None], Model]:
    """The model at a C, an `l1_ratio` and a start, of the classes that have weight: the others
    have no finite optimum. The solver works on the objective over C."""
    if (y.class_weights != 1).any():
        weights = y.class_weights[y.codes] * (1.0 if weights is None else weights)
    net = NetPenalty(X, weights, options, has_l1)
    count, codes = int(y.present.sum()), y.codes
    if count == 1:  # it is certain at no cost, so a problem that is solved at zero stands in
        plain, zeros = (
            NetPenalty(X, weights, NetOptions(options.fit_intercept)),
            np.zeros(len(codes)),
        )
        return lambda *_: ElasticNet(plain, SquaredLoss(zeros[None], weights), 1.0).at(1.0)
    if count < len(y.classes):  # samples without weight take another class's code
        codes = np.maximum(np.cumsum(y.present, dtype=np.int64) - 1, 0)[codes]
    binary = len(y.classes) == 2
    loss = (
        LogisticLoss(y.signs(1), weights, y.offset)
        if binary
        else SoftmaxLoss(codes, count, weights)
    )

    def model(C: float, l1_ratio: float, start: Solution | None) -> Model:
        penalty = net.at(1 / C, l1_ratio, loss.n_tasks)
        return Model(net.features, loss, penalty, C if math.isfinite(C) else 1.0, start)

    return model


@documented
class PCDMLogisticRegression(TakesOffset, LogisticModel):
    """Logistic regression, by parallel coordinate descent.

    It minimises the objective of :class:`sklearn.linear_model.LogisticRegression`, which is
    multinomial for more than two classes and does not penalise the intercept::

        C Σ log_loss(y[i], X[i] w + b) + l1_ratio ‖w‖₁ + (1 - l1_ratio) ‖w‖² / 2

    With two classes, `fit` and the predictions take an `offset`.

    A block is one feature's coefficients for all classes. Where you specify the steps, the
    intercept is one more block, the last. With ``accelerate=False``, `monotone` or your own v,
    the ESO assumes the loss's largest curvature: ¼, or ½ for several classes.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss. ``numpy.inf`` leaves the loss alone, with no penalty.
    l1_ratio : float, default=0.0
        The share of the L1 part, from 0 to 1.
    %(fit_intercept)s
    %(class_weight)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    %(feature_groups)s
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
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        tol: float = 1e-6,
        warm_start: bool = False,
        tau: int | float | str = "auto",
        eso: Any = "auto",
        sampling: Any = "auto",
        accelerate: bool = True,
        monotone: str | None = None,
        n_init: int = 1,
        max_iter: int | None = 1000,
        check_every: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.C, self.l1_ratio, self.fit_intercept = C, l1_ratio, fit_intercept
        self.class_weight, self.tol, self.warm_start = class_weight, tol, warm_start
        self.penalty_weights, self.bounds = penalty_weights, bounds
        self.standardize, self.feature_groups = standardize, feature_groups
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _check_parameters(self) -> None:
        check_c("C", self.C)
        check_number("l1_ratio", self.l1_ratio, 0, 1)

    def _models(self, X: Data, y: Labels, weights: Floats | None) -> Models:
        model_at = logistic_models(X, y, weights, NetOptions.of(self), self.l1_ratio > 0)
        self._l1_ratio_, start = float(self.l1_ratio), self._warm_start(y, X.shape[1])
        return Models(lambda _: model_at(float(self.C), self._l1_ratio_, start), 1)

    def _warm_start(self, y: Labels, n_features: int) -> Solution | None:
        kept = y.present[1:] if len(y.classes) == 2 else y.present
        rows = self._warm_rows("coef_", (len(kept), n_features))
        if rows[0] is None:
            return None
        intercept = check_floats(getattr(self, "intercept_", 0.0), "intercept_")
        intercept = np.broadcast_to(intercept, kept.shape)[kept]
        if (np.abs(intercept) == -NEVER).any():  # a class has gained weight: start afresh
            return None
        return Solution(np.array(rows)[kept], intercept)
