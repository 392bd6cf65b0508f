"""Chooses the blocks that matter, between gap checks of the whole problem."""

from __future__ import annotations

import math

import numpy as np

from .._typing import Floats, Indices
from .descent import Descent, within_margin
from .engine import Engine
from .method import EngineMethod
from .problem import Certificate, NewtonStep, Problem

AIM = 0.7  # of the target gap, since the gap follows the distance only roughly
ROUND_REDUCTION = 0.1
CHEAP_PASS = 4000
FLAT_EPOCHS = 20  # between checks, whose Newton steps cross what coordinate steps cannot


def distance_of(scores: Floats) -> float:
    excess = np.maximum(scores, 0.0)
    return math.sqrt(excess @ excess)


def best_of(blocks: Indices, ranks: Floats, count: int) -> Indices:
    return blocks if count >= len(blocks) else blocks[ranks >= np.partition(ranks, -count)[-count]]


class WorkingSets(EngineMethod):
    """Each round takes the blocks that want to move, and cuts their distance from optimal."""

    spare_cost = CHEAP_PASS  # of the resting blocks that a set takes in, in case they wake

    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.descent = Descent(engine)
        # So many blocks cost less to step on than a wrong guess costs to correct.
        self.cheap = int(
            CHEAP_PASS * problem.n_blocks / problem.design.pass_cost(problem.design.all)
        )

    def scores(self) -> Floats:
        return self.problem.iterate.scores(self.problem.suspects, self.problem.pressures)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, scores = self.problem, self.scores()
        distance = distance_of(scores)
        if problem.newton_step is not None and self.engine.options.automatic:
            self.take(problem.newton_step)
            problem.newton_step = None
            problem.measure()
            scores = self.scores()
        if len(problem.iterate.penalty.flat) and self.engine.options.automatic:
            budget = min(budget, FLAT_EPOCHS * problem.n_blocks)
        ratio = min(AIM * target / certificate.estimate, 0.5) if certificate.estimate else 0.0
        reduction = max(ratio ** (1 / certificate.order), 1e-6)
        blocks = self.choose(scores, distance)
        guess = problem.iterate.penalty.has_kinks and problem.n_blocks > self.cheap
        # A set that is a guess is solved only part of the way, unless little would be left.
        if guess and reduction < 0.3 * ROUND_REDUCTION:
            reduction = ROUND_REDUCTION
        self.improve(blocks, distance, reduction, budget)

    def take(self, step: NewtonStep) -> None:
        self.problem.iterate.move_to(step.columns, self.problem.within_bounds(step)[0])

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        self.descent.run(self.problem.iterate, blocks, reduction * distance, budget)

    def choose(self, scores: Floats, distance: float) -> Indices:
        problem, suspects = self.problem, self.problem.suspects
        penalty, least = problem.iterate.penalty, self.engine.smallest_pool
        if not penalty.has_kinks or problem.n_blocks <= self.cheap or not distance:
            return problem.blocks.all
        if least > len(suspects):
            others = np.setdiff1d(problem.blocks.all, suspects)
            return np.union1d(suspects, others[: least - len(suspects)])
        found = (
            problem.restless if penalty.sparse else suspects[within_margin(scores, distance, 1.0)]
        )
        size = max(len(found), least)
        if penalty.sparse:
            # Far from the optimum most blocks want to move, yet few will stay non-zero.
            support = penalty.nonzero(suspects, problem.iterate.x).nonzero()[0]
            growth = max(10, len(support), int(problem.design.n_rows / 4))
            # The next in line are about as long as these, and often far above the average.
            cost = problem.design.pass_cost(problem.blocks.columns(found))
            spare = int(self.spare_cost * len(found) / cost)
            size = max(min(len(found), len(support) + growth), len(support) + spare, least)
            scores = scores.copy()
            scores[support] = np.inf
        return found if size == len(found) else best_of(suspects, scores, size)
