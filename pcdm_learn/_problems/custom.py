"""A penalty that is known only by its prox and its value."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.python_prox import PythonProx
from .._data.blocks import Blocks
from .._solver.iterate import SMALLEST_V
from .._solver.penalty import Penalty
from .._solver.problem import Certificate
from .._typing import Floats, Indices
from ..penalties import Custom
from .primal import PrimalProblem


class PythonPenalty(Penalty):
    """`order` maps the design's columns to the caller's."""

    threadsafe = False
    prox: PythonProx

    def __init__(self, custom: Custom, blocks: Blocks, order: Indices) -> None:
        super().__init__(blocks)
        self.custom, self.order = custom, order
        self.prox = PythonProx(self.table, blocks.starts, self.step, self.packed_value)

    def step(self, blocks: Indices, x: Floats, gradient: Floats, v: Floats) -> Floats:
        steps = 1 / np.repeat(v, self.blocks.sizes[blocks])
        columns = self.order[self.blocks.columns(blocks)]
        new = np.asarray(self.custom.prox(x - steps * gradient, steps, columns), dtype=float)
        if new.shape != x.shape or (np.isnan(new).any() and np.isfinite(x + gradient).all()):
            raise ValueError("The custom prox must return one number for each coordinate of z.")
        return new

    def packed_value(self, blocks: Indices, x: Floats) -> float:
        return float(np.sum(self.custom.value(x, self.order[self.blocks.columns(blocks)])))

    def value(self, blocks: Indices, x: Floats) -> float:
        return self.packed_value(blocks, x[self.blocks.columns(blocks), 0])

    def raise_errors(self) -> None:
        if self.prox.error is not None:
            raise self.prox.error


class KnownByProx(PrimalProblem):
    """A prox step from x to u yields a subgradient s of Ψ at u. Then F lies above the plane
    through f's tangent at x and Ψ's at u, and the gap is to that plane's minimum on the ball."""

    def _full_step(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return u, and g + s."""
        iterate, everything = self.iterate, self.blocks.all
        penalty: Any = iterate.penalty
        v = np.maximum(iterate.reach**2, SMALLEST_V)
        new = penalty.step(everything, iterate.x[:, 0], gradient[:, 0], v)[:, None]
        return new, np.repeat(v, self.blocks.sizes)[:, None] * (iterate.x - new)

    def start_at(self, start: Floats | None) -> None:
        super().start_at(start)
        iterate = self.iterate
        if not np.isfinite(iterate.penalty.value(self.blocks.all, iterate.x)):
            iterate.restart_at(self._full_step(0 * iterate.x)[0])

    def certify(self) -> Certificate:
        self.refresh()
        iterate, everything = self.iterate, self.blocks.all
        self.gradient = iterate.gradient(self.design.all)
        new, slope = self._full_step(self.gradient)
        self.pressures = np.sqrt(self.blocks.total(slope[:, 0] ** 2, everything))
        penalty = iterate.penalty.value(everything, iterate.x)
        gap = penalty - iterate.penalty.value(everything, new)
        gap += float(np.vdot(self.gradient, iterate.x - new) + np.vdot(slope, new))
        gap += self.radius() * self.dual_norm(slope, self.design.norms)
        objective = iterate.loss_value() + penalty
        return Certificate(objective, gap, objective)
