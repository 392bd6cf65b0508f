"""The elastic net in scikit-learn's units, and its grid of α."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from .. import _prices as prices
from .._data.blocks import Blocks
from .._data.checks import check_floats, check_strengths
from .._data.features import Features
from .._data.normal_equations import Rows
from .._models.losses.squared import SquaredLoss
from .._models.model import Family, Model
from .._models.penalties.elastic_net import elastic_net
from .._models.regression import Regression
from .._models.unpenalised import Unpenalised
from .._solution import Solution
from .._typing import Floats
from .._validation import ParameterError, check_number, is_integer


class ElasticNet:
    """``‖y - Xw - b‖² / (2n) + α Σ pᵢ (ρ|wᵢ| + (1 - ρ) wᵢ² / 2)``; `targets` has a row a task.

    The solver works on n times this, the paper's scale, with n the total sample weight.
    """

    def __init__(
        self,
        features: Features,
        targets: Floats,
        l1_ratio: float,
        positive: bool = False,
        penalty_weights: Any = None,
        start: Floats | None = None,
    ) -> None:
        self.features, self.loss = features, SquaredLoss(targets, features.weights)
        self.l1_ratio, self.positive, self.blocks = l1_ratio, positive, Blocks(features.X.shape[1])
        self.start = start
        self.weights: Floats | None = None
        if penalty_weights is not None:
            self.weights = check_strengths(penalty_weights, self.blocks.count, "penalty_weights")

    def at(self, alpha: float) -> Model:
        total, shape = self.features.total_weight, (self.positive, self.loss.n_tasks)
        penalty = elastic_net(self.blocks, alpha * total, self.l1_ratio, self.weights, *shape)
        start = None if self.start is None else Solution(self.start, 0.0)
        return Model(self.features, self.loss, penalty, 1 / total, start)

    def for_target(self, index: int) -> ElasticNet:
        one = copy(self)
        one.loss = SquaredLoss(self.loss.targets[index, None], self.features.weights)
        one.start = None if self.start is None else self.start[index]
        return one

    def family(self, alphas: Floats) -> Family | None:
        """Each target apart at its α, or the one target at every α."""
        if not alphas.all():
            return None
        total = self.features.total_weight
        penalty = elastic_net(self.blocks, 1.0, self.l1_ratio, self.weights, self.positive)
        if len(penalty.flat) and not penalty.has_kinks:
            return None
        targets = self.loss.targets
        return Family(self.features, targets, penalty, alphas * total, 1 / total, self.start)

    def pulls(self) -> Floats:
        """The gradient at w = 0, were the unpenalised features fitted."""
        features, X = self.features, self.features.X
        by_rows = not (X.by_features or X.sparse) and X.shape[0] <= prices.TABLE_ROWS
        if by_rows and (self.weights is None or self.weights.all()):  # spare X its transposition
            return Rows(features, self.loss.targets, X.threads).gradients_at_zero()
        problem = Regression(self.at(1.0)._replace(start=None), features.primal())
        problem.measure()
        if not len((penalty := problem.iterate.penalty).flat):
            return problem.gradient
        free = penalty.off_bounds(penalty.flat, problem.iterate.x)
        return Unpenalised(penalty).project(problem, free)[1].gradient

    def grid(self, alphas: Any, eps: float) -> Floats:
        """The given α, falling, or so many from the least that zeroes the model to `eps` of it."""
        if not (is_integer(alphas) and alphas >= 1):
            grid = check_floats(alphas if np.ndim(alphas) == 1 else [], "alphas")
            if not len(grid) or grid.min() < 0:
                wanted = "a positive int, or a list of non-negative numbers"
                raise ParameterError("alphas", alphas, wanted)
            return np.sort(grid)[::-1].copy()
        check_number("eps", eps, 0, 1, above=True)
        if self.l1_ratio == 0:
            raise ValueError(
                "No alpha zeroes a model with l1_ratio=0, so give the alphas as a list."
            )
        gradient = self.pulls()
        pulls = np.linalg.norm(np.minimum(gradient, 0) if self.positive else gradient, axis=1)
        weights = np.ones(len(pulls)) if self.weights is None else self.weights
        largest = np.max(pulls[weights > 0] / weights[weights > 0], initial=0.0)
        top = largest / (self.l1_ratio * self.features.total_weight)
        return np.geomspace(top, top * eps, alphas) if top > 0 else np.full(alphas, 1e-15)
