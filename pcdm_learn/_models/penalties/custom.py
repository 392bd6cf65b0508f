"""Penalties written in NumPy: a prox, a value and, if it is known, a conjugate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.python_prox import PythonProx
from ..._data.blocks import Blocks
from ..._data.design import Design
from ..._typing import Floats, Indices
from .base import HELD, BlockPenalty, Penalty


@dataclass(frozen=True, eq=False)
class Custom(Penalty):
    """Your own convex, separable penalty, in Python.

    It is called once an iteration, on one thread and under the GIL, so it is much slower
    than the built-in ones unless τ is large. Its conjugate is unknown, so a run is
    certified only if A has up to 4100 columns, none of which depends on the others.
    Otherwise it stops at a stationary point, and its gap is infinite.

    Parameters
    ----------
    prox : callable
        ``prox(z, step, columns)`` returns the x that minimises ``Ψ(x) + Σ (x - z)² / (2 step)``.
        All are arrays over the coordinates of some whole blocks, block by block; `columns`
        are their columns of A.
    value : callable
        ``value(x, columns)`` returns Ψ on those coordinates, as its terms or their sum.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdm_learn import losses, penalties, solve
    >>> ridge = penalties.Custom(lambda z, step, _: z / (1 + step), lambda x, _: x**2 / 2)
    >>> solve(np.eye(2), losses.Squared([2, 4]), ridge).x.round(3).tolist()
    [1.0, 2.0]
    """

    prox: Callable[..., Any]
    value: Callable[..., Any]

    def _bind(self, design: Design, blocks: Blocks, order: Indices) -> BlockPenalty:
        return NumpyPenalty(design, blocks, order, self.prox, self.value)


class NumpyPenalty(BlockPenalty):
    """`conjugate` takes the same arguments as `value`, and must be finite everywhere.

    Without it, a prox step from x to u yields a subgradient s at u, where the conjugate is
    ``⟨s, u⟩ - Ψ(u)``. The dual point must then have the gradient -s, as if no column had a penalty.
    """

    compiled = piecewise_quadratic = False

    def __init__(
        self,
        design: Design,
        blocks: Blocks,
        order: Indices,
        prox: Callable[..., Any],
        value: Callable[..., Any],
        conjugate: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(blocks)
        self.order, self.prox_of, self.value_of, self.conjugate_of = order, prox, value, conjugate
        self.v = np.maximum(blocks.total(design.norms, blocks.all), 1 / HELD)
        self.prox = PythonProx(self.table, blocks.starts, self._step, self._packed_value)
        self.least_value, self.flat = -np.inf, design.all[: None if conjugate is None else 0]

    def _step(self, blocks: Indices, x: Floats, gradient: Floats, v: Floats) -> Floats:
        steps = 1 / np.repeat(v, self.blocks.sizes[blocks])
        columns = self.order[self.blocks.columns(blocks)]
        new = np.asarray(self.prox_of(x - steps * gradient, steps, columns), dtype=float)
        if new.shape != x.shape or (np.isnan(new).any() and np.isfinite(x + gradient).all()):
            raise ValueError("The custom prox must return one number for each coordinate of z.")
        return new

    def _packed_value(self, blocks: Indices, x: Floats) -> float:
        return float(np.sum(self.value_of(x, self.order[self.blocks.columns(blocks)])))

    def value(self, blocks: Indices, x: Floats) -> float:
        return self._packed_value(blocks, x[self.blocks.columns(blocks), 0])

    def clip(self, x: Floats) -> Floats:
        if np.isfinite(self.value(self.blocks.all, x)):
            return x
        return self._step(self.blocks.all, x[:, 0], 0 * x[:, 0], self.v)[:, None]

    def violations(self, blocks: Indices, x: Floats, gradient: Floats) -> Floats:
        """Always of all blocks. This also finds the subgradient that the gap will use."""
        self.stepped = self._step(blocks, x[:, 0], gradient[:, 0], self.v)[:, None]
        pulls = np.repeat(self.v, self.blocks.sizes)[:, None] * (x - self.stepped)
        self.tilt = pulls - gradient
        return np.sqrt(self.blocks.total(pulls[:, 0] ** 2, blocks))

    def survey(self, blocks: Indices, x: Floats, gradient: Floats) -> tuple[Floats, Indices]:
        return self.violations(blocks, x, gradient), blocks

    def flat_tilt(self, columns: Indices) -> Floats:
        return self.tilt[columns]

    def fenchel_gap(self, blocks: Indices, x: Floats, gradient: Floats, scale: float) -> float:
        if self.conjugate_of is None:
            rest = -self.value(blocks, self.stepped) - np.vdot(self.tilt, x - self.stepped)
        else:
            rest = np.sum(self.conjugate_of(-gradient[:, 0], self.order)) + np.vdot(gradient, x)
        return self.value(blocks, x) + float(rest)
