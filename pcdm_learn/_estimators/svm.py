"""The linear support vector machine."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.data import Data
from .._data.features import Features
from .._docstrings import documented
from .._models.losses.hinge import HingeLoss
from .._models.losses.squared_hinge import SquaredHingeLoss
from .._models.model import Model, Models
from .._models.penalties.base import BlockPenalty
from .._solution import Solution
from .._typing import Floats
from .._validation import check_choice, check_number
from .classifier import PCDMClassifier
from .labels import Labels


@documented
class PCDMDualSVM(PCDMClassifier):
    """A linear SVM, by parallel coordinate descent on its dual.

    For each class against the rest it minimises the objective of
    :class:`sklearn.svm.LinearSVC`, whose intercept is penalised::

        (‖w‖² + (b / intercept_scaling)²) / 2 + C Σ loss(y[i] (X[i] w + b))

    The blocks are the samples. As in ``LinearSVC``, with more than two classes a class's
    weight counts only in its own problem.

    Parameters
    ----------
    C : float, default=1.0
        The weight of the loss.
    loss : {"hinge", "squared_hinge"}, default="hinge"
        ``max(0, 1 - margin)``, or its square. ``LinearSVC`` defaults to the square.
    %(fit_intercept)s
    intercept_scaling : float, default=1.0
        The value of the constant feature behind the intercept.
    %(class_weight)s
    tol : float, default=1e-4
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(classification)s
    dual_coef_ : ndarray of shape (1, n_samples) or (n_classes, n_samples)
        The dual variables α ≥ 0; for the hinge, at most C times the sample's weight.
    %(fitted)s

    Examples
    --------
    >>> from pcdm_learn import PCDMDualSVM
    >>> model = PCDMDualSVM().fit([[-2, 0], [-1, 1], [1, 1], [2, 0]], ["no", "no", "yes", "yes"])
    >>> model.predict([[3, 1]]).tolist()
    ['yes']
    """

    C: float
    loss: str
    intercept_scaling: float
    dual_coef_: Floats
    _has_free_intercept = False

    def __init__(
        self,
        C: float = 1.0,
        *,
        loss: str = "hinge",
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
        class_weight: Any = None,
        tol: float = 1e-4,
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
        self.C, self.loss, self.fit_intercept = C, loss, fit_intercept
        self.intercept_scaling, self.class_weight, self.tol = intercept_scaling, class_weight, tol
        self.warm_start = warm_start
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _check_parameters(self) -> None:
        check_number("C", self.C, above=True)
        check_number("intercept_scaling", self.intercept_scaling, above=True)
        self._is_squared()

    def _is_squared(self) -> bool:
        return check_choice("loss", self.loss, ("hinge", "squared_hinge")) != "hinge"

    def _models(self, X: Data, y: Labels, weights: Floats | None) -> Models:
        """Each class against the rest."""
        features = Features(X, constant=float(self.intercept_scaling) * self.fit_intercept)
        count = 1 if len(y.classes) == 2 else len(y.classes)
        penalty = BlockPenalty(Blocks(X.shape[1]), l2=1.0)
        duals = self._warm_rows("dual_coef_", (count, X.shape[0]))
        coefs = self._warm_rows("coef_", (count, X.shape[1]))

        def model(k: int) -> Model:
            signs = y.signs(1 if count == 1 else k)
            costs = np.where((signs > 0) | (count == 1), y.class_weights[y.codes], 1.0)
            costs *= float(self.C) * (1.0 if weights is None else weights)
            if y.present.sum() == 1 or not y.present[k]:  # there is nothing to learn
                costs[:] = 0.0
            loss = (
                SquaredHingeLoss(signs, 2 * costs)
                if self._is_squared()
                else HingeLoss(signs, costs)
            )
            start = None
            if (dual := duals[k]) is not None and costs.any() and (coef := coefs[k]) is not None:
                start = Solution(coef, np.resize(self.intercept_, count)[k], signs * dual)
            return Model(features, loss, penalty, 1.0, start, "samples")

        return Models(model, count)

    def _attributes(self, solutions: Sequence[Solution], y: Labels) -> dict[str, Any]:
        duals = np.abs(np.array([solution.dual for solution in solutions]))
        learnt = list(compress(solutions, y.present))
        return super()._attributes(learnt, y) | {"dual_coef_": duals}
