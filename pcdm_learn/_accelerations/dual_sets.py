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
from .shortcuts.base import Task
from .shortcuts.passes import compiled
from .working_sets import TunedWorkingSets


class DualSets(TunedWorkingSets):
    problem: DualProblem
    least_gap = math.inf
    mostly_compiled = True
    trial: float | None = None  # as in `Route`

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, self.least_gap = self.problem, min(self.least_gap, certificate.gap)
        may_leave = self.has_fallback and self.epochs_left >= prices.MOST_INTERIOR
        # A huge feature can leave it at rounding level while it is still far from any model.
        lost = certificate.gap > prices.LOST_GAP * problem.scale
        self.has_exact_heir = may_leave and lost and not self.is_late
        if not self.steps.updates and self.is_small and self.open(certificate, budget):
            return None
        if self.trial is not None:
            return self.hand_over()
        if may_leave:
            if self.lags(target) if problem.model.loss.quadratic else self.is_beaten(certificate):
                return self.hand_over()
            early = not self.steps.updates and self.is_crowded(problem.n_blocks)
            epochs = prices.CROWD_EPOCHS if early else self.late_epochs
            left = epochs * problem.n_blocks - self.steps.updates
            budget = min(budget, left) if left > 0 else budget
        super().advance(certificate, target, budget)
        problem.balance()

    @property
    def late_epochs(self) -> int:
        """A hinge's dual often ends soon after others would give up, for far less than a factor.
        So it may go on for as long again, if that leaves half of the epochs to the next method."""
        least, half = super().late_epochs, self.steps.options.max_iter // 2
        return least if self.problem.model.loss.quadratic else min(max(half, least), 2 * least)

    @property
    def is_small(self) -> bool:
        design, scalar = self.problem.design, self.problem.iterate.penalty.prox.scalar
        return scalar and prices.compiled_passes_pay(design.pass_cost(design.all), design.n_columns)

    def open(self, certificate: Certificate, budget: int) -> bool:
        """Take the first rounds, often all, in compiled code. Says whether it took a step."""
        problem, tol = self.problem, self.steps.options.tol
        epochs = min(prices.ROUND_EPOCHS, prices.OPENING_EPOCHS * self.epochs_left)
        budget = min(budget, int(epochs * problem.n_blocks))
        task = Task(self.descent, problem.iterate, problem.blocks.all, 0.0, budget)
        with compiled(SmallDual, task, self.trial) as dual:
            aims = prices.AIM, prices.ROUND_REDUCTION
            dual.descend(problem.gradient, tol, certificate.order, *aims, budget)
        problem.balance()
        return dual.updates > 0

    def lags(self, target: float) -> bool:
        """Whether a ridge has gained too few of its digits. On independent samples, such as texts,
        the dual keeps its pace under any penalty, and the primal would be far slower."""
        first = self.problem.null_objective
        if not (self.is_late and 0 < target < first):
            return False
        return self.least_gap > first * (target / first) ** (self.epochs / (2 * prices.SLOW_EPOCHS))

    def is_crowded(self, count: int) -> bool:
        """Whether so many samples with a squared loss are more than the features can fit. Then
        Newton's method does not zigzag, and the dual is slow. Early on, many have yet to rest."""
        epochs = max(self.epochs, prices.CROWD_EPOCHS)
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
