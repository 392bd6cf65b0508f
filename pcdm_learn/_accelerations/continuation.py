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
from .working_sets import distance_of


def next_multiple(
    last: float, weak: float, penalty: BlockPenalty, violators: Indices, x: Floats, gradient: Floats
) -> float:
    """Of the penalty, such that it is a set share of the largest pull on a block that is not yet
    in use. `last` begins infinite, and then only a share below `weak` takes stages."""
    if last == 1 or not (weak and penalty.sparse) or len(penalty.flat):
        return 1.0
    waiting = violators[~penalty.nonzero(violators, x)]
    share = max(penalty.feasible_scale(waiting, x, gradient), 1e-14)
    if last == math.inf and share > weak:
        return 1.0
    multiple = min(prices.SLOWEST_STAGE * last, prices.STAGE_RATIO / share)
    return multiple if multiple > prices.LAST_STAGE else 1.0


class Continuation(BarrierSets):
    multiple = math.inf  # of the penalty, in the last round
    updates_left = 0  # of a stage that a check has cut short

    def turn(self, certificate: Certificate, target: float) -> None:
        super().turn(certificate, target)
        self.multiple = 1.0

    def descend(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, iterate, design = self.problem, self.problem.iterate, self.problem.design
        if not self.updates_left:
            weak = prices.staged_below(design.shape, design.dense, iterate.quadratic)
            point = problem.violators, iterate.x, problem.gradient
            self.multiple = next_multiple(self.multiple, weak, iterate.penalty, *point)
        if self.multiple == 1:
            return super().descend(certificate, target, budget)
        penalty = iterate.penalty
        iterate.replace_penalty(penalty.times(self.multiple))
        self.stage(budget)
        iterate.replace_penalty(penalty)

    def stage(self, budget: int) -> None:
        problem, before = self.problem, self.steps.updates
        problem.note_violations(problem.unscreened)
        distance = distance_of(scores := self.scores())
        if not self.updates_left:
            self.goal = prices.STAGE_FALL * distance
            self.updates_left = prices.ROUND_EPOCHS * problem.n_blocks
        if distance > self.goal:
            blocks, most = self.choose(scores, distance), min(budget, self.updates_left)
            self.improve(blocks, distance, self.goal / distance, most)
        spent = self.steps.updates - before
        self.updates_left = max(0, self.updates_left - spent) if spent >= budget else 0
        if not self.updates_left:
            self.descent.start_afresh()
