"""The linear SVM: ``½‖w‖² + Σ Cᵢ max(0, 1 - yᵢ wᵀxᵢ)``, or the same with squared terms."""

from __future__ import annotations

import numpy as np

from .._data.blocks import Blocks
from .._data.design import Design
from .._solution import Solution
from .._solver.penalty import Penalty
from .._typing import Floats
from .dual import DualProblem


class Svm(DualProblem):
    """The dual variables carry their labels' signs, aᵢ = yᵢαᵢ, so X is used as it is.

    The hinge confines αᵢ to [0, Cᵢ]; the squared hinge adds αᵢ² / (4Cᵢ) instead. The
    intercept is the weight of the design's constant feature, times that constant.
    """

    def __init__(
        self, design: Design, signs: Floats, costs: Floats, squared: bool, start: Floats | None
    ) -> None:
        self.null_intercept, self.null_objective = 0.0, float(costs.sum())
        l2: Floats | float = 0.0
        ends = signs * costs
        if squared:
            l2 = 0.5 / np.where(costs > 0, costs, 1.0)
            ends = signs * np.where(costs > 0, np.inf, 0.0)
        lower, upper = np.minimum(ends, 0.0), np.maximum(ends, 0.0)
        penalty = Penalty(Blocks(len(signs)), l2=l2, linear=-signs, lower=lower, upper=upper)
        super().__init__(design, penalty, None if start is None else signs * start)

    def solution(self) -> Solution:
        iterate = self.iterate
        intercept = float(iterate.sums[0] @ self.design.factors[0])
        return Solution(iterate.slopes[0].copy(), intercept, np.abs(iterate.x[:, 0]))
