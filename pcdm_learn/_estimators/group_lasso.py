"""The group lasso and the multi-task Lasso."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._data.checks import check_strengths
from .._data.data import Data
from .._data.features import Features
from .._data.groups import parse_groups
from .._docstrings import documented
from .._models.losses.squared import SquaredLoss
from .._models.model import Family, Model, Models
from .._models.penalties.group import GroupPenalty
from .._solution import Solution
from .._typing import Floats
from .._validation import check_flag, check_number
from .elastic_net import ElasticNet
from .net_penalty import NetOptions, NetPenalty
from .regressor import SparseRegressor, target_rows


@documented
class PCDMGroupLasso(SparseRegressor):
    """The group lasso, by parallel block coordinate descent; a block is a group.

    It minimises::

        ‖y - Xw - b‖² / (2 n_samples)
        + alpha ((1 - l1_ratio) Σ group_weights[g] ‖w[g]‖ + l1_ratio ‖w‖₁)

    Parameters
    ----------
    groups : int, array-like of shape (n_features,) or list of lists of int, default=1
        The size of consecutive groups (the last may be smaller), a label for each feature,
        or the feature indices of each group. Every feature is in exactly one group.
    alpha : float, default=1.0
        The strength of the penalty.
    group_weights : array-like of shape (n_groups,), default=None
        A non-negative factor on each group's norm, 1 by default; infinity holds the group at
        zero. Labels count in sorted order.
    l1_ratio : float, default=0.0
        The share of an L1 part, which also zeroes features within a group.
    %(fit_intercept)s
    %(positive)s
    tol : float, default=1e-4
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    %(regression)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from pcdm_learn import PCDMGroupLasso
    >>> groups = [[0, 1], [2, 3], [4, 5, 6, 7, 8, 9]]
    >>> PCDMGroupLasso(groups, alpha=1.0).fit(*load_diabetes(return_X_y=True)).coef_[:2]
    array([0., 0.])
    """

    groups: Any
    alpha: float
    group_weights: Any
    l1_ratio: float
    positive: bool

    def __init__(
        self,
        groups: Any = 1,
        alpha: float = 1.0,
        *,
        group_weights: Any = None,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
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
        self.groups, self.alpha, self.group_weights = groups, alpha, group_weights
        self.l1_ratio, self.fit_intercept, self.positive = l1_ratio, fit_intercept, positive
        self.tol, self.warm_start = tol, warm_start
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha)
        check_number("l1_ratio", self.l1_ratio, 0, 1)
        check_flag("positive", self.positive)

    def _models(self, X: Data, y: Floats, weights: Floats | None) -> Models:
        (blocks, order), targets = parse_groups(self.groups, X.shape[1]), target_rows(y)
        features = Features(X, weights, self.fit_intercept, order=order)
        given = 1.0 if self.group_weights is None else self.group_weights
        strengths = check_strengths(given, blocks.count, "group_weights")
        alpha, l1_ratio, total = float(self.alpha), float(self.l1_ratio), features.total_weight
        strengths[np.isfinite(strengths)] *= alpha * (1 - l1_ratio)
        terms = {"l1": total * (alpha * l1_ratio), "lower": 0.0 if self.positive else -np.inf}
        penalty = GroupPenalty(blocks, total * strengths, 1, **terms)
        starts = self._warm_starts(len(targets), X.shape[1])

        def model(k: int) -> Model:
            loss = SquaredLoss(targets[k, None], weights)
            return Model(features, loss, penalty, 1 / total, starts[k], "features")

        rows = None if starts[0] is None else np.array([start.coef for start in starts if start])
        family = Family(features, targets, penalty, np.ones(len(targets)), 1 / total, rows)
        return Models(model, len(targets), family if alpha else None)


@documented
class PCDMMultiTaskLasso(SparseRegressor):
    """The multi-task Lasso; a block is one feature's coefficients for all targets.

    It minimises the objective of :class:`sklearn.linear_model.MultiTaskLasso`::

        ‖Y - XWᵀ - b‖² / (2 n_samples) + alpha Σ ‖W[:, i]‖

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    %(fit_intercept)s
    tol : float, default=1e-4
        %(tol)s
    %(warm_start)s
    %(solver)s

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, n_features)
        The coefficients W.
    intercept_ : ndarray of shape (n_targets,)
        The intercepts b.
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from pcdm_learn import PCDMMultiTaskLasso
    >>> model = PCDMMultiTaskLasso(alpha=50).fit(*load_linnerud(return_X_y=True))
    >>> model.coef_.any(axis=0).tolist()
    [False, True, True]
    """

    alpha: float

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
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
        self.alpha, self.fit_intercept, self.tol = alpha, fit_intercept, tol
        self.warm_start = warm_start
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha)

    def _models(self, X: Data, y: Floats, weights: Floats | None) -> Models:
        if y.ndim == 1:
            raise ValueError("For mono-task outputs, use PCDMLasso: y must be 2D here.")
        rows, alpha = self._warm_rows("coef_", (y.shape[1], X.shape[1])), float(self.alpha)
        penalty = NetPenalty(X, weights, NetOptions(self.fit_intercept))
        start = None if rows[0] is None else Solution(np.array(rows), 0.0)
        net = ElasticNet(penalty, SquaredLoss(y.T, weights), 1.0, start)
        return Models(lambda _: net.at(alpha), 1, net.family(np.array([alpha])))

    def _attributes(self, solutions: Sequence[Solution], y: Floats) -> dict[str, Any]:
        ((coef, intercept, _),) = solutions
        return {"coef_": np.atleast_2d(coef), "intercept_": np.atleast_1d(intercept)}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags
