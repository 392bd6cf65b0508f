"""A smooth loss on a table, under a penalty on groups of features."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.group_prox import WeightedGroupProx
from .._data.blocks import Blocks
from .._typing import Floats, Indices
from .model import Model
from .penalties.base import L2, BlockPenalty
from .penalties.group import WeightedGroupPenalty
from .table import SmoothProblem


class GroupedProblem(SmoothProblem):
    """The rows of x are in the caller's order, and `order` lists them as the `groups` take them.
    `penalty` is what each coordinate would pay if it were alone in its group."""

    def terms_of(self, model: Model) -> BlockPenalty:
        groups, order = model.penalty, model.features.order
        assert isinstance(groups, WeightedGroupPenalty)
        self.groups = groups
        self.order: Indices | slice = slice(self.n_blocks) if order is None else order
        l1, l2 = np.empty((2, *groups.size))
        l1[self.order] = self._by_row(groups.strengths) * groups.scales.reshape(groups.size)
        l2[self.order] = np.broadcast_to(groups.table[:, L2], l2.size).reshape(groups.size)
        return BlockPenalty(Blocks(self.n_blocks), groups.n_tasks, l1=l1.ravel(), l2=l2.ravel())

    def _by_row(self, values: Floats) -> Floats:
        return values.repeat(self.groups.blocks.sizes)[:, None]

    def own_v(self) -> Floats:
        return self.groups.blocks.total(super().own_v()[self.order], self.groups.blocks.all)

    def penalty_at(self, x: Floats) -> float:
        return self.groups.value(self.groups.blocks.all, x[self.order])

    def penalty_gap(self, gradient: Floats, loss_gap: Callable[[float], float]) -> float:
        point = self.x[self.order], gradient[self.order]
        return self.groups.gap(self.groups.blocks.all, *point, loss_gap)[0]

    def estimate(self) -> tuple[float, float]:
        gradient = self.settled(self.gradient, self.slopes)
        return self.objective(), self.penalty_gap(gradient, lambda s: (1 - s) ** 2 * self.value)

    def bends(self) -> Floats:
        """The penalty's curvature in each coordinate, across the direction of its group."""
        groups, bends = self.groups, self.l2.copy()
        squares = groups.scales.reshape(groups.size) ** 2
        sizes = (squares * self.x[self.order] ** 2).sum(axis=1)
        lengths = np.sqrt(groups.blocks.total(sizes, groups.blocks.all))
        bends[self.order] += squares * self._by_row(groups.strengths / (lengths + 1e-100))
        return bends

    def prox_step(self, x: Floats, gradient: Floats, v: Floats) -> Floats:
        """The end of a proximal step, with a v for each coordinate."""
        end, prox = x - gradient / v, self.groups.prox
        assert isinstance(prox, WeightedGroupProx)
        packed = (each[self.order].ravel() for each in (x, gradient, v))
        end[self.order] = prox.step(*packed).reshape(self.groups.size)
        return end
