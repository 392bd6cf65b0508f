"""The linear support vector machine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from .._data.data import Data
from .._data.design import Design, dual_design
from .._docstrings import documented
from .._problems.svm import Svm
from .._solution import Solution
from .._solver.fit import Pose, with_method
from .._solver.options import Options
from .._typing import Floats
from .._validation import check_choice, check_number
from .classifier import Labels, PCDMClassifier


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
        max_iter: int = 1000,
        check_every: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _check_parameters(self) -> None:
        check_number("C", self.C, above=True)
        check_number("intercept_scaling", self.intercept_scaling, above=True)
        self._is_squared()

    def _is_squared(self) -> bool:
        return check_choice("loss", self.loss, ("hinge", "squared_hinge")) != "hinge"

    def _constant_feature(self) -> float:
        return float(self.intercept_scaling) if self.fit_intercept else 0.0

    def _problems(
        self, design: Design, y: Labels, weights: Floats | None
    ) -> tuple[Callable[[int], Svm], int]:
        """The problems of each class against the rest, and their number."""
        count = 1 if len(y.classes) == 2 else len(y.classes)
        starts = self._warm_rows("dual_coef_", (count, design.n_columns))

        def problem_of(index: int) -> Svm:
            if count == 1:
                signs, costs = y.signs(1), y.class_weights[y.codes]
            else:
                signs, costs = (
                    y.signs(index),
                    np.where(y.codes == index, y.class_weights[index], 1.0),
                )
            if y.present.sum() == 1 or not y.present[index]:  # there is nothing to learn
                costs = 0 * costs
            costs = costs * (float(self.C) * (1.0 if weights is None else weights))
            return Svm(design, signs, costs, self._is_squared(), starts[index])

        return problem_of, count

    def _pose(
        self, X: Data, y: Labels, weights: Floats | None, options: Options
    ) -> tuple[Pose, int]:
        problem_of, count = self._problems(dual_design(X, self._constant_feature()), y, weights)
        return lambda index, engine_for: with_method(problem_of(index), engine_for), count

    def _attributes(self, solutions: Sequence[Solution], y: Labels) -> dict[str, Any]:
        duals = np.array([solution.dual for solution in solutions])
        learnt = list(compress(solutions, y.present))
        return super()._attributes(learnt, y) | {"dual_coef_": duals}
