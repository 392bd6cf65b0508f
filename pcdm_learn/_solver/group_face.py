"""A Newton step on the non-zero blocks of a group penalty, where its norms are smooth."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from .._typing import Indices
from .face import LARGEST_FACE, Face, damp, smooth_piece
from .iterate import Iterate


class GroupFace:
    def __init__(self, iterate: Iterate, blocks: Indices) -> None:
        self.iterate = iterate
        self._keep_nonzero(blocks)

    def _keep_nonzero(self, blocks: Indices) -> None:
        self.blocks = blocks[self.iterate.penalty.nonzero(blocks, self.iterate.x)]
        self.columns = self.iterate.blocks.columns(self.blocks)

    def cost(self) -> float:
        size = len(self.columns) * self.iterate.x.shape[1]
        if not 0 < size <= LARGEST_FACE:
            return np.inf
        gram_cost = self.iterate.design.gram_cost(self.columns)
        return 2 * Face.least_cost(size) + gram_cost + 10 * size**2

    def solve(self, allowance: float) -> float:
        """Step again while blocks drop out and `allowance` lasts. Return what that cost."""
        extra = 0.0
        while True:
            count = np.count_nonzero(self.iterate.x)
            self._step()
            self._keep_nonzero(self.blocks)
            cost = self.cost()
            if np.count_nonzero(self.iterate.x) == count or extra + cost > 10 * allowance:
                return extra / 4
            extra += cost

    def _step(self) -> None:
        iterate, penalty, columns = self.iterate, self.iterate.penalty, self.columns
        assert penalty.strengths is not None
        start, n_tasks = iterate.x[columns], penalty.n_tasks
        coordinates = (columns[:, None] * n_tasks + np.arange(n_tasks, dtype=np.int64)).ravel()
        owners = np.repeat(np.arange(len(self.blocks)), iterate.blocks.sizes[self.blocks] * n_tasks)
        x, slopes = start.ravel(), iterate.gradient(columns).ravel()
        l1, l2 = penalty.terms(coordinates)[:2]
        lower, upper = smooth_piece(iterate, coordinates)
        lengths = np.sqrt(np.bincount(owners, x * x))[owners]
        stiffness, units = penalty.strengths[self.blocks][owners] / lengths, x / lengths
        gram = iterate.design.gram(columns)
        if n_tasks > 1:
            gram = np.kron(gram, np.eye(n_tasks)).astype(float, copy=False)
        # A norm bends across its block's direction, and not along it.
        hessian = gram - np.outer(stiffness * units, units) * (owners[:, None] == owners)
        damp(hessian, l2 + stiffness)
        gradient = slopes + l1 * np.sign(x) + (l2 + stiffness) * x
        held = (x <= lower) | (x >= upper)
        hessian[held], hessian[:, held], hessian[held, held], gradient[held] = 0, 0, 1, 0
        _, direction, failed = dposv(hessian.T, -gradient, overwrite_a=True)
        if failed:
            return
        # A block stops at zero once it has lost its whole length along its own direction.
        losses = -np.bincount(owners, direction * units / lengths)[owners]
        room = np.where(direction < 0, lower, upper) - x
        first_stop = max(losses.max(), (direction[~held] / room[~held]).max(initial=1.5))
        before, trial = penalty.value(self.blocks, iterate.x), iterate.x.copy()
        for length in (1.0, *(0.5 ** np.arange(8) / first_stop * (1 + 1e-12))):
            new = (x + length * direction).clip(lower, upper) * (length * losses < 1)
            trial[columns], step = new.reshape(start.shape), new - x
            change = step @ (slopes + gram @ step / 2) + penalty.value(self.blocks, trial) - before
            if change <= 1e-15 * before:
                iterate.move_to(columns, trial[columns])
                return
