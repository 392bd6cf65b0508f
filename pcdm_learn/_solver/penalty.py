"""Block-separable penalties, as the solver sees them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._core.group_prox import GroupProx, MetricProx
from .._core.proxes import Prox
from .._data.blocks import Blocks, Spectra
from .._typing import Floats, Indices, Mask

L1, L2, LINEAR, LOWER, UPPER = range(5)
HELD = 1e150  # a strength that no gradient overcomes, and that is still 0 at 0


class Penalty:
    """``l1 |x| + l2 x² / 2 + linear x`` on [lower, upper], plus ``strengths · ‖block‖``.

    Each term is one number or an array over the coordinates. With `spectra`, steps are
    measured in the norm of each block's Gram matrix, which allows no L1 part and no bound.
    A strength that is not finite holds its coordinates at zero.
    """

    threadsafe = True
    prox_cost = 1.0  # for a coordinate, relative to a soft threshold

    def __init__(
        self,
        blocks: Blocks,
        n_tasks: int = 1,
        *,
        l1: Any = 0.0,
        l2: Any = 0.0,
        linear: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        strengths: Floats | None = None,
        spectra: Spectra | None = None,
    ) -> None:
        if isinstance(l1, np.ndarray):
            l1 = np.fmin(l1, HELD)
        if isinstance(l2, np.ndarray):
            l2 = np.where(np.isfinite(l2), l2, 0.0)
        strengths = None if strengths is None else np.fmin(strengths, HELD)
        self.blocks, self.n_tasks, self.strengths = blocks, n_tasks, strengths
        terms = (l1, l2, linear, lower, upper)
        self.table = np.empty((max(getattr(term, "size", 1) for term in terms), 5))
        for place, term in enumerate(terms):
            self.table[:, place] = term
        self.has_l2 = _any(l2)
        self.sparse = _any(l1) or (strengths is not None and bool(strengths.any()))
        self.bounded = _any(lower > -np.inf) or _any(upper < np.inf)
        self.prox = self._make_prox(spectra)

    def _make_prox(self, spectra: Spectra | None) -> Prox:
        starts, strengths = self.blocks.starts, self.strengths
        if spectra is not None:
            strengths = np.zeros(self.blocks.count) if strengths is None else strengths
            metric = spectra.eigenvalues, spectra.vectors, spectra.offsets
            return MetricProx(self.table, starts, strengths, *metric)
        if strengths is not None:
            return GroupProx(self.table, starts, self.n_tasks, strengths)
        return Prox(self.table, starts, self.n_tasks)

    @property
    def has_kinks(self) -> bool:
        """Whether a block can come to rest, at zero or at a bound."""
        return self.sparse or self.bounded

    def one_task(self) -> Penalty:
        """The penalty of one task, where all tasks have the same."""
        if self.n_tasks == 1:
            return self
        return Penalty(self.blocks, l1=self.table[0, L1], l2=self.table[0, L2])

    def on(self, columns: Indices) -> Penalty:
        """The penalty of some single coordinates."""
        l1, l2, linear, lower, upper = self.terms(columns)
        return Penalty(Blocks(len(columns)), l1=l1, l2=l2, linear=linear, lower=lower, upper=upper)

    def terms(self, coordinates: Indices) -> Floats:
        """l1, l2, linear, lower and upper, one row each, to broadcast against `coordinates`."""
        return self.table.T if len(self.table) == 1 else self.table.take(coordinates, axis=0).T

    def nonzero(self, blocks: Indices, x: Floats) -> Mask:
        nonzero = x[self.blocks.columns(blocks)] != 0
        return self.blocks.total(nonzero[:, 0] if self.n_tasks == 1 else nonzero.any(1), blocks) > 0

    @cached_property
    def flat(self) -> Indices:
        """The columns that can run off along a ray at no cost, which the dual must respect."""
        if len(self.table) == 1 and self.table[0, :LINEAR].any():
            return self.blocks.all[:0]
        l1, l2, _, lower, upper = self.table.T
        flat = (l1 == 0) & (l2 == 0) & (np.isinf(lower) | np.isinf(upper))
        if not flat.any():
            return self.blocks.all[:0]
        flat = np.broadcast_to(flat[:: self.n_tasks], self.blocks.sizes.sum())
        if self.strengths is not None:
            flat = flat & np.repeat(self.strengths == 0, self.blocks.sizes)
        return np.flatnonzero(flat)

    def along_rays(self, gradient: Floats, columns: Indices) -> Floats:
        """The part of the flat `columns`' gradient that points down an endless ray."""
        lower, upper = self.terms(columns * self.n_tasks)[LOWER:, :, None]
        return gradient * np.isinf(np.where(gradient > 0, lower, upper))

    def value(self, blocks: Indices, x: Floats) -> float:
        return self.prox.value(blocks, x.ravel())

    def pressures(self, blocks: Indices, x: Floats, gradient: Floats) -> Floats:
        return self.prox.pressures(blocks, x.ravel(), gradient.ravel())

    def clip(self, x: Floats) -> Floats:
        """The nearest point of the penalty's domain."""
        lower, upper = self.table[:, LOWER], self.table[:, UPPER]
        x = np.where(self.table[:, L1] < HELD, x.ravel().clip(lower, upper), 0.0).reshape(x.shape)
        if self.strengths is not None:
            x[np.repeat(self.strengths == HELD, self.blocks.sizes)] = 0.0
        return x

    def raise_errors(self) -> None:
        """Raise what could not be raised inside the step loop."""


def _any(term: Any) -> bool:
    return bool(term.any() if isinstance(term, np.ndarray) else term)
