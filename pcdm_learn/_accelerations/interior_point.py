"""Mehrotra's interior-point method for the hinge loss: all samples as one block.

It takes a few dozen steps however the features are scaled, each with one Gram matrix.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._core.interior import Interior
from .._models.hinge_table import HingeProblem
from .._models.problem import Certificate
from .._models.table import TableProblem
from .._paper.algorithm import Method
from .._paper.steps import Progress
from .._typing import EPSILON
from .curvature import Factor

TO_BOUNDARY = 0.995


class InteriorSteps:
    """They start afresh, since any warm start would lie too near the boundary. `products`
    is the gap, once the other conditions hold."""

    def __init__(self, problem: TableProblem, steps: Progress, squared: bool) -> None:
        self.problem, self.steps, loss = problem, steps, problem.model.loss
        self.rows, self.total = Interior(loss.targets, loss.weights, squared), loss.weights.sum()
        self.total *= 1 if squared else 2
        self.curvatures, self.products = np.empty(loss.n_rows), np.inf
        problem.x, problem.margins[:] = np.zeros(problem.x.shape), 0.0

    def step(self) -> bool:
        """Return whether it could be taken."""
        problem, table, rows, product = self.problem, self.problem.table, self.rows, 0.0
        self.steps.check_cancelled()
        self.steps.updates += problem.n_blocks
        self.steps.iterations += 1
        rows.curvatures(self.curvatures)
        solve = Factor(table.gram(None, self.curvatures), problem.l2.ravel())
        pull, slopes = problem.l2 * problem.x, np.empty(problem.slopes.shape)
        for _ in ("predictor", "corrector"):
            rows.aim(problem.margins[0], product, slopes[0])
            move = -solve(pull + table.correlate(slopes))
            length, now, after = rows.follow((moves := table.times(move))[0])
            if not (now > 0 and abs(after) < 1e100 * now and length > 1e-10):
                return False
            product = (max(after, 0.0) / now) ** 3 * now / self.total
        length *= TO_BOUNDARY
        rows.move(length, problem.slopes[0])
        problem.x += length * move
        problem.margins += length * moves
        self.products = TO_BOUNDARY * after + (1 - TO_BOUNDARY) * now
        return True


class InteriorPoint(Method[HingeProblem]):
    interior: InteriorSteps | None = None

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        interior = self.interior = self.interior or InteriorSteps(problem, steps, squared=False)
        enough = max(prices.AIM * target, prices.CHECK_FALL * certificate.gap)
        enough = min(enough, interior.products / 4)
        while (taken := interior.step()) and interior.products > enough and steps.updates < end:
            pass
        problem.stuck = not (taken and interior.products > EPSILON * certificate.objective)
        if interior.products <= target:
            self.round_off()

    def round_off(self) -> None:
        """Put the dual variables of the samples off the margin at their bounds, and let the
        others make up for it. Take those, and the w that they imply, if the gap allows."""
        problem, loss = self.problem, self.problem.model.loss
        signs, costs = loss.targets, loss.weights
        shortfalls, duals = 1 - signs * problem.margins[0], np.abs(problem.slopes[0])
        out, wrong = duals < -costs * shortfalls, costs - duals < costs * shortfalls
        duals, free = np.where(out, 0.0, np.where(wrong, costs, duals)), ~(out | wrong)
        room = np.minimum(duals, costs - duals) * free * prices.STIFFNESS
        rows, table = room.nonzero()[0], problem.table
        solve = Factor(table.gram(rows, room[rows]), problem.l2.ravel())
        move = solve(problem.l2 * problem.x - table.correlate((signs * duals)[None]))
        duals = (duals + room * signs * table.times(move)[0]).clip(0.0, costs)
        slopes, kept = (-signs * duals)[None], (problem.x, problem.margins)
        implied = table.correlate(slopes) / -problem.l2
        for problem.x, problem.margins in ((implied, table.times(implied)), kept):
            objective, gap = problem.gap_at(slopes)
            if gap <= self.steps.options.tol * objective:
                problem.slopes[:] = slopes
                return
