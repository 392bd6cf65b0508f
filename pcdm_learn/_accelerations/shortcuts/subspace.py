"""Momentum with a long memory: the best point in the span of a descent's last long moves.

A few very flat directions hold Nesterov's momentum back for thousands of passes. They are what
the moves consist of by then, so this crosses them, as conjugate gradients would. It would hide
what the ESO is worth, and so it waits until a run has grown long.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ... import _prices as prices
from ..._models.iterate import Iterate
from ..._typing import Floats, Indices, Mask
from .base import Shortcut, Task


class SubspaceStep(Shortcut):
    def __init__(self) -> None:
        self.points: deque[tuple[Indices, Floats]] = deque(maxlen=prices.REMEMBERED_MOVES + 1)
        self.passes = 0

    def applies(self, task: Task) -> bool:
        if task.descent.steps.patient or not task.iterate.penalty.piecewise_quadratic:
            return False
        self.passes += 1
        few = len(task.blocks) * task.iterate.x.shape[1] <= prices.LARGEST_SUBSPACE_SET
        return few and self.passes % prices.PASSES_A_MOVE == 0

    def advance(self, task: Task) -> None:
        iterate, blocks, penalty = task.iterate, task.blocks, task.iterate.penalty
        columns, tasks = iterate.blocks.columns(blocks), iterate.x.shape[1]
        coordinates = iterate.blocks.coordinates(blocks, tasks)
        x, (lower, upper) = iterate.x[columns].ravel(), penalty.smooth_piece(coordinates, iterate.x)
        basis = self._basis(iterate, coordinates, (lower < x) & (x < upper))
        self.points.append((coordinates, x))
        if not len(basis):
            return
        l1, l2, linear = penalty.terms_near(coordinates, iterate.x)[:3]
        gradient = iterate.gradient(columns).ravel() + linear + l2 * x + l1 * np.sign(x)
        bends = np.array([iterate.bend(columns, move.reshape(-1, tasks)).ravel() for move in basis])
        hessian = basis @ (bends + l2 * basis).T
        hessian.ravel()[:: len(basis) + 1] += 1e-12 * abs(hessian.trace()) + 1e-300
        step = -np.linalg.solve(hessian, basis @ gradient) @ basis
        room = np.where(step < 0, lower, upper) - x
        first_stop = np.max(step[step != 0] / room[step != 0], initial=1.0)
        before = iterate.value(blocks)
        for length in dict.fromkeys([1.0, first_stop**-0.5, (1 + 1e-12) / first_stop, 0.0]):
            iterate.move_to(columns, (x + length * step).clip(lower, upper).reshape(-1, tasks))
            if iterate.value(blocks) <= before:
                return

    def _basis(self, iterate: Iterate, coordinates: Indices, free: Mask) -> Floats:
        """Of the moves on the `free` coordinates: orthonormal, once the columns have length 1."""
        points, latest = [], iterate.x.flatten()
        for places, values in [(coordinates, latest[coordinates]), *reversed(self.points)]:
            latest[places] = values
            points.append(latest[coordinates])
        units = np.sqrt(iterate.design.norms[coordinates // iterate.x.shape[1]]) + 1e-100
        moves = np.diff(points, axis=0) * free * units
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
        if not (moves.any() and np.isfinite(moves).all()):
            return moves[:0]
        _, sizes, rows = np.linalg.svd(moves, full_matrices=False)
        return rows[sizes > 1e-8] * (free & (units > 1e-100)) / units
