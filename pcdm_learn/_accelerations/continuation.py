"""Reaches a weak sparse penalty on wide data through stronger ones, a round at each.

Steps at the weak penalty would at once fit the samples with the wrong columns, and then have only
that penalty to lead them along the null space.
"""

from __future__ import annotations

import math

from .. import _prices as prices
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._typing import Floats, Indices
from .barrier_sets import BarrierSets


def next_multiple(
    last: float, penalty: BlockPenalty, violators: Indices, x: Floats, gradient: Floats
) -> float:
    """Of the penalty, such that it is a set share of the largest pull. `last` begins infinite."""
    if last == 1 or not penalty.sparse or len(penalty.flat):
        return 1.0
    share = max(penalty.feasible_scale(violators, x, gradient), 1e-14)
    if last == math.inf and share > prices.WEAK_PENALTY:
        return 1.0
    multiple = min(prices.SLOWEST_STAGE * last, prices.STAGE_RATIO / share)
    return multiple if multiple > prices.LAST_STAGE else 1.0


class Continuation(BarrierSets):
    multiple = math.inf  # of the penalty, in the last round

    def turn(self, certificate: Certificate, target: float) -> None:
        super().turn(certificate, target)
        self.multiple = 1.0

    def descend(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, iterate, penalty = self.problem, self.problem.iterate, self.problem.iterate.penalty
        if not prices.stages_pay(problem.design.shape, problem.design.dense, iterate.quadratic):
            self.multiple = 1.0
        point = problem.violators, iterate.x, problem.gradient
        self.multiple = next_multiple(self.multiple, penalty, *point)
        if self.multiple == 1:
            return super().descend(certificate, target, budget)
        iterate.replace_penalty(penalty.times(self.multiple))
        problem.note_violations(problem.unscreened)
        super().descend(certificate, prices.STAGE_FALL * certificate.estimate, budget)
        iterate.replace_penalty(penalty)
        self.descent.start_afresh()
