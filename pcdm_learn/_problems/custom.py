"""A penalty that is known only by its prox and its value."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.python_prox import PythonProx
from .._data.blocks import Blocks
from .._data.hessian import factor_cost
from .._solver.iterate import SMALLEST_V
from .._solver.penalty import Penalty
from .._typing import Floats, Indices
from ..penalties import Custom
from .primal import PrimalProblem
from .unpenalised import Projection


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
    """A prox step from x to u yields a subgradient s of Ψ at u, where Ψ* is ``⟨s, u⟩ - Ψ(u)``.
    The dual point must then have the gradient -s, as if no column had a penalty."""

    least_objective = -math.inf
    unpenalised = False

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

    def measure(self) -> None:
        super().measure()
        iterate, everything = self.iterate, self.blocks.all
        new, pulls = self._full_step(self.gradient)
        self.pressures = np.sqrt(self.blocks.total(pulls[:, 0] ** 2, everything))
        self.restless, self.subgradient = everything, pulls - self.gradient
        self.penalty_gap = (
            iterate.penalty.value(everything, iterate.x)
            - iterate.penalty.value(everything, new)
            - float(np.vdot(self.subgradient, iterate.x - new))
        )

    def pulls(self, gradient: Floats, columns: Indices) -> Floats:
        return gradient + self.subgradient[columns]

    def gap_at(
        self, gradient: Floats, loss_gap: Callable[[float], float], blocks: Indices
    ) -> tuple[float, int]:
        return loss_gap(1.0) + self.penalty_gap, 2

    def projection_cost(self, columns: Indices) -> float:
        return min(super().projection_cost(columns), factor_cost(self.design, columns))  # type: ignore[safe-super]

    def project(self, columns: Indices, enough: float) -> Projection:
        # No step need cancel -s, and conjugate gradients would then run off for ever.
        factored = math.isfinite(self.projection_cost(columns))
        return super().project(columns, enough if factored else -1.0)  # type: ignore[safe-super]
