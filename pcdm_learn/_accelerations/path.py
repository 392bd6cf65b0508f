"""From the solution at one penalty to that at the next, smaller one."""

from __future__ import annotations

from .. import _prices as prices
from .._models.penalties.base import BlockPenalty
from .._models.problem import BlockProblem
from .._models.regression import Regression
from .._paper.algorithm import Weaker
from .._paper.steps import Steps
from .._solution import Batch
from .._typing import Floats
from .barrier_sets import BarrierSets
from .gram_legs import GramLegs, has_legs
from .shortcuts.momentum import Trail
from .working_sets import distance_of


class PathSteps(BarrierSets):
    """The solution moves almost linearly along a path, and the gradient and the accuracy of
    the last step are nearly right for the next. So each step begins without a gap check."""

    takes_spares = False
    legs: GramLegs | None = None
    noted = 0.0  # the descent's work that the legs have been told of

    def __init__(self, problem: BlockProblem, steps: Steps) -> None:
        super().__init__(problem, steps)
        self.descent.expected_passes = prices.GRAM_PASSES  # a Gram matrix will serve many steps
        self.trail: Trail | None = None
        self.distance_per_gap = 0.0

    def run_ahead(self, penalty: BlockPenalty, last: float, multiples: Floats) -> Batch | None:
        if self.legs is None and isinstance(self.problem, Regression) and has_legs(self.problem):
            self.legs = GramLegs(self.problem, self.steps, penalty)
        if self.legs and self.descent.spent > self.noted:
            self.legs.note_alone(self.descent.spent - self.noted)
        self.noted = self.descent.spent
        batch = self.legs.run(last, multiples) if self.legs else None
        self.trail = None if batch else self.trail
        return batch

    def step_to(self, weaker: Weaker) -> bool:
        problem, iterate, options = self.problem, self.problem.iterate, self.steps.options
        objective, gap = weaker.objective / problem.unit, weaker.gap / problem.unit
        if gap > 1e-12 * objective:
            self.distance_per_gap = distance_of(self.scores()) / gap
        problem.take_penalty(weaker.model)
        problem.note_violations(problem.unscreened)
        scores = self.scores()
        distance = distance_of(scores)
        blocks = self.choose(scores, distance)
        if self.trail is None:
            self.trail = Trail(iterate)
        self.trail.push(iterate, self.trail.moved(iterate), weaker.beta)
        self.descent.start_afresh()
        self.descent.allowance *= prices.PATH_ALLOWANCE
        goal = prices.PATH_AIM * options.tol * objective * self.distance_per_gap or 0.01 * distance
        self.descent.run(iterate, blocks, min(goal, distance), options.max_iter * problem.n_blocks)
        return True
