"""Mehrotra's interior-point method for a sum of hinges: all samples as one block.

It takes a few dozen steps however the features are scaled, each with one Gram matrix.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _prices as prices
from .._core.interior import Interior
from .._data.features import Features
from .._data.pivoting import Solve
from .._models.hinge_table import HingeProblem
from .._models.losses.base import SmoothLoss
from .._models.losses.hinge import HingedLoss
from .._models.penalties.base import smooth_piece
from .._models.problem import Certificate
from .._models.table import TableProblem
from .._paper.algorithm import Method
from .._paper.steps import Progress
from .._typing import EPSILON, Floats, Indices, indices
from .curvature import Factor, SparseFactor, TableHessian

TO_BOUNDARY = 0.995


def interior_pays(features: Features, rival: float = math.inf) -> bool:
    """Whether it costs less than a `rival`. Without one, whether the Hessian has a factor."""
    shape = *features.X.shape, features.X.n_entries if features.X.sparse else None
    if prices.interior_point_cost(*shape) < rival:
        return True
    room = (rival - prices.interior_point_cost(*shape, 0.0)) / prices.INTERIOR_STEPS
    return features.elimination_cost(room) < room


def _solver(problem: TableProblem, weights: Floats, rows: Indices | None = None) -> Solve:
    """For the Hessian with these curvatures, which are zero outside any `rows`. Two time stamps
    can be too alike for a plain factor."""
    table, l2, features = problem.table, problem.l2.ravel(), problem.model.features
    sparse = features.elimination_cost(dense := prices.cholesky_cost(table.width)) < dense
    if sparse and (elimination := features.eliminate(weights, l2).elimination):
        factor: Factor = SparseFactor(elimination, table.lanes)
        if not (factor.doubtful and table.width <= prices.LARGEST_SPAN):
            return factor
    gram = table.gram(rows, weights if rows is None else weights[rows])
    if not (factor := Factor(gram, l2, lanes=table.lanes)).doubtful:
        return factor
    return TableHessian(problem, gram, partial(np.multiply, weights)).careful_inverse(l2)


def _row_lengths(features: Features) -> Floats:
    """From 1 up, were the columns alike. A long row that began as near its kink as the others
    would cut every step short."""
    squares = features.leverages()
    typical = np.median(squares[squares > 0]) if squares.any() else 1.0
    return 1 + np.sqrt(np.minimum(squares, 1e12 * typical) / typical)


def _leeways(costs: Floats) -> Floats:
    """Under which the light rows weigh as much in the barrier as the average one."""
    mean = costs.mean()
    return np.where(costs > 0, mean / costs.clip(1e-12 * mean + 1e-300), 1.0).clip(1.0)


class InteriorSteps:
    """They start afresh, since any warm start would lie too near the boundary. `products`
    is the gap, once the other conditions hold."""

    def __init__(self, problem: TableProblem, steps: Progress) -> None:
        self.problem, self.steps, loss = problem, steps, problem.model.loss
        assert isinstance(loss, HingedLoss)
        hinges, self.scale, self.squared = loss.hinges(), loss.scale, isinstance(loss, SmoothLoss)
        lengths, leeways = _row_lengths(problem.model.features), _leeways(hinges.costs)
        self.rows = Interior(*hinges, self.scale, lengths, leeways, self.squared)
        self.total = float(hinges.costs @ leeways) * len(hinges.signs) * (1 if self.squared else 2)
        self.curvatures, self.products = np.empty(loss.n_rows), np.inf
        problem.x, problem.margins[:] = np.zeros(problem.x.shape), 0.0

    def step(self) -> bool:
        """Return whether it could be taken."""
        problem, table, rows, product = self.problem, self.problem.table, self.rows, 0.0
        self.steps.check_cancelled()
        self.steps.updates += problem.n_blocks
        self.steps.iterations += 1
        rows.curvatures(self.curvatures)
        solve = _solver(problem, self.curvatures)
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
        interior = self.interior = self.interior or InteriorSteps(problem, steps)
        enough = max(prices.AIM * target, prices.CHECK_FALL * certificate.gap)
        enough = min(enough, interior.products / 4)
        while (taken := interior.step()) and interior.products > enough and steps.updates < end:
            pass
        # A hinge feels their rounding errors in full, and the first steps may have been huge.
        problem.margins[:] = problem.table.times(problem.x)
        problem.stuck = not (taken and interior.products > EPSILON * certificate.objective)
        if not interior.squared and interior.products <= steps.options.tol * problem.objective():
            self.round_off(interior.scale)

    def round_off(self, scale: float) -> None:
        """Put the dual variables of the samples off the margin at their kinks, and let the
        others make up for it."""
        problem, table, terms = self.problem, self.problem.table, self.problem.conjugate.table.T
        l1, _, linear, lower, upper = terms
        duals, reach = -problem.slopes[0], (upper - lower) / scale
        stepped = duals - reach * (problem.margins[0] + linear)
        stepped = (stepped - stepped.clip(-reach * l1, reach * l1)).clip(lower, upper)
        lower, upper = smooth_piece(terms, stepped) if l1.any() else (lower, upper)
        free = (lower < stepped) & (stepped < upper)
        duals = np.where(free, duals.clip(lower, upper), stepped)
        room = np.minimum(duals - lower, upper - duals) * (prices.STIFFNESS / scale)
        solve = _solver(problem, room, room.nonzero()[0])
        move = solve(problem.l2 * problem.x - table.correlate(duals[None]))
        duals = (duals + room * table.times(move)[0]).clip(lower, upper)
        if not self.accepts(-duals[None]):
            # A huge feature magnifies the rounding errors of that. Along it alone, nothing cancels.
            pull = problem.l2 * problem.x - table.correlate(duals[None])
            worst = indices(len(pull)) == np.abs(pull).argmax()
            column = table.times(1.0 * worst[:, None])[0]
            duals += room * column * (pull[worst].item() / (room @ column**2 + 1e-300))
            self.accepts(-duals.clip(lower, upper)[None])

    def accepts(self, slopes: Floats) -> bool:
        """Take them, and the w that they imply, if the gap allows."""
        problem, table = self.problem, self.problem.table
        kept = problem.x, problem.margins
        implied = table.correlate(slopes) / -problem.l2
        for problem.x, problem.margins in ((implied, table.times(implied)), kept):
            objective, gap = problem.gap_at(slopes)
            if gap <= self.steps.options.tol * objective:
                problem.slopes[:] = slopes
                return True
        return False
