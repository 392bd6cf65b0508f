"""The group lasso and the multi-task Lasso, in scikit-learn's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.design import Design
from .._solver.penalty import Penalty
from .._solver.step_sizes import StepSizes
from .._typing import Floats, Indices
from .regression import Regression

LARGEST_METRIC = 500  # of a group; past this its eigenvectors cost more than they save


class GroupLasso(Regression):
    """``‖y - Xw - b‖² / (2n) + α ((1 - ρ) Σ pᵍ ‖wᵍ‖ + ρ ‖w‖₁)``.

    The design's columns are the features in `order`, which makes each group one run. With
    `exact`, a block's step uses its Gram matrix as the norm, and so solves that block.
    """

    def __init__(
        self,
        design: Design,
        y: Floats,
        blocks: Blocks,
        order: Indices | None,
        strengths: Floats,
        l1: float,
        positive: bool,
        exact: bool,
        start: Floats | None,
    ) -> None:
        self.order, total = order, design.total_weight
        exact = exact and not (l1 or positive) and 1 < blocks.sizes.max() <= LARGEST_METRIC
        terms: dict[str, Any] = {"l1": total * l1, "lower": 0.0 if positive else -np.inf}
        spectra = StepSizes(design, blocks).spectra if exact else None
        penalty = Penalty(blocks, strengths=total * strengths, spectra=spectra, **terms)
        if start is not None and order is not None:
            start = start[order]
        super().__init__(design, y[None], penalty, start, 1 / total)
