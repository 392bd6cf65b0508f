"""A loss with the elastic net in scikit-learn's units."""

from __future__ import annotations

from copy import copy

from .._models.losses.base import RowLoss
from .._models.losses.squared import SquaredLoss
from .._models.model import Family, Model
from .._solution import Solution
from .._typing import Floats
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

    def family(self, alphas: Floats, apart: bool = False) -> Family | None:
        """The model at every α, or each target `apart` at its own."""
        if not (self.loss.quadratic and alphas.all()):
            return None
        total, n_tasks = self.features.total_weight, 1 if apart else self.loss.n_tasks
        penalty = self.penalty.at(1.0, self.l1_ratio, n_tasks, joint=True)
        if len(penalty.flat) and not penalty.has_kinks:
            return None
        starts = None if self.start is None else self.start.coef
        return Family(self.features, self.loss.targets, penalty, alphas * total, 1 / total, starts)
