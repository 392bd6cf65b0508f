"""What the columns of a design have in common: their parts along its leading direction.

That may be a constant feature, the frequent words of texts, or a factor behind many features. Any
direction would give valid steps, so a few columns find it, and a few others judge it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._typing import Floats
from .design import Design


class Direction(NamedTuple):
    """Of length 1 at most, as a design's two images. About this `share` of a column's squared
    norm lies along it."""

    slopes: Floats
    sums: Floats
    share: float


def leading_direction(design: Design) -> Direction:
    return design.remember("leading direction", lambda: _by_power_method(design))


def _by_power_method(design: Design) -> Direction:
    stride = max(design.n_columns // prices.COMMON_SAMPLE, prices.COMMON_STRIDE)
    finders, judges = design.all[::stride].copy(), design.all[stride // 2 :: stride].copy()
    images = design.image(finders, np.ones((len(finders), 1)), weighted=True)
    for _ in range(prices.POWER_STEPS):
        # At equal lengths, or one long column would decide.
        factors = design.gradient(*images, finders) / (design.norms[finders, None] + 1e-150)
        images = design.image(finders, factors / (np.abs(factors).max() or 1.0), weighted=True)
    length = design.square(*images, rounding=1e-12) ** 0.5 + 1e-75
    slopes, sums = (image / length for image in images)
    overlaps = design.gradient(slopes, sums, judges)[:, 0]
    share = float(np.mean(overlaps**2 / (design.norms[judges] + 1e-150)))
    return Direction(slopes, sums, share)


def common_parts(design: Design) -> tuple[Floats, Floats]:
    """The columns' overlaps with that direction, and what those leave of their squared norms."""

    def split() -> tuple[Floats, Floats]:
        (slopes, sums, _), norms = leading_direction(design), design.norms
        overlaps = design.gradient(slopes, sums, design.all)[:, 0]
        rests = norms - overlaps**2
        # A column that has nothing else still needs some curvature.
        rests = np.maximum(rests, 0.01 * np.minimum(rests.mean(), norms))
        return overlaps, np.maximum(rests, 1e-8 * norms + 1e-150)

    return design.remember("common parts", split)
