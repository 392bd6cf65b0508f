"""A loss with the elastic net in scikit-learn's units, and its grid of α."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from .. import _prices as prices
from .._data.blocks import Blocks
from .._data.checks import check_floats
from .._data.normal_equations import Rows
from .._data.table import Table
from .._loop.fit import Fit
from .._models.losses.base import RowLoss, SmoothLoss
from .._models.losses.squared import SquaredLoss
from .._models.model import Family, Model
from .._models.penalties.base import BlockPenalty
from .._models.primal import PrimalProblem
from .._planner.build import start
from .._solution import Solution
from .._typing import Floats
from .._validation import ParameterError, check_number, is_integer
from .net_penalty import NetPenalty


class ElasticNet:
    """``Σ s loss / Σ s + α penalty``. The solver works on Σ s times this, the paper's scale.
    Several tasks share the penalty's norms, unless each is taken apart by `for_target`."""

    def __init__(
        self, penalty: NetPenalty, loss: RowLoss, l1_ratio: float, start: Solution | None = None
    ) -> None:
        loss.check_targets()
        self.penalty, self.features = penalty, penalty.features
        self.loss, self.l1_ratio, self.start = loss, l1_ratio, start

    def at(self, alpha: float) -> Model:
        total = self.features.total_weight
        penalty = self.penalty.at(alpha * total, self.l1_ratio, self.loss.n_tasks, joint=True)
        return Model(self.features, self.loss, penalty, 1 / total, self.start)

    def for_target(self, index: int) -> ElasticNet:
        if self.loss.n_tasks == 1:
            return self
        one = copy(self)
        one.loss = SquaredLoss(self.loss.targets[index, None], self.features.weights)
        one.start = self.start and Solution(self.start.coef[index], 0.0)
        return one

    def family(self, alphas: Floats) -> Family | None:
        """Each target apart at its α, or the one target at every α."""
        if not (self.loss.quadratic and alphas.all()) or self.penalty.grouped:
            return None
        total, penalty = self.features.total_weight, self.penalty.at(1.0, self.l1_ratio)
        if len(penalty.flat) and not penalty.has_kinks:
            return None
        starts = None if self.start is None else self.start.coef
        return Family(self.features, self.loss.targets, penalty, alphas * total, 1 / total, starts)

    def pulls(self, fit: Fit) -> Floats:
        """The gradient with the penalised features nearest zero, and the others fitted."""
        features, X, loss, penalty = self.features, self.features.X, self.loss, self.penalty
        free, x = penalty.scales == 0, penalty.nearest_zero()
        by_rows = not X.by_features and X.shape[0] <= prices.TABLE_ROWS and features.order is None
        if by_rows and not (free.any() or x.any()):  # spare X its transposition
            if not isinstance(loss, SmoothLoss):
                return Rows(features, loss.targets, X.threads).gradients_at_zero()
            margins = np.zeros((1, loss.n_rows)) + loss.offset
            slopes = loss.slopes(margins + loss.null_intercept(features.intercept))
            return Table(X, False, features.spread().shifts, X.threads).correlate(slopes)
        ends = {"lower": penalty.lower, "upper": penalty.upper}
        ends = {name: np.where(free, end, x).repeat(loss.n_tasks) for name, end in ends.items()}
        pinned = BlockPenalty(Blocks(len(x)), loss.n_tasks, **ends)
        model = Model(features, loss, pinned, blocks="features")
        aside = fit.aside(tol=1e-12)
        method = start(model, aside.resources(X.threads))
        if free.any() or x.any():
            aside.run_one(0, method)
        problem = method.problem
        assert isinstance(problem, PrimalProblem)
        return problem.iterate.gradient(problem.design.all)

    def grids(self, fit: Fit, alphas: Any, eps: float, l1_ratios: Sequence[float]) -> Floats:
        """A row for each ratio: the given α, falling, or so many from the least that zeroes the
        model to `eps` of it."""
        if not (is_integer(alphas) and alphas >= 1):
            grid = check_floats(alphas if np.ndim(alphas) == 1 else [], "alphas")
            if not len(grid) or grid.min() < 0:
                wanted = "a positive int, or a list of non-negative numbers"
                raise ParameterError("alphas", alphas, wanted)
            return np.tile(np.sort(grid)[::-1], (len(l1_ratios), 1))
        check_number("eps", eps, 0, 1, above=True)
        if 0 in l1_ratios:
            raise ValueError(
                "No alpha zeroes a model with l1_ratio=0, so give the alphas as a list."
            )
        largest = self.penalty.holding_strength(self.pulls(fit))
        if not largest > 0:
            return np.full((len(l1_ratios), alphas), 1e-15)
        tops = [largest / (ratio * self.features.total_weight) for ratio in l1_ratios]
        return np.array([np.geomspace(top, top * eps, alphas) for top in tops])
