"""Ridge and plain least squares: the dual problem, and the choice of side and method."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._data.blocks import Blocks
from .._data.data import Data
from .._data.design import Design, centred_dual_design, dual_design, primal_design, rows_of
from .._data.hessian import LARGEST_FACTOR, SMALL_FACTOR, factor_cost
from .._solution import Solution
from .._solver.fit import EngineFor, with_method
from .._solver.least_norm import LeastNorm
from .._solver.method import Method
from .._solver.one_block import OneBlock, OneBlockByRows
from .._solver.options import Options
from .._solver.penalty import Penalty
from .._solver.problem import Problem
from .._typing import Floats
from .dual import DualProblem
from .regression import Regression, centre_targets

STEP_PASSES = 60  # what coordinate descent typically needs
DUAL_CONDITION = 20  # a sample's norm over alpha, up to which the dual converges fast


def ridge_penalty(n_features: int, alpha: float, positive: bool) -> Penalty:
    return Penalty(Blocks(n_features), l2=alpha, lower=0.0 if positive else -np.inf)


class DualRidge(DualProblem):
    """``½ Σ wᵢ (yᵢ - xᵢᵀw - b)² + ½α‖w‖²`` is α times the dual form, whose penalty is
    ``α aᵢ² / (2wᵢ) - yᵢaᵢ``."""

    def __init__(
        self, design: Design, y: Floats, weights: Floats | None, alpha: float, start: Floats | None
    ) -> None:
        self.unit, self.target_mean = alpha, 0.0
        if design.means is not None:
            (y,), (self.target_mean,) = centre_targets(y[None], weights)
        if weights is None:
            penalty = Penalty(Blocks(len(y)), l2=alpha, linear=-y)
        else:  # a sample without weight is held at zero
            l2 = alpha / np.where(weights > 0, weights, 1.0)
            ends = np.inf if weights.all() else np.where(weights > 0, np.inf, 0.0)
            penalty = Penalty(Blocks(len(y)), l2=l2, linear=-y, lower=-ends, upper=ends)
        super().__init__(design, penalty, None)
        self.y, self.weights = y, np.ones(len(y)) if weights is None else weights
        self.null_objective = 0.5 * float(y @ (self.weights * y)) / alpha
        self.null_intercept = self.target_mean
        if start is not None:
            offset = 0.0 if design.means is None else design.means @ start
            predictions = design.correlate(start[None], design.all)[:, 0] - offset
            self.start_from(predictions, self.iterate.restart_at)

    def start_from(self, predictions: Floats, move_to: Callable[[Floats], None]) -> None:
        """Start at the best multiple of the dual point that centred `predictions` imply."""
        residual = self.y - predictions
        x = self.weights * residual
        move_to(x[:, None])
        curvature = 2 * self.iterate.loss_value() + self.unit * (residual @ x)
        move_to(x[:, None] * (self.y @ x / curvature if curvature else 0.0))

    def solution(self) -> Solution:
        coef, means = self.iterate.slopes[0].copy(), self.design.means
        if means is None:
            return Solution(coef, 0.0)
        coef -= self.iterate.sums[0, 0] * means
        return Solution(coef, float(self.target_mean - means @ coef))


class LeastSquares:
    """Poses the problem of each target on the side that suits the data."""

    def __init__(
        self, X: Data, weights: Floats | None, centre: bool, positive: bool, options: Options
    ) -> None:
        self.X, self.weights, self.centre, self.positive = X, weights, centre, positive
        self.automatic = options.automatic and not positive

    @cached_property
    def primal(self) -> Design:
        return primal_design(self.X, self.weights, self.centre)

    @cached_property
    def dual(self) -> Design | None:
        return centred_dual_design(self.X, self.weights) if self.centre else dual_design(self.X)

    @cached_property
    def rows(self) -> Design:
        return self.dual or rows_of(self.primal)

    def _prefers_dual(self, alpha: float) -> bool:
        n_samples, n_features = self.X.shape
        weight = 1.0 if self.weights is None else self.weights.mean()
        sample_norm = weight * self.X.stored.squares.sum() / n_samples
        # With alpha below the Gram matrix's rounding error, the dual variables are noise.
        if alpha < 1e-8 * sample_norm:
            return False
        if n_samples < n_features:
            return True
        gram_passes = (
            n_features / 20 if not self.X.sparse else n_features**3 / 75 / (1 + self.X.n_entries)
        )
        cheap_block = n_features <= SMALL_FACTOR or gram_passes < STEP_PASSES / 2
        return sample_norm <= DUAL_CONDITION * alpha and not cheap_block

    def pose(
        self, y: Floats, alpha: float, start: Floats | None, engine_for: EngineFor
    ) -> tuple[Problem, Method]:
        problem: Problem
        if self.automatic and alpha > 0 and self._prefers_dual(alpha) and self.dual is not None:
            problem = DualRidge(self.dual, y, self.weights, alpha, start)
        else:
            penalty = ridge_penalty(self.X.shape[1], alpha, self.positive)
            # The solution of least norm is reached only from zero.
            least_norm = self.automatic and alpha == 0
            problem = Regression(self.primal, y[None], penalty, None if least_norm else start)
            n_samples, n_features = self.X.shape
            if least_norm and min(self.X.shape) > LARGEST_FACTOR:
                return problem, LeastNorm(problem, engine_for(problem))
            if least_norm and n_samples < n_features > SMALL_FACTOR:
                return problem, OneBlockByRows(problem, engine_for(problem), self.rows)
            if least_norm:
                return problem, OneBlock(problem, engine_for(problem))
        design = problem.design
        steps_cost = 2 * STEP_PASSES * design.pass_cost(design.all)
        cheap = design.n_columns <= SMALL_FACTOR or factor_cost(design, design.all) < steps_cost
        if self.automatic and cheap and not problem.iterate.penalty.has_kinks:
            return problem, OneBlock(problem, engine_for(problem))
        return with_method(problem, engine_for)
