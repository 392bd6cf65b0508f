"""From the solution at one penalty to that at the next, smaller one."""

from __future__ import annotations

from .descent import GRAM_PASSES
from .engine import Engine
from .momentum import Trail
from .penalty import Penalty
from .problem import Problem
from .working_sets import WorkingSets, distance_of

AIM = 0.5  # of the target gap


class PathSteps(WorkingSets):
    """The solution moves almost linearly along a path, and the gradient and the accuracy of
    the last step are nearly right for the next. So each step begins without a gap check."""

    spare_cost = 0

    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.descent.gram_passes = GRAM_PASSES  # it will serve many steps
        self.trail: Trail | None = None
        self.distance_per_gap = 0.0

    def step_to(self, penalty: Penalty, beta: float, objective: float, gap: float) -> None:
        """`beta` is this change of the penalty over the last; the others are the last results."""
        problem, iterate, options = self.problem, self.problem.iterate, self.engine.options
        if gap > 1e-12 * objective:
            self.distance_per_gap = distance_of(self.scores()) / gap
        iterate.replace_penalty(penalty)
        problem.note_pressures(problem.suspects)
        scores = self.scores()
        distance = distance_of(scores)
        blocks = self.choose(scores, distance)
        if self.trail is None:
            self.trail = Trail(iterate)
        self.trail.push(iterate, self.trail.moved(iterate), beta)
        self.descent.start_afresh()
        self.descent.credit *= 0.5  # an exact solve helps this step only
        goal = AIM * options.tol * objective * self.distance_per_gap or 0.01 * distance
        self.descent.run(iterate, blocks, min(goal, distance), options.max_iter * problem.n_blocks)
