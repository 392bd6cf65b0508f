"""Normal equations as a penalty on groups sees them."""

from __future__ import annotations

import numpy as np

from .._core.gram import submatrix
from .._typing import Floats, Indices
from .normal_equations import NormalEquations


class GroupedEquations(NormalEquations):
    """The features stand in an `order`. With several tasks, all targets make one loss, and an x
    holds each feature's coefficients for all of them in turn."""

    def __init__(self, plain: NormalEquations, order: Indices | None, n_tasks: int) -> None:
        self.plain, self.order, self.n_tasks = plain, order, n_tasks
        self.size, self.error, self.n_rows = plain.size * n_tasks, plain.error, plain.n_rows
        self.hessian = plain.hessian if order is None else submatrix(plain.hessian, order)
        self.pulls, self.null_losses = self.joined(plain.pulls), self._total(plain.null_losses)
        self.diagonal, self.lengths, self.offsets = (
            (each if order is None else each[order]).repeat(n_tasks)
            for each in (plain.diagonal, plain.lengths, plain.offsets + np.zeros(plain.size))
        )

    def joined(self, rows: Floats) -> Floats:
        """From the caller's order, with a row a target."""
        return self._interleaved(rows if self.order is None else rows[..., self.order])

    def _interleaved(self, rows: Floats) -> Floats:
        tasks = rows.reshape(-1, self.n_tasks, self.plain.size)
        return tasks.swapaxes(1, 2).copy().reshape(-1, self.size)

    def _by_task(self, x: Floats) -> Floats:
        return x.reshape(len(x), -1, self.n_tasks).swapaxes(1, 2).reshape(-1, self.plain.size)

    def _apart(self, x: Floats) -> Floats:
        rows = self._by_task(x)
        return rows if self.order is None else rows[:, np.argsort(self.order)]

    def _total(self, values: Floats) -> Floats:
        return values.reshape(-1, self.n_tasks).sum(axis=1)

    def _targets(self, which: Indices) -> Indices:
        return (which[:, None] + np.arange(self.n_tasks)).ravel()

    def bends(self, x: Floats) -> Floats:
        return self._interleaved(self._by_task(x) @ self.hessian)

    def sizes(self, x: Floats, which: Indices) -> Floats:
        return np.sqrt(self._total(self.plain.sizes(self._apart(x), self._targets(which)) ** 2))

    def late_centring_error(self, x: Floats, losses: Floats) -> Floats:
        each = self.plain.late_centring_error(self._apart(x), losses.repeat(self.n_tasks))
        return self._total(each)

    def models(self, x: Floats) -> tuple[Floats, Floats]:
        rows = self._apart(x)
        return self.plain.models(
            rows if self.n_tasks == 1 else rows.reshape(len(x), self.n_tasks, -1)
        )

    def measure(self, x: Floats, which: Indices | None) -> tuple[Floats, Floats]:
        targets = None if which is None else self._targets(which)
        losses, gradients = self.plain.measure(self._apart(x), targets)
        return self._total(losses), self.joined(gradients)
