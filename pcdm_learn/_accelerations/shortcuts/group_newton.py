"""A Newton step on the non-zero blocks of a group penalty, where its norms are smooth."""

from __future__ import annotations

import math

import numpy as np

from ... import _prices as prices
from ..._core.quadratic import Quadratic
from ..._data.gram import gram_cost, gram_of
from ..._models.iterate import Iterate
from ..._models.penalties.base import LOWER, UPPER, BlockPenalty
from ..._typing import Floats, Indices
from .active_set import DAMPING
from .base import Shortcut, Task


def group_step(
    penalty: BlockPenalty, blocks: Indices, point: Floats, gram: Floats, slopes: Floats
) -> Floats:
    """The `blocks`' part of a point that is no higher. `gram` and the loss's `slopes` are theirs."""
    columns, n_tasks = penalty.blocks.columns(blocks), penalty.n_tasks
    start, coordinates = point[columns], penalty.blocks.coordinates(blocks, n_tasks)
    x, slopes = start.ravel(), slopes.ravel()
    lower, upper = penalty.smooth_piece(coordinates, point)
    if n_tasks > 1:
        gram = np.kron(gram, np.eye(n_tasks)).astype(float, copy=False)
    gradient, hessian = penalty.derivatives(blocks, x)
    gradient, hessian = gradient + slopes, np.add(hessian, gram, out=hessian)
    table, end = np.zeros((len(x), 5)), x.copy()
    table[:, LOWER], table[:, UPPER] = lower, upper
    Quadratic(hessian, DAMPING).descend(table, end, gradient, len(x))
    direction = end - x
    # A block stops at zero once it has lost its whole length along its own direction.
    owners = np.repeat(np.arange(len(blocks)), penalty.blocks.sizes[blocks] * n_tasks)
    own = x if penalty.scales is None else x * penalty.scales[coordinates] ** 2
    losses = (-np.bincount(owners, direction * own) / np.bincount(owners, x * own))[owners]
    first_stop = max(losses.max(), 1.5)
    before, trial = penalty.value(blocks, point), point.copy()
    for length in (1.0, *(0.5 ** np.arange(8) / first_stop * (1 + 1e-12))):
        new = ((end - (1 - length) * direction) * (length * losses < 1)).clip(lower, upper)
        trial[columns], step = new.reshape(start.shape), new - x
        change = step @ (slopes + gram @ step / 2) + penalty.value(blocks, trial) - before
        if change <= 1e-15 * before:
            return trial[columns]
    return start


class GroupNewton(Shortcut):
    def applies(self, task: Task) -> bool:
        penalty = task.iterate.penalty
        return task.iterate.quadratic and penalty.smooth_off_zero and not penalty.is_multi_task

    def _step_cost(self, iterate: Iterate, blocks: Indices) -> float:
        self.blocks = blocks[iterate.penalty.nonzero(blocks, iterate.x)]
        self.columns = iterate.blocks.columns(self.blocks)
        size = len(self.columns) * iterate.x.shape[1]
        if not 0 < size <= prices.LARGEST_FACTOR:
            return math.inf
        return prices.group_step_cost(size) + gram_cost(iterate.design, self.columns)

    def cost(self, task: Task) -> float:
        if prices.least_solve_cost(len(task.blocks)) > task.descent.allowance:
            return math.inf
        steps = task.descent.steps
        count = prices.GROUP_STEPS if steps.updates < prices.PATIENT_EPOCHS * steps.n_blocks else 1
        self.price = count * self._step_cost(task.iterate, task.blocks)
        return self.price / prices.ACTIVE_SET_ADVANCE

    def advance(self, task: Task) -> None:
        """Step again while blocks drop out and the allowance lasts."""
        iterate, extra, most = task.iterate, 0.0, prices.GROUP_OVERRUN * task.descent.allowance
        while True:
            count = np.count_nonzero(iterate.x)
            local = gram_of(iterate.design, self.columns), iterate.gradient(self.columns)
            end = group_step(iterate.penalty, self.blocks, iterate.x, *local)
            iterate.move_to(self.columns, end)
            cost = self._step_cost(iterate, self.blocks)
            if np.count_nonzero(iterate.x) == count or extra + cost > most:
                break
            extra += cost
        task.descent.pay(self.price + extra / 4)
