"""A family of least-squares models under a penalty on groups, from one Gram matrix.

Sweeps over the blocks find those that are not zero. Where they are slow, Newton steps settle those.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._core.block_sweeps import BlockSweeps
from .._core.gram import submatrix
from .._data.grouped_equations import GroupedEquations
from .._data.normal_equations import NormalEquations
from .._models.model import Family
from .._paper.options import Options
from .._typing import Floats, Indices
from .gram_batch import GramBatch
from .shortcuts.group_newton import group_step
from .shortcuts.length_newton import length_steps


def batch_of(family: Family, equations: NormalEquations, options: Options) -> GramBatch:
    kind = GramBatch if family.penalty.piecewise_quadratic else GroupBatch
    return kind(family, equations, options)


class GroupBatch(GramBatch):
    def __init__(self, family: Family, equations: NormalEquations, options: Options) -> None:
        penalty = family.penalty
        grouped = GroupedEquations(equations, family.features.order, penalty.n_tasks)
        starts = None if family.starts is None else grouped.joined(family.starts)
        super().__init__(family._replace(starts=starts), grouped, options)
        self.sweeps = BlockSweeps(grouped.hessian, penalty.prox, penalty.blocks.count)
        self.v = penalty.blocks.total(grouped.diagonal[:: penalty.n_tasks], penalty.blocks.all)

    def minimise(
        self, members: Indices | slice, x: Floats, gradients: Floats, most: int, refining: bool
    ) -> Indices:
        epochs, which = np.zeros(len(x), np.int64), self.which[members]
        most = min(most, prices.MODEL_ROUNDS if refining else prices.GROUP_ROUNDS)
        for row, strength in enumerate(self.strengths[members].tolist()):
            if row and self.chained and not refining:
                x[row], gradients[row] = x[row - 1], gradients[row - 1]
            epochs[row] = self._minimise_one(x[row], gradients[row], which[row], strength, most)
        return epochs

    def _minimise_one(
        self, x: Floats, gradient: Floats, target: int, strength: float, most: int
    ) -> int:
        equations, sweeps, goal = self.equations, self.sweeps, prices.AIM * self.tol
        epochs, paid, price = 0, sweeps.work, prices.group_step_cost(0)
        while epochs < most:
            loss = equations.null_losses[target] + (gradient - equations.pulls[target]) @ x / 2
            due = paid + price / prices.SWEEP_WORTH
            limits = min(prices.GROUP_PATIENCE, most - epochs), due - sweeps.work
            count, gap = sweeps.run(x, gradient, loss, strength, goal, *limits)
            if (epochs := epochs + count) == most or not goal < gap < math.inf:
                break
            price = self._newton_cost(self._nonzero(x))
            overdue = count == prices.GROUP_PATIENCE and price < math.inf
            if overdue or price <= prices.SWEEP_WORTH * (sweeps.work - paid):
                self._settle(x, gradient, strength)
                epochs, paid = epochs + 1, sweeps.work
        return epochs

    def _nonzero(self, x: Floats) -> Indices:
        return self.penalty.nonzero(
            self.penalty.blocks.all, x.reshape(self.penalty.size)
        ).nonzero()[0]

    def _settle(self, x: Floats, gradient: Floats, strength: float) -> None:
        """A step ends where a block drops out, so another follows it."""
        for _ in range(1 if self.penalty.is_multi_task else prices.GROUP_STEPS):
            count = np.count_nonzero(x)
            self._take_newton_step(self._nonzero(x), x, gradient, strength)
            if np.count_nonzero(x) in (0, count):
                return

    def _newton_cost(self, blocks: Indices) -> float:
        penalty, size = self.penalty, int(self.penalty.blocks.sizes[blocks].sum())
        if not size:
            return math.inf
        if penalty.is_multi_task:
            return prices.LENGTH_STEPS * prices.length_step_cost(size)
        return prices.group_step_cost(size * penalty.n_tasks)

    def _take_newton_step(
        self, blocks: Indices, x: Floats, gradient: Floats, strength: float
    ) -> None:
        penalty, before = self.penalty, x.copy()
        point, columns = x.reshape(penalty.size), penalty.blocks.columns(blocks)
        gram = submatrix(self.equations.hessian, columns)
        gram /= strength
        local = penalty, blocks, point, gram, gradient.reshape(point.shape)[columns] / strength
        point[columns] = length_steps(*local)[0] if penalty.is_multi_task else group_step(*local)
        gradient += self.equations.bends((x - before)[None])[0]
