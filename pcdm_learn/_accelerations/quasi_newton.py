"""All features as one block, whose norm stands in for the Hessian.

Where the Hessian costs little more than a pass, this is Newton's method. Otherwise the norm is
kept for some steps, and refreshed when that is cheaper than going on at the pace observed.
Without kinks, the last few steps correct it, as in L-BFGS.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from .. import _prices as prices
from .._core.quadratic import Quadratic
from .._models.problem import Certificate
from .._models.table import SmoothProblem
from .._paper.algorithm import Method
from .._paper.steps import Progress
from .._threads import team_for
from .._typing import EPSILON, Floats
from .curvature import Curvature, Solve
from .line_search import search


class QuasiNewton(Method[SmoothProblem]):
    def __init__(self, problem: SmoothProblem, steps: Progress) -> None:
        super().__init__(problem, steps)
        X, (width, tasks) = problem.table.X, problem.x.shape
        self.curvature = Curvature(problem)
        self.costs = prices.TableCosts(X.shape[0], width, X.n_entries if X.sparse else None, tasks)
        self.solve: Solve | None = None
        self.quadratic: Quadratic | None = None
        self.pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=prices.REMEMBERED_STEPS)
        self.decreases: list[float] = []  # that each step since the last refresh promised
        self.factors = self.attempts = self.stalls = 0  # Hessians in all, and for this penalty
        self.age = 0  # steps since the last refresh
        self.spent, self.excess, self.caution, self.least = 0.0, 1e6, 1.0, math.inf
        self.start = np.empty(problem.margins.shape)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        if (estimate := self.problem.estimate()[1]) < certificate.gap < 100 * target:
            self.caution = min(certificate.gap / max(estimate, 1e-300), 100)
        self.descend(prices.CHECK_FALL * certificate.gap, budget)

    def descend(self, enough: float, budget: int) -> None:
        """Step until the gap seems to meet `tol`, or to be `enough`."""
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        for _ in range(prices.QUASI_NEWTON_STEPS):
            steps.check_cancelled()
            before, fresh = problem.objective(), self.refresh()
            self.step(before)
            steps.iterations += 1
            share = 1 if fresh else prices.ITERATIONS_AN_EPOCH
            steps.updates = min(end, steps.updates + math.ceil(problem.n_blocks / share))
            objective, gap = problem.estimate()
            gained = before - objective > 4 * EPSILON * before or gap < self.least / 2
            self.stalls, self.least = 0 if gained else self.stalls + 1, min(self.least, gap)
            problem.stuck = self.stalls > (2 if self.costs.always_fresh else 20)
            self.excess = self.caution * gap / max(steps.options.tol * objective, 1e-300)
            if self.excess <= 1 or gap <= enough or problem.stuck or steps.updates >= end:
                return

    def refresh(self) -> bool:
        """Renew the norm if that pays, and say whether a Hessian was built."""
        costs, problem, kinks = self.costs, self.problem, self.problem.penalty.has_kinks
        count, whole = self.problem.table.n_rows, True
        if not costs.always_fresh:
            whole = kinks or costs.whole_pays(self.spent)
            count = costs.sample_size(self.factors, whole)
            if not self.is_due(costs.refresh(count, whole)):
                if not self.factors and self.age in prices.DIAGONAL_STEPS:
                    self.solve = self.curvature.diagonal()
                return False
        if kinks:
            self.hessian = self.curvature.hessian(count, float)
            self.quadratic = Quadratic(self.hessian)
        else:
            careful = self.attempts >= prices.CAREFUL_FACTORS
            large = (costs.size if whole else costs.width) >= prices.SINGLE_SIZE
            coarse = large and self.factors < prices.SINGLE_FACTORS and problem.norms.max() < 1e20
            dtype, curvature = np.float32 if coarse else float, self.curvature
            self.solve = (
                curvature.whole(count, dtype, careful)
                if whole
                else curvature.by_class(count, dtype)
            )
        self.pairs.clear()
        self.attempts += 1
        self.factors, self.age, self.decreases = self.factors + 1, 0, []
        return True

    def is_due(self, cost: float) -> bool:
        steps = cost / self.costs.step
        if not (self.solve or self.quadratic):
            return self.problem.penalty.has_kinks or steps <= prices.FIRST_FACTOR_STEPS
        return self.age * prices.REFRESH_ADVANCE >= steps and self.steps_left() > steps

    def steps_left(self) -> float:
        """At the recent pace, beyond those that a fresh Hessian would need too."""
        recent = self.decreases[-6:]
        if len(recent) < 2:
            return 0.0
        rate = math.log(max(recent[0], 1e-300) / max(recent[-1], 1e-300)) / (len(recent) - 1)
        if self.quadratic is not None:  # there the gap goes as the root of the decrease
            rate /= 2
        return math.log(max(self.excess, 1.0)) * (1 / max(rate, 1e-3) - 1 / prices.FRESH_RATE)

    def direction(self, gradient: Floats) -> Floats:
        """The two-loop recursion of L-BFGS."""
        assert self.solve is not None
        if not self.pairs:
            return -self.solve(gradient)
        rest, shares = gradient.copy(), []
        for move, change, product in reversed(self.pairs):
            shares.append(np.vdot(move, rest) / product)
            rest -= shares[-1] * change
        _, change, product = self.pairs[-1]
        direction = self.solve(rest) * -(product / np.vdot(change, self.solve(change)))
        for move, change, product in self.pairs:
            direction -= (shares.pop() + np.vdot(change, direction) / product) * move
        return direction

    def step(self, before: float) -> None:
        problem, x, gradient = self.problem, self.problem.x, self.problem.gradient
        if self.quadratic is None:
            pull = problem.l2 * x
            move = self.direction(gradient + pull)
            problem.x = x + move
            rise, bend = float(np.vdot(pull, move)), float(np.vdot(move, problem.l2 * move))
        else:
            problem.x = x.copy()
            goal = prices.MODEL_GOAL * self.decreases[-1] if self.decreases else 0.0
            self.quadratic.minimise(
                problem.terms, problem.x.ravel(), gradient.flatten(), goal, 1000
            )
            # The penalty is convex, so it stays below its chord.
            move, rise, bend = (
                problem.x - x,
                problem.penalty_at(problem.x) - before + problem.value,
                0.0,
            )
        first = float(np.vdot(gradient, move)) + rise
        self.start[:] = problem.margins
        problem.evaluate(move)
        last = float(np.vdot(problem.gradient, move)) + rise + bend
        self.decreases.append(-first)
        self.spent, self.age = self.spent + self.costs.step, self.age + 1
        if not self.acceptable(first, last, before):
            self.search(x, move, first, last, rise, bend)
        self.learn(problem.x - x, problem.gradient - gradient)

    def learn(self, move: Floats, change: Floats) -> None:
        """Correct the norm by the `change` of the loss's gradient, as BFGS does."""
        if self.costs.always_fresh:
            return
        if self.quadratic is None:
            change = change + self.problem.l2 * move
        if not (product := float(np.vdot(move, change))) > 1e-300:
            return
        if self.quadratic is None:
            self.pairs.append((move, change, product))
        elif self.costs.updates_pay and product > 1e-18 * self.problem.value:
            image, change = self.hessian @ move.ravel(), change.ravel()
            if 0.1 * product < (expected := float(image @ move.ravel())) < 10 * product:
                self.hessian += np.outer(change / product, change)
                self.hessian -= np.outer(image / expected, image)
                self.quadratic = Quadratic(self.hessian)

    def return_to(self, x: Floats) -> None:
        self.problem.x, self.problem.margins[:] = x, self.start
        self.problem.evaluate(None)
        self.pairs.clear()

    def acceptable(self, first: float, last: float, before: float) -> bool:
        """Whether the whole step will do, by the slopes at its ends."""
        problem = self.problem
        if not first < -64 * EPSILON * before:  # rounding hides all but a gross overshoot
            return problem.objective() <= before * (1 + 64 * EPSILON)
        if problem.model.loss.quadratic and self.quadratic is None:
            return abs(last) <= -1e-3 * first  # exact searches keep the directions conjugate
        if last <= 0:
            return self.quadratic is not None or last > prices.SHORT_STEP * first
        fall = before - problem.objective()
        return last <= -prices.LONG_STEP * first and fall >= -0.01 * first

    def search(
        self, x: Floats, move: Floats, first: float, last: float, rise: float, bend: float
    ) -> None:
        """The margins are affine in the step, so the trials do not read X."""
        problem, lanes = self.problem, self.problem.table.lanes
        moves = problem.margins - self.start
        if not (first < 0 and math.isfinite(np.vdot(moves, moves))):
            return self.return_to(x)

        def slope_at(length: float) -> float:
            problem.value, slope = problem.core.along(
                self.start, moves, length, lanes, team_for(lanes)
            )
            return slope + rise + length * bend

        last = last if last > 0 or self.quadratic is None else math.inf
        length = search(slope_at, first, last, prices.SEARCH_SHARE)
        problem.x, problem.gradient = x + length * move, problem.table.correlate(problem.slopes)
