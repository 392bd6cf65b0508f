"""The client's quadratic model of a loss on a working set, and the move that minimises it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from .. import _prices as prices
from .._accelerations.curvature import Factor
from .._accelerations.descent import Descent
from .._accelerations.named_steps import named_descent
from .._accelerations.shortcuts import SHORTCUTS
from .._accelerations.shortcuts.base import Shortcut
from .._accelerations.shortcuts.momentum import Momentum
from .._accelerations.tuned_steps import TunedSteps
from .._accelerations.working_sets import distance_of
from .._core.columns import Columns
from .._data.design import Design
from .._data.inverse import invert
from .._models.iterate import GramIterate, Iterate
from .._models.penalties.base import L2, BlockPenalty
from .._paper.steps import Steps
from .._typing import Floats, indices
from ._gram_rounds import root_design
from ._margins import CoordinateHessian


class LocalModel(ABC):
    """`penalty` has one task, and is on the Hessian's coordinates."""

    shortcuts: Sequence[type[Shortcut]]

    def __init__(self, hessian: CoordinateHessian, penalty: BlockPenalty) -> None:
        self.hessian, self.penalty = hessian, penalty
        self.l2 = np.broadcast_to(penalty.table[:, L2], hessian.size)

    @abstractmethod
    def solve(self, pull: Floats) -> Floats:
        """The inverse of the model's Hessian plus the L2 part, times `pull`."""

    @abstractmethod
    def iterate(self, x: Floats, gradient: Floats, tuned: bool) -> Iterate: ...

    def minimise(
        self, x: Floats, gradient: Floats, steps: Steps, reduction: float, budget: int
    ) -> Floats:
        """Return the new x. Steps cut the distance from optimal to the share `reduction`."""
        tuned, blocks = isinstance(steps, TunedSteps), self.penalty.blocks.all
        if tuned and not self.penalty.has_kinks:
            steps.iterations += 1
            return x - self.solve(gradient + self.l2 * x)
        model = self.iterate(x[:, None].copy(), gradient[:, None], tuned)
        distance = distance_of(model.scores(blocks, self.penalty.violations(blocks, x, gradient)))
        descent = Descent(steps, self.shortcuts) if tuned else named_descent(steps)
        descent.run(model, blocks, reduction * distance, budget, distance)
        return model.x[:, 0]


class ExactModel(LocalModel):
    shortcuts = SHORTCUTS

    def solve(self, pull: Floats) -> Floats:
        inverse = invert(self.hessian, self.l2)
        return inverse.off_null(inverse.solve(pull))

    def iterate(self, x: Floats, gradient: Floats, tuned: bool) -> Iterate:
        matrix = self.hessian.matrix()
        # Damping keeps rounding errors from running along a flat direction.
        matrix.ravel()[:: len(matrix) + 1] *= 1 + 1e-12
        model = GramIterate(matrix, self.penalty, x, gradient, 0.0)
        if not (tuned and self.penalty.prox.scalar):
            model.eso_design = root_design(matrix)
        return model


class _SketchIterate(Iterate):
    def loss_value(self) -> float:
        low_rank = np.vdot(self.sums, self.sums @ self.design.mix)
        return float(np.vdot(self.vectors, self.vectors) + low_rank) / 2


class SketchedModel(LocalModel):
    """A partial Cholesky factorisation, ``root rootᵀ + diag(rest)``, which has the Hessian's
    pivot columns and its diagonal. BFGS updates from the last steps supply what it misses."""

    shortcuts = (Momentum,)

    @cached_property
    def pairs(self) -> deque[tuple[Floats, Floats]]:
        """Moves, and the changes of the gradient over them. Those from before this model were
        measured again with its Hessian."""
        self.hessian.matrix()
        given = zip(self.hessian.probes.T.copy(), self.hessian.products.T.copy(), strict=True)
        return deque((pair for pair in given if pair[0] @ pair[1] > 1e-300), prices.REMOTE_STEPS)

    def learn(self, move: Floats, change: Floats) -> None:
        move, change = move[self.hessian.coordinates], change[self.hessian.coordinates]
        if move @ change > 1e-300:
            self.pairs.append((move, change))

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        columns, diagonal, pivots = (
            self.hessian.matrix(),
            self.hessian.diagonal,
            self.hessian.pivots,
        )
        scale, root = 1 / np.sqrt(diagonal[pivots] + 1e-280), columns[:, :0]
        factor, order, rank, _ = dpstrf(scale * columns[pivots] * scale[:, None], 1e-10, lower=True)
        if rank:
            kept = order[:rank] - 1
            root = solve_triangular(
                factor[:rank, :rank], (columns[:, kept] * scale[kept]).T, lower=True
            ).T
        rest = diagonal - np.einsum("ij,ij->i", root, root)
        return root, np.maximum(rest, 1e-9 * diagonal + 1e-200)

    @cached_property
    def inverse(self) -> Callable[[Floats], Floats]:
        """By Woodbury's identity."""
        root, rest = self.factors
        ease = 1 / (rest + self.l2)
        if not root.size:
            return ease.__mul__
        scaled = root * np.sqrt(ease)[:, None]
        inner = Factor(scaled.T @ scaled, np.ones(1))
        return lambda pull: ease * (pull - root @ inner((ease * pull) @ root))

    def solve(self, pull: Floats) -> Floats:
        pairs, shares = [(move, change + self.l2 * move) for move, change in self.pairs], []
        for move, change in reversed(pairs):
            shares.append(move @ pull / (move @ change))
            pull = pull - shares[-1] * change
        step = self.inverse(pull)
        if pairs:
            move, change = pairs[-1]
            step *= move @ change / (change @ self.inverse(change))
        for move, change in pairs:
            step += (shares.pop() - change @ step / (move @ change)) * move
        return step

    def iterate(self, x: Floats, gradient: Floats, tuned: bool) -> Iterate:
        """What the updates add is rows of a design, and what they take is its low-rank term."""
        (root, rest), size, pairs = self.factors, len(x), self.pairs
        added, taken = np.zeros((2, len(pairs), size))
        for k, (move, change) in enumerate(pairs):
            image = root @ (move @ root) + rest * move + added @ move @ added - taken @ move @ taken
            if (expected := image @ move) > 0:
                added[k], taken[k] = change / math.sqrt(move @ change), image / math.sqrt(expected)
        values = np.column_stack([root, added.T, np.sqrt(rest)])
        rank, norms = values.shape[1] - 1, np.einsum("ij,ij->i", values, values)
        rows = np.tile(np.arange(rank + 1, dtype=np.int32), (size, 1))
        rows[:, -1] += np.arange(size, dtype=np.int32)
        columns = Columns(values.ravel(), rows.ravel(), indices(size + 1) * (rank + 1), rank + size)
        # The gradient is there too: its sum is coupled to one that stays at 1.
        factors, mix = np.column_stack([taken.T, gradient, 0 * rest]), -np.eye(len(pairs) + 2)
        mix[-2:, -2:] = [[0, 1], [1, 0]]
        left = np.maximum(norms - (taken**2).sum(axis=0), 1e-9 * norms)
        design = Design(columns, left, None, np.ascontiguousarray(factors), mix)
        model = _SketchIterate(design, self.penalty, x, np.zeros((1, rank + size)))
        model.sums[0, -1] = model.base_sums[0, -1] = 1.0
        model.eso_design = Design(columns, norms)
        return model
