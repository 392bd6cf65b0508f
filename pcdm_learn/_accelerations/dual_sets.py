"""Working sets of samples, which hand over to a primal method if they prove too slow."""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._core.small_dual import SmallDual
from .._models.dual import DualProblem
from .._models.losses.base import SmoothLoss
from .._models.problem import Certificate
from .interior_point import interior_pays
from .working_sets import TunedWorkingSets


class DualSets(TunedWorkingSets):
    problem: DualProblem
    least_gap = math.inf
    mostly_compiled = True

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, self.least_gap = self.problem, min(self.least_gap, certificate.gap)
        may_leave = self.has_fallback and self.epochs_left >= prices.MOST_INTERIOR
        # A huge feature can leave it at rounding level while it is still far from any model.
        lost = certificate.gap > prices.LOST_GAP * problem.scale
        self.has_exact_heir = may_leave and lost and not self.is_late
        if not self.steps.updates and self.is_small and self.open(certificate, budget):
            return None
        if may_leave:
            if self.lags(target) if problem.model.loss.quadratic else self.is_beaten(certificate):
                return self.hand_over()
            early = not self.steps.updates and self.is_crowded(problem.n_blocks)
            epochs = prices.CROWD_EPOCHS if early else prices.SLOW_EPOCHS
            left = epochs * problem.n_blocks - self.steps.updates
            budget = min(budget, left) if left > 0 else budget
        super().advance(certificate, target, budget)
        problem.balance()

    @property
    def is_small(self) -> bool:
        """A ridge's samples never rest, and its passes need `balance` and momentum."""
        problem, design = self.problem, self.problem.design
        plain = problem.iterate.penalty.prox.scalar and not problem.model.loss.quadratic
        return plain and design.pass_cost(design.all) < prices.SMALL_DUAL

    def open(self, certificate: Certificate, budget: int) -> bool:
        """Take the first rounds, often all, in compiled code. Says whether it took a step."""
        problem, iterate, steps = self.problem, self.problem.iterate, self.steps
        costs = {"aim": prices.AIM, "reduction": prices.ROUND_REDUCTION}
        costs |= {"visit": prices.COLUMN, "patience": prices.SMALL_DUAL_PATIENCE}
        dual = SmallDual(
            iterate.stepper, steps.random, iterate.own_v, iterate.units, problem.gradient, costs
        )
        budget = min(budget, prices.ROUND_EPOCHS * problem.n_blocks)
        dual.descend(steps.options.tol, certificate.order, budget)
        steps.updates = steps.iterations = dual.updates
        iterate.moves += dual.updates / problem.n_blocks
        self.descent.spent += 2 * dual.work
        return dual.updates > 0

    def lags(self, target: float) -> bool:
        """Whether a ridge has gained too few of its digits. On independent samples, such as texts,
        the dual keeps its pace under any penalty, and the primal would be far slower."""
        epochs, first = self.steps.updates / self.problem.n_blocks, self.problem.null_objective
        if not (self.is_late and 0 < target < first):
            return False
        return self.least_gap > first * (target / first) ** (epochs / (2 * prices.SLOW_EPOCHS))

    def is_crowded(self, count: int) -> bool:
        """Whether so many samples with a squared loss are more than the features can fit. Then
        Newton's method does not zigzag, and the dual is slow. Early on, many have yet to rest."""
        epochs = max(self.steps.updates / self.problem.n_blocks, prices.CROWD_EPOCHS)
        smooth = isinstance(self.problem.model.loss, SmoothLoss)
        return smooth and count > (1 + prices.CROWD / epochs) * self.problem.design.n_rows

    def is_beaten(self, certificate: Certificate) -> bool:
        model, work, patience = self.problem.model, self.descent.work, self.patience
        if interior_pays(model.features, prices.INTERIOR_ADVANCE * work):
            return True
        far = certificate.gap > certificate.objective / 2
        if far and self.is_crowded(int(np.count_nonzero(self.problem.iterate.x))):
            patience *= prices.CROWD_PATIENCE
        needs_no_factor = model.features.X.sparse and not isinstance(model.loss, SmoothLoss)
        slow = self.is_late or work > patience
        return slow and (needs_no_factor or interior_pays(model.features))
