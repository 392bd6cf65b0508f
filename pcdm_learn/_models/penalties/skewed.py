"""A penalty that is curved more on one side of zero: the conjugate of such a squared loss."""

from __future__ import annotations

import numpy as np

from ..._core.insensitive import SkewedProx
from ..._data.blocks import Blocks
from ..._typing import Floats, Indices
from .base import L2, LOWER, UPPER, BlockPenalty


class SkewedPenalty(BlockPenalty):
    """`even`, with its L2 part `skew` times larger below zero."""

    def __init__(self, even: BlockPenalty, skew: float) -> None:
        l1, l2, linear, low, high = even.table.T
        self.skew = skew
        super().__init__(Blocks(len(l1)), l1=l1, l2=l2, linear=linear, lower=low, upper=high)
        self.prox = self.make_prox()

    def make_prox(self) -> SkewedProx:
        return SkewedProx(self.table, self.skew)

    def on(self, columns: Indices) -> BlockPenalty:
        return SkewedPenalty(super().on(columns), self.skew)

    def terms_near(self, coordinates: Indices, x: Floats) -> Floats:
        terms = self.table[coordinates].T
        terms[L2] *= np.where(x.ravel()[coordinates] < 0, self.skew, 1.0)
        terms[LOWER:] = self.smooth_piece(coordinates, x)
        return terms

    def smooth_piece(self, coordinates: Indices, x: Floats) -> tuple[Floats, Floats]:
        terms, at = self.terms(coordinates), x.ravel()[coordinates]
        return np.where(at < 0, terms[LOWER], 0.0), np.where(at > 0, terms[UPPER], 0.0)
