"""Mehrotra's interior-point method for the hinge loss: all samples as one block.

It takes a few dozen steps however the features are scaled, each with one Gram matrix.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._core.interior import Interior
from .._models.hinge_table import HingeProblem
from .._models.problem import Certificate
from .._paper.algorithm import Method
from .._paper.steps import Progress
from .._typing import EPSILON
from .curvature import Factor

TO_BOUNDARY = 0.995


class InteriorPoint(Method[HingeProblem]):
    def __init__(self, problem: HingeProblem, steps: Progress) -> None:
        super().__init__(problem, steps)
        self.loss = problem.model.loss
        self.rows: Interior | None = None
        self.curvatures, self.products = np.empty(self.loss.n_rows), np.inf

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        if self.rows is None:  # a warm start would lie too near the boundary
            self.rows = Interior(self.loss.targets, self.loss.weights)
            problem.x[:] = problem.margins[:] = 0.0
        if not problem.null_objective:  # no sample has weight
            return
        # The sum of the products is the gap, once the other conditions hold.
        enough = min(
            max(prices.AIM * target, prices.CHECK_FALL * certificate.gap), self.products / 4
        )
        while True:
            steps.check_cancelled()
            self.step(self.rows)
            steps.updates, steps.iterations = steps.updates + problem.n_blocks, steps.iterations + 1
            if not self.products > enough or steps.updates >= end or problem.stuck:
                break
        problem.stuck |= not self.products > EPSILON * certificate.objective
        if self.products <= target:
            self.round_off()

    def step(self, rows: Interior) -> None:
        problem, table, product = self.problem, self.problem.table, 0.0
        rows.curvatures(self.curvatures)
        solve = Factor(table.gram(None, self.curvatures), problem.l2.ravel())
        pull, slopes = problem.l2 * problem.x, np.empty(problem.slopes.shape)
        for _ in ("predictor", "corrector"):
            rows.aim(problem.margins[0], product, slopes[0])
            move = -solve(pull + table.correlate(slopes))
            length, now, after = rows.follow((moves := table.times(move))[0])
            product = (max(after, 0.0) / now) ** 3 * now / (2 * problem.null_objective)
        if not (np.isfinite(after) and length > 1e-10):
            problem.stuck = True
            return
        length *= TO_BOUNDARY
        rows.move(length, problem.slopes[0])
        problem.x += length * move
        problem.margins += length * moves
        self.products = TO_BOUNDARY * after + (1 - TO_BOUNDARY) * now

    def round_off(self) -> None:
        """Put the dual variables of the samples off the margin at their bounds, and let the
        others make up for it. Take those, and the w that they imply, if the gap allows."""
        problem, signs, costs = self.problem, self.loss.targets, self.loss.weights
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
