"""Working sets for least squares, which turn to interior points once they have cost as much."""

from __future__ import annotations

import math
from functools import cached_property

from .. import _prices as prices
from .._data.hessian import GramHessian
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._typing import EPSILON
from .barrier import Barrier, movable_columns
from .ridge_solver import RidgeSolver
from .working_sets import TunedWorkingSets


class BarrierSets(TunedWorkingSets):
    """They do so once for each penalty, and then go on from that point."""

    penalty: BlockPenalty | None = None
    barrier: Barrier | None = None

    @cached_property
    def ridge_solver(self) -> RidgeSolver:
        return RidgeSolver(GramHessian(self.problem.design, movable_columns(self.problem.iterate)))

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        iterate, steps = self.problem.iterate, self.steps
        if (penalty := iterate.penalty) is not self.penalty:
            self.penalty, self.barrier, self.before = penalty, None, self.descent.work
            scalar = penalty.piecewise_quadratic and penalty.prox.scalar
            self.may_turn = scalar and penalty.has_kinks and target > 0
        if self.may_turn and self.epochs_left >= prices.MOST_INTERIOR:
            last_call = max(prices.SLOW_EPOCHS, steps.options.max_iter - prices.BARRIER_EPOCHS)
            left = last_call * self.problem.n_blocks - steps.updates
            work = prices.work_to_come(self.descent.work - self.before, certificate.estimate / target)
            if self.can_pay(work if left > 0 else math.inf):
                self.turn(certificate)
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

    def turn(self, certificate: Certificate) -> None:
        self.may_turn, self.objective = False, certificate.objective
        self.steps_left = prices.MOST_INTERIOR
        products = min(max(certificate.estimate / self.objective, prices.LEAST_BARRIER), 1.0)
        self.barrier = Barrier(self.problem.iterate, self.ridge_solver, products * self.objective)

    def follow(self, barrier: Barrier, end: int) -> None:
        steps, solver, going = self.steps, barrier.solver, True
        while going and steps.updates < end:
            steps.check_cancelled()
            solver.iterations, self.steps_left = 0, self.steps_left - 1
            going = barrier.step() and barrier.products > EPSILON * self.objective
            going &= self.steps_left > 0
            epochs = 1 + solver.iterations // prices.ITERATIONS_AN_EPOCH
            steps.updates = min(end, steps.updates + epochs * self.problem.n_blocks)
            steps.iterations += 1
        if not going:
            self.take(barrier)

    def take(self, barrier: Barrier) -> None:
        """Move to its point, unless that is worse."""
        iterate, blocks = self.problem.iterate, self.problem.blocks.all
        kept, x = iterate.x.copy(), iterate.x.copy()
        x[barrier.solver.hessian.columns, 0], self.barrier = barrier.rounded(), None
        iterate.restart_at(x)
        if not iterate.value(blocks) <= self.objective * (1 + 1e-12):
            iterate.restart_at(kept)
        self.problem.newton_step, self.may_turn = None, barrier.solver.has_failed
        self.descent.start_afresh()
