"""Reaches a tiny sparse penalty on wide data through a few stronger ones.

Steps at the tiny penalty would at once fit the data with far too many columns, and then have
only that penalty to lead them along the null space.
"""

from __future__ import annotations

from .. import _prices as prices
from .._models.problem import Certificate
from .barrier_sets import BarrierSets


class Continuation(BarrierSets):
    multiple: float | None = None  # of the penalty, in the next stage

    def turn(self, certificate: Certificate, target: float) -> None:
        super().turn(certificate, target)
        self.multiple = 0.0

    def descend(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, penalty = self.problem, self.problem.iterate.penalty
        if self.multiple is None and not penalty.sparse:
            self.multiple = 0.0
        if self.multiple is None:
            point = problem.violators, problem.iterate.x, problem.gradient
            share = max(penalty.feasible_scale(*point), 1e-14)
            tiny = share < prices.TINY_PENALTY and problem.design.n_columns > problem.design.n_rows
            self.multiple = prices.FIRST_STAGE / share if tiny and not len(penalty.flat) else 0.0
        if self.multiple <= 1:
            return super().descend(certificate, target, budget)
        problem.iterate.replace_penalty(penalty.times(self.multiple))
        end = self.steps.updates + budget
        while self.steps.updates < end:
            stage = problem.certify(prices.STAGE_TOL)
            if not stage.gap > prices.STAGE_TOL * stage.objective:
                self.multiple *= prices.STAGE_RATIO
                self.descent.start_afresh()
                break
            super().descend(stage, prices.STAGE_TOL * stage.objective, end - self.steps.updates)
        problem.iterate.replace_penalty(penalty)
