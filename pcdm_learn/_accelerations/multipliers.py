"""The method of multipliers for a sum of hinges: all features as one block.

Each kink is rounded off over some width, and Newton's method minimises that. The dual variables
then become the centres of a narrower rounding. A step costs little more than a pass over X.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _prices as prices
from .._models.hinge_table import HingeProblem
from .._models.losses.hinge import HingedLoss
from .._models.model import Model
from .._models.problem import Certificate
from .._paper.algorithm import Method
from .._paper.steps import Progress
from .._typing import EPSILON
from .hinge_norms import FactoredNorm, HingeNorm, IterativeNorm
from .interior_point import interior_pays
from .line_search import search
from .rounded_hinges import RoundedHinges


class Multipliers(Method[HingeProblem]):
    """`count` is of its own steps, without those of a method that handed over to it. Classes
    that prove to lie far apart go to the planner's choice `if_easy`."""

    norm: HingeNorm | None = None
    if_easy: Callable[[Model], Method] | None = None

    def __init__(self, problem: HingeProblem, steps: Progress) -> None:
        super().__init__(problem, steps)
        assert isinstance(problem.model.loss, HingedLoss)
        self.loss, self.count = problem.model.loss, 0

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        if self.is_beaten():
            return self.hand_over()
        norm = self.norm = self.norm or self.begin()
        tol, enough = (
            prices.MULTIPLIERS_AIM * steps.options.tol,
            prices.CHECK_FALL * certificate.gap,
        )
        easy = self.descend(norm, tol, enough if prices.CHECK_FALL * enough > target else 0.0, end)
        norm.rounded.publish_slopes()
        problem.margins[:] = problem.table.times(problem.x)
        if easy:
            self.hand_over(self.if_easy)

    def begin(self) -> HingeNorm:
        problem, loss = self.problem, self.loss
        width = loss.scale * (prices.WARM_WIDTH if problem.slopes.any() else prices.FIRST_WIDTH)
        kind = FactoredNorm if problem.n_blocks <= prices.LARGEST_SPAN else IterativeNorm
        return kind(RoundedHinges(problem, loss.hinges(), width))

    def is_beaten(self) -> bool:
        """Its heir needs some epochs too."""
        if self.norm is None or self.epochs_left < prices.MOST_INTERIOR:
            return False
        last_call = self.is_late and self.epochs_left < 2 * prices.MOST_INTERIOR
        slow = last_call or self.count >= prices.MOST_MULTIPLIER_STEPS
        work = math.inf if slow else prices.INTERIOR_ADVANCE * self.norm.spent
        return work > 0 and interior_pays(self.problem.model.features, work)

    def descend(self, norm: HingeNorm, tol: float, enough: float, end: int) -> bool:
        """Until the gap seems to meet `tol`, or to be `enough`. True if it stops as easy."""
        problem, rounded, spare = self.problem, norm.rounded, norm.settling_steps
        rounded.refresh()
        while self.steps.updates < end and not self.is_beaten():
            self.step(norm, end)
            pull = problem.settled(rounded.gradient, problem.slopes) + problem.l2 * problem.x
            mismatch = 0.5 * float(np.vdot(pull, pull / problem.l2))  # the penalty's gap
            gap, objective = rounded.envelope.gap, rounded.value() + problem.penalty_at(problem.x)
            if gap + mismatch <= tol * objective:
                if not spare or mismatch <= EPSILON * objective:
                    return False
                spare -= 1
            elif gap + mismatch <= enough:
                return False
            elif self.if_easy is not None and self.proves_easy(objective):
                return True
            if gap > tol * objective / 2 and gap > norm.gain(pull) / prices.RECENTRE_GAIN:
                least = prices.LEAST_WIDTH * self.loss.scale
                rounded.recentre(max(prices.NARROWING * rounded.envelope.width, least))
        return False

    def proves_easy(self, objective: float) -> bool:
        """The steps that a dual needs go as the samples' squared radius over the margin's."""
        count, squares = self.problem.table.n_rows, float(self.problem.norms.sum())
        early = self.count <= prices.EASY_STEPS and self.epochs_left >= prices.MOST_INTERIOR
        return early and objective * squares <= prices.WIDE_MARGIN * count**2

    def step(self, norm: HingeNorm, end: int) -> None:
        problem, rounded, steps = self.problem, norm.rounded, self.steps
        steps.check_cancelled()
        pull = rounded.gradient + problem.l2 * problem.x
        move, epochs = norm.propose(pull, (end - steps.updates) / problem.n_blocks)
        steps.updates = min(end, steps.updates + math.ceil(epochs * problem.n_blocks))
        steps.iterations, self.count = steps.iterations + 1, self.count + 1
        rounded.look_along(move)
        first, (_, bend) = float(np.vdot(pull, move)), problem.l2_along(move)

        def slope_at(length: float) -> tuple[float, bool]:
            return first + length * bend + rounded.rise(length), True

        length, (last, _) = float(first < 0), slope_at(1.0)
        if length and abs(last) > -prices.SEARCH_SHARE * first:
            length = search(slope_at, first, last, prices.SEARCH_SHARE)
        rounded.move(length)
