"""A family of least-squares models from one Gram matrix, under a penalty on groups."""

from __future__ import annotations

from functools import partial

import numpy as np

from .. import _prices as prices
from .._data.grouped_equations import GroupedEquations
from .._data.normal_equations import NormalEquations
from .._models.model import Family
from .._paper.options import Options
from .._typing import Floats, Indices
from .gram_batch import GramBatch
from .group_quadratic import GroupQuadratic


def batch_of(family: Family, equations: NormalEquations, options: Options) -> GramBatch:
    kind = GramBatch if family.penalty.piecewise_quadratic else GroupBatch
    return kind(family, equations, options)


class GroupBatch(GramBatch):
    """No solve is exact here, so each model stops at its gap. A block's v is the trace of its
    Gram matrix."""

    def __init__(self, family: Family, equations: NormalEquations, options: Options) -> None:
        penalty = family.penalty
        grouped = GroupedEquations(equations, family.features.order, penalty.n_tasks)
        starts = None if family.starts is None else grouped.joined(family.starts)
        super().__init__(family._replace(starts=starts), grouped, options)
        self.groups = GroupQuadratic(grouped.hessian, penalty)
        self.v = penalty.blocks.total(grouped.diagonal[:: penalty.n_tasks], penalty.blocks.all)

    def minimise(
        self, members: Indices | slice, x: Floats, gradients: Floats, most: int, refining: bool
    ) -> Indices:
        epochs, which = np.zeros(len(x), np.int64), self.which[members]
        most = min(most, prices.MODEL_ROUNDS if refining else prices.GROUP_ROUNDS)
        tol = prices.AIM * self.tol * (not refining)
        for row, strength in enumerate(self.strengths[members].tolist()):
            if row and self.chained and not refining:
                x[row], gradients[row] = x[row - 1], gradients[row - 1]
            point = x[row], gradients[row]
            loss = partial(self._loss, which[row], *point)
            epochs[row] = self.groups.minimise(*point, most, tol=tol, loss=loss, strength=strength)
        return epochs

    def _loss(self, target: int, x: Floats, gradient: Floats) -> float:
        equations = self.equations
        return float(equations.null_losses[target] + (gradient - equations.pulls[target]) @ x / 2)
