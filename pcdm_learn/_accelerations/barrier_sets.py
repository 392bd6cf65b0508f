"""Working sets of features, which turn to interior points if those promise to be quicker."""

from __future__ import annotations

import math
from functools import cached_property

from .. import _prices as prices
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._typing import EPSILON
from .barrier import Barrier
from .barrier_losses import QuadraticLoss
from .ridge_solver import RidgeSolver
from .working_sets import TunedWorkingSets


class BarrierSets(TunedWorkingSets):
    """They do so once for each penalty, and then go on from that point. Shortly before `max_iter`
    they turn at any cost."""

    loss_class = QuadraticLoss
    penalty: BlockPenalty | None = None
    barrier: Barrier | None = None

    @cached_property
    def ridge_solver(self) -> RidgeSolver:
        return RidgeSolver(self.problem.design, self.loss_class.bends)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        steps = self.steps
        if (penalty := self.problem.iterate.penalty) is not self.penalty:
            self.penalty, self.barrier, self.work_before = penalty, None, self.descent.work
            scalar = penalty.piecewise_quadratic and penalty.prox.scalar and penalty.n_tasks == 1
            self.may_turn = scalar and penalty.has_kinks
        if self.may_turn and target > 0 and self.epochs_left >= 2 * prices.INTERIOR_STEPS:
            last_call = max(prices.SLOW_EPOCHS, steps.options.max_iter - prices.MOST_INTERIOR)
            left = last_call * self.problem.n_blocks - steps.updates
            work, excess = self.descent.work - self.work_before, certificate.estimate / target
            if self.can_pay(prices.work_to_come(work, excess) if left > 0 else math.inf):
                self.turn(certificate, target)
            elif left > 0:
                budget = min(budget, left)
        if self.barrier:
            return self.follow(self.barrier, steps.updates + budget)
        self.descend(certificate, target, budget)

    def descend(self, certificate: Certificate, target: float, budget: int) -> None:
        super().advance(certificate, target, budget)

    def can_pay(self, work: float) -> bool:
        design, count = self.problem.design, prices.INTERIOR_STEPS
        if work < prices.least_barrier_cost(*design.shape, design.count_entries(design.all)):
            return False
        work -= count * prices.barrier_cost(design.n_columns)
        return self.ridge_solver.cost(count, work) < work

    def turn(self, certificate: Certificate, target: float) -> None:
        problem, objective = self.problem, certificate.objective
        self.may_turn, self.objective, self.steps_left = False, objective, prices.MOST_INTERIOR
        self.enough = max(prices.BARRIER_AIM * target, EPSILON * objective)
        gap = min(max(certificate.estimate, prices.LEAST_BARRIER * objective), objective)
        self.barrier = Barrier(problem.iterate, self.loss_class(problem), self.ridge_solver, gap)

    def follow(self, barrier: Barrier, end: int) -> None:
        steps, going = self.steps, True
        while going and steps.updates < end:
            steps.check_cancelled()
            self.steps_left -= 1
            going = barrier.step() and barrier.products > self.enough and self.steps_left > 0
            epochs = 1 + barrier.solver.iterations // prices.ITERATIONS_AN_EPOCH
            steps.updates = min(end, steps.updates + epochs * self.problem.n_blocks)
            steps.iterations += 1
        if not going:
            self.take(barrier)

    def take(self, barrier: Barrier) -> None:
        """Move to its point, unless that is worse. Where conjugate gradients failed, a factor may
        yet be paid for."""
        iterate, blocks = self.problem.iterate, self.problem.blocks.all
        x, base = iterate.x.copy(), iterate.base.copy()
        iterate.base += barrier.loss.intercept_step
        iterate.restart_at(barrier.rounded()[:, None])
        if not iterate.value(blocks) <= self.objective * (1 + 1e-12):
            iterate.base[:] = base
            iterate.restart_at(x)
        self.barrier, self.problem.newton_step = None, None
        self.may_turn = barrier.solver.has_failed
        self.descent.start_afresh()
