"""The Lasso and the elastic net, in scikit-learn's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.checks import check_strengths
from .._data.design import Design
from .._solver.penalty import Penalty
from .._typing import Floats
from .regression import Regression


def check_penalty_weights(weights: Any, n_features: int) -> Floats | float:
    return 1.0 if weights is None else check_strengths(weights, n_features, "penalty_weights")


@dataclass
class ElasticNet:
    """``‖y - Xw - b‖² / (2n) + α Σ pᵢ (ρ|wᵢ| + (1 - ρ) wᵢ² / 2)``.

    The solver works on n times this, the paper's scale, with n the total sample weight.
    """

    blocks: Blocks
    l1_ratio: float
    positive: bool
    penalty_weights: Floats | float

    @np.errstate(invalid="ignore")  # 0 times an infinite weight still holds its coefficient
    def penalty(self, strength: float, n_tasks: int = 1) -> Penalty:
        """For a `strength` of α times n. With several tasks, |wᵢ| is the norm over them."""
        strengths = strength * self.penalty_weights
        if n_tasks > 1:
            strengths = np.broadcast_to(strengths, self.blocks.count)
            l2 = np.repeat(strengths * (1 - self.l1_ratio), n_tasks) if self.l1_ratio < 1 else 0.0
            return Penalty(self.blocks, n_tasks, l2=l2, strengths=strengths * self.l1_ratio)
        return Penalty(
            self.blocks,
            l1=strengths * self.l1_ratio,
            l2=strengths * (1 - self.l1_ratio),
            lower=0.0 if self.positive else -np.inf,
        )

    def problem(
        self, design: Design, targets: Floats, alpha: float, start: Floats | None
    ) -> Regression:
        total = design.total_weight
        return Regression(
            design, targets, self.penalty(alpha * total, len(targets)), start, 1 / total
        )
