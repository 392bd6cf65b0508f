"""Minimise a quadratic, given by its Hessian, plus a penalty on groups.

Sweeps over the blocks find those that are not zero. Where they are slow, Newton steps settle those.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _prices as prices
from .._core.block_sweeps import BlockSweeps
from .._core.gram import submatrix
from .._models.penalties.base import BlockPenalty
from .._typing import Floats, Indices
from .group_step import group_step
from .length_steps import length_steps

MOST_STALLS = 3  # rounds of Newton steps that bring the sweeps no nearer to rest


class GroupQuadratic:
    """x and its gradient are flat, with each column's coordinates for all tasks in turn."""

    def __init__(self, hessian: Floats, penalty: BlockPenalty) -> None:
        self.hessian, self.penalty = hessian, penalty
        self.sweeps = BlockSweeps(hessian, penalty.prox, penalty.blocks.count)

    def minimise(
        self,
        x: Floats,
        gradient: Floats,
        most_rounds: int,
        *,
        goal: float = 0.0,
        tol: float = 0.0,
        loss: Callable[[], float] = float,
        strength: float = 1.0,
    ) -> int:
        """As `BlockSweeps.run`, whose work earns the steps their price. Count both."""
        sweeps, rounds, stalls, least = self.sweeps, 0, 0, math.inf
        paid, price = sweeps.work, prices.group_step_cost(0)
        while rounds < most_rounds and stalls < MOST_STALLS:
            work = price / prices.SWEEP_WORTH - (sweeps.work - paid)
            most = min(prices.GROUP_PATIENCE, most_rounds - rounds)
            count, movement = sweeps.run(x, gradient, loss(), strength, tol, goal, most, work)
            if (rounds := rounds + count) == most_rounds or not movement:
                break
            price = self._step_cost(x)
            overdue = count == prices.GROUP_PATIENCE and price < math.inf
            if overdue or price <= prices.SWEEP_WORTH * (sweeps.work - paid):
                same = self._settle(x, gradient, strength)
                stalls = stalls + 1 if same and movement > least else 0
                rounds, paid, least = rounds + 1, sweeps.work, min(least, movement / 4)
        return rounds

    def _nonzero(self, x: Floats) -> Indices:
        penalty = self.penalty
        return penalty.nonzero(penalty.blocks.all, x.reshape(penalty.size)).nonzero()[0]

    def _step_cost(self, x: Floats) -> float:
        penalty = self.penalty
        if not (size := int(penalty.blocks.sizes[self._nonzero(x)].sum())):
            return math.inf
        if penalty.is_multi_task:
            return prices.LENGTH_STEPS * prices.length_step_cost(size)
        return prices.group_step_cost(size * penalty.n_tasks)

    def _settle(self, x: Floats, gradient: Floats, strength: float) -> bool:
        """A step ends where a block drops out, so another follows it. Return whether none did."""
        penalty, point, first = self.penalty, x.reshape(self.penalty.size), np.count_nonzero(x)
        for _ in range(1 if penalty.is_multi_task else prices.GROUP_STEPS):
            blocks, before, count = self._nonzero(x), point.copy(), np.count_nonzero(x)
            columns = penalty.blocks.columns(blocks)
            gram = submatrix(self.hessian, columns)
            gram /= strength
            local = penalty, blocks, point, gram, gradient.reshape(point.shape)[columns] / strength
            point[columns] = (
                length_steps(*local)[0] if penalty.is_multi_task else group_step(*local)
            )
            gradient += (self.hessian @ (point - before)).ravel()
            if np.count_nonzero(x) in (0, count):
                break
        return bool(np.count_nonzero(x) == first)
