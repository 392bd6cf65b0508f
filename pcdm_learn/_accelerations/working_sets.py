"""Chooses the blocks that matter, between gap checks of the whole problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._core.passes import last_reduction, part_way
from .._models.problem import BlockProblem, Certificate, NewtonStep
from .._paper.algorithm import BlockMethod
from .._paper.steps import Steps
from .._typing import Floats, Indices
from .descent import Descent, within_margin
from .heavy_columns import heavy_columns
from .shortcuts import SHORTCUTS
from .shortcuts.base import Shortcut


def distance_of(scores: Floats) -> float:
    excess = np.maximum(scores, 0.0)
    return math.sqrt(excess @ excess)


def best_of(blocks: Indices, ranks: Floats, count: int) -> Indices:
    return blocks if count >= len(blocks) else blocks[ranks >= np.partition(ranks, -count)[-count]]


class SetSolver:
    """Lowers F on a working set by a descent on F itself."""

    def __init__(self, problem: BlockProblem, descent: Descent) -> None:
        self.problem, self.descent, self.steps = problem, descent, descent.steps

    @property
    def is_near(self) -> bool:
        """Whether the steps have grown short enough for a last touch to be worth its price."""
        return True

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        """Cut their `distance` from optimal to a share `reduction` of it."""
        self.descent.run(self.problem.iterate, blocks, reduction * distance, budget, distance)

    def take(self, step: NewtonStep) -> None:
        self.problem.iterate.move_to(step.columns, step.within(self.problem.iterate)[0])


class WorkingSets(BlockMethod[BlockProblem]):
    """Each round takes the blocks that want to move, and cuts their distance from optimal."""

    solver_class = SetSolver
    shortcuts: Sequence[type[Shortcut]] = ()
    takes_spares = True  # whether a set takes in some resting blocks, in case they wake

    def __init__(self, problem: BlockProblem, steps: Steps) -> None:
        super().__init__(problem, steps)
        self.solver, design = self.solver_class(problem, self.new_descent()), problem.design
        self.cheap = int(prices.CHEAP_SET * problem.n_blocks / design.pass_cost(design.all))

    @property
    def descent(self) -> Descent:
        return self.solver.descent

    def new_descent(self) -> Descent:
        return Descent(self.steps, self.shortcuts)

    def scores(self) -> Floats:
        return self.problem.iterate.scores(self.problem.unscreened, self.problem.violations)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        scores = self.scores()
        self.round(scores, distance_of(scores), certificate, target, budget)

    def round(
        self, scores: Floats, distance: float, certificate: Certificate, target: float, budget: int
    ) -> None:
        problem, gap = self.problem, certificate.estimate
        reduction = last_reduction(prices.AIM * target / gap if gap else 0.0, certificate.order)
        if problem.iterate.penalty.has_kinks and problem.n_blocks > self.cheap:
            reduction = part_way(reduction, prices.ROUND_REDUCTION)
        self.improve(self.choose(scores, distance), distance, reduction, budget)

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        self.solver.improve(blocks, distance, reduction, budget)

    def choose(self, scores: Floats, distance: float) -> Indices:
        problem, unscreened = self.problem, self.problem.unscreened
        penalty, least = problem.iterate.penalty, self.steps.fewest_blocks
        if not penalty.has_kinks or problem.n_blocks <= self.cheap or not distance:
            return problem.blocks.all
        if least > len(unscreened):
            others = np.setdiff1d(problem.blocks.all, unscreened)
            return np.union1d(unscreened, others[: least - len(unscreened)])
        found = (
            problem.violators
            if problem.iterate.sparse
            else unscreened[within_margin(scores, distance, 1.0)]
        )
        size = max(len(found), least)
        if problem.iterate.sparse:
            # Far from the optimum most blocks want to move, yet few will stay non-zero.
            support = penalty.nonzero(unscreened, problem.iterate.x).nonzero()[0]
            growth = max(10, len(support), int(problem.design.n_rows / prices.ROWS_A_NEW_BLOCK))
            # The next in line are about as long as these, and often far above the average.
            cost = problem.design.pass_cost(problem.blocks.columns(found))
            spare = int(self.takes_spares * prices.CHEAP_SET * len(found) / cost)
            size = max(min(len(found), len(support) + growth), len(support) + spare, least)
            scores = scores.copy()
            scores[support] = np.inf
        return found if size == len(found) else best_of(unscreened, scores, size)


class TunedWorkingSets(WorkingSets):
    """With every shortcut, and the Newton steps that gap checks find on unpenalised columns."""

    shortcuts = SHORTCUTS

    @cached_property
    def heavy(self) -> Indices:
        return heavy_columns(self.problem.iterate.lengths**2)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, scores = self.problem, self.scores()
        distance = distance_of(scores)
        if problem.newton_step is not None:
            self.solver.take(problem.newton_step)
            problem.newton_step = None
            problem.measure()
            scores = self.scores()
        epochs = prices.UNPENALISED_EPOCHS if problem.finds_steps else prices.ROUND_EPOCHS
        budget = min(budget, epochs * problem.n_blocks)
        end = self.steps.updates + budget
        self.round(scores, distance, certificate, target, budget)
        if len(self.heavy) and self.solver.is_near and (left := end - self.steps.updates) > 0:
            last = self.solver_class(problem, self.new_descent())
            budget = min(left, prices.BATCH_PASSES * len(self.heavy))
            last.improve(self.heavy, distance, 1e-6, budget)
