"""What the samples of a dual have in common: their parts along their mean, with any constant."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._typing import Floats
from .design import Design


class CommonPart:
    """The `overlaps` hold about this `share` of the squared `norms`. They may cost a pass."""

    def __init__(self, share: float, norms: Floats, overlaps: Callable[[], Floats]) -> None:
        self.share, self.norms, self.find_overlaps = share, norms, overlaps

    @cached_property
    def split(self) -> tuple[Floats, Floats]:
        """The overlaps, and what they leave of the norms: at least a trace, even of nothing."""
        overlaps, norms = self.find_overlaps(), self.norms
        rests = norms - overlaps**2
        rests = np.maximum(rests, 0.01 * np.minimum(rests.mean(), norms))
        return overlaps, rests + (1e-8 * norms + 1e-150)


def common_part(design: Design) -> CommonPart | None:
    find = _of_plain if design.means is None else _of_centred
    return design.remember("common part", lambda: find(design))


def _of_plain(design: Design) -> CommonPart | None:
    """A few samples stand for all in the mean. A short one is not worth the pass."""
    level = design.factors[0, 0] ** 2 if design.has_constant_row else 0.0
    some = design.all[:: design.n_columns // prices.SAMPLED_MEAN + 1].copy()
    mean, _ = design.image(some, np.full((len(some), 1), 1 / len(some)), weighted=False)
    size, norm = float(np.vdot(mean, mean)) + level, float(design.norms[some].mean())
    if size - level > prices.LONG_MEAN * (norm - level):
        return CommonPart(
            size / norm,
            design.norms,
            lambda: (design.correlate(mean, design.all)[:, 0] + level) / size**0.5,
        )
    return CommonPart(level / norm, design.norms, design.factors[:, 0].copy) if level else None


def _of_centred(design: Design) -> CommonPart | None:
    """Samples of unequal lengths still differ most along the mean. See `centred_on`."""
    size = design.mix[0, 0]
    overlaps = (design.factors[:, 1] - size) / (size + 1e-300) ** 0.5
    share = float(overlaps @ overlaps / (design.norms.sum() + 1e-300))
    return CommonPart(share, design.norms, lambda: overlaps) if share > prices.LONG_MEAN else None
