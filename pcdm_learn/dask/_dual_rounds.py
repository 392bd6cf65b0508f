"""Dual problems, with each chunk stepping on its own samples' variables.

K chunks that all move s = Σ aᵢxᵢ at once are safe if each takes its effect to be K times
larger, and w is s: that is CoCoA+. It crawls along frequent features, where chunks of different
classes must cancel. So this is its primal-dual form (sharing ADMM), which is safe for any rates
r > 0, one a feature: the chunks see ``2w - w_before`` with curvature K r, and then
``w ← (w + r s) / (1 + r)``. Frequent features get low rates, and more so at first.
"""

from __future__ import annotations

import math
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from .. import _prices as prices
from .._accelerations.descent import within_margin
from .._core import overlaps
from .._data.blocks import Blocks
from .._data.design import Design
from .._data.sides import centred_on, dual_design, side_design
from .._models.dual import DualProblem
from .._models.iterate import QuadraticIterate
from .._models.losses.base import SmoothLoss
from .._models.model import Model
from .._models.obstacles import Obstacle, large_feature
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._paper.algorithm import BlockMethod
from .._paper.options import Options
from .._paper.steps import Resources, Steps
from .._planner.build import steps_for
from .._planner.routes import Route
from .._typing import EPSILON, Floats
from ._chunks import add, hollow_columns
from ._shard import Shard, moments_of


class Samples(NamedTuple):
    """The samples are the rows of X less `means`, with `constant` as one more feature.
    `squares` is each feature's sum of squares, and `give` how far a dual variable can give."""

    constant: float
    means: Floats | None
    squares: Floats
    give: float

    def rates(self, n_chunks: int, round_number: int) -> Floats:
        caution = max(14 * 0.935**round_number, 1.2)
        return max(0.3, 1 / n_chunks) / (1 + caution * self.give * self.squares / n_chunks)


def _samples(shard: Shard) -> Design:
    return shard.design("samples", dual_design)


def feature_squares(shard: Shard) -> tuple:
    design = _samples(shard)
    return (overlaps.row_sums(design.columns, design.all, None, True, 1),)


def _scores(shard: Shard, samples: Samples, w: Floats) -> Floats:
    design, means = _samples(shard), samples.means
    offset = samples.constant * w[-1] - (0.0 if means is None else means @ w[:-1])
    return design.correlate(w[None, :-1], design.all)[:, 0] + offset


def scores(shard: Shard, samples: Samples, w: Floats) -> tuple:
    return ([_scores(shard, samples, w)],)


def combination(shard: Shard, x: Floats, samples: Samples) -> tuple:
    design = _samples(shard)
    s = np.zeros(design.n_rows + 1)
    design.accumulate(design.all, x[:, None], s[None, :-1], weighted=False)
    s[-1] = samples.constant * x.sum()
    if samples.means is not None:
        s[:-1] -= x.sum() * samples.means
    return (s,)


def _local_design(shard: Shard, samples: Samples, curvatures: Floats) -> Design:
    design = side_design(shard.data.samples, curvatures[:-1])
    if samples.means is not None:
        return centred_on(design, samples.means)
    if not samples.constant:
        return design
    norms = design.norms + curvatures[-1] * samples.constant**2
    factors = np.full((design.n_columns, 1), samples.constant)
    return Design(design.columns, norms, design.weights, factors, curvatures[-1:, None])


class Plan(NamedTuple):
    options: Options
    route: Route
    n_chunks: int
    round_number: int
    epochs: int
    seed: int


def check_and_step(
    shard: Shard, terms: Floats, x: Floats, number: int, samples: Samples, w: Floats, plan: Plan
) -> tuple:
    """Return the chunk's share of the gap at ``w[0]``, and its step against ``w[1]``."""
    (_, l2, linear, lower, upper), blocks, x = terms.T, Blocks(len(x)), x.copy()
    own = BlockPenalty(blocks, l2=l2, linear=linear, lower=lower, upper=upper)
    gap = own.prox.fenchel(blocks.all, x, _scores(shard, samples, w[0]), 1.0)

    linear = linear + _scores(shard, samples, w[1])
    penalty = BlockPenalty(blocks, l2=l2, linear=linear, lower=lower, upper=upper)
    curvatures = plan.n_chunks * samples.rates(plan.n_chunks, plan.round_number)
    design = _local_design(shard, samples, curvatures)
    iterate = QuadraticIterate(design, penalty, x[:, None], np.zeros((1, design.n_rows)))
    resources = Resources(plan.options, plan.seed + number, shard.data.threads, Event())
    steps = steps_for(plan.route, resources, iterate)
    steps.focus(iterate, blocks.all)
    distance = math.sqrt(steps.sweep(len(x)))
    violations = penalty.violations(blocks.all, iterate.x, iterate.seen)
    moving = blocks.all[within_margin(iterate.scores(blocks.all, violations), distance, 1.0)]
    if len(moving) >= steps.fewest_blocks:
        steps.focus(iterate, moving)
        steps.sweep(min(prices.REMOTE_PASSES * len(moving), (plan.epochs - 1) * len(x)))
    (s,) = combination(shard, x, samples)
    return gap, s, steps.updates, steps.iterations, [(x, steps.tau, steps.v)]


class RemoteDual(DualProblem):
    """The client holds the dual variables and w, on a hollow design. One round both checks a
    point and proposes the next, with `steps`' options and seeds."""

    steps: Steps

    def __init__(self, model: Model, route: Route) -> None:
        X: Any = model.features.X
        self.X, self.route, self.round_number, (count, width) = X, route, 0, X.shape
        constant, means, give = model.features.constant, None, 1 / (model.penalty.ridge or 1.0)
        if model.loss.quadratic:
            _, means, squares = moments_of(model.features)
            means = means if model.features.intercept else None
        else:
            (squares,) = model.features.remember("squares", lambda: X.round(feature_squares, add))
            give *= model.loss.weights.mean() / (2 if isinstance(model.loss, SmoothLoss) else 1)
        self.samples = Samples(constant, means, np.append(squares, constant**2 * count), give)
        rest = None, np.full((count, 1), constant), np.ones((1, 1)), means
        super().__init__(model, Design(hollow_columns(width, count), np.zeros(count), *rest))
        self.terms = X.keep_rows(np.broadcast_to(self.iterate.penalty.table, (count, 5)))
        (self.kept_samples,) = X.keep([self.samples])
        self.restart_at(self.iterate.x)
        if model.start is not None:
            self.start_from(model.start)

    def move_to(self, x: Floats, s: Floats, w: Floats) -> None:
        self.s, self.w, iterate = s, w, self.iterate
        iterate.x[:, 0], iterate.vectors[0], iterate.sums[0] = x, w[:-1], w[-1]

    def _parts(self, x: Floats) -> list[Floats]:
        return [x[rows, 0].copy() for rows in self.X.rows]

    def restart_at(self, x: Floats) -> None:
        s = np.zeros(self.X.shape[1] + 1)
        if x.any():
            (s,) = self.X.round(combination, add, [self._parts(x)], [self.kept_samples])
        self.move_to(x[:, 0], s, s)
        self.w_before = s

    def predictions(self, coef: Floats) -> Floats:
        common = self.kept_samples, np.append(coef, 0.0)
        return np.concatenate(self.X.round(scores, add, common=common)[0])[:, None]

    def certify(self, tol: float) -> Certificate:
        steps, options, iterate = self.steps, self.steps.options, self.iterate
        count = len(self.X.rows)
        left = max(1, options.max_iter - math.ceil(steps.updates / self.n_blocks))
        epochs = min(options.check_every or left, left)
        seed = int(steps.random.uniform(1)[0] * 2**53)
        plan = Plan(options, self.route, count, self.round_number, epochs, seed)
        each = self.terms, self._parts(iterate.x), range(count)
        common = self.kept_samples, np.array([self.w, 2 * self.w - self.w_before]), plan
        gap, s, *self.work, parts = self.X.round(check_and_step, add, each, common)
        x, taus, vs = zip(*parts, strict=True)
        self.proposal, steps.tau, steps.v = (np.concatenate(x), s), max(taus), np.concatenate(vs)
        self.gap = gap + float(np.sum((self.w - self.s) ** 2)) / 2
        descent = float(self.s @ self.s) / 2 + iterate.penalty.value(self.blocks.all, iterate.x)
        return Certificate(self.gap - descent, self.gap, self.gap, descent)

    def rounding_ratio(self) -> float:
        return self.gap / (4 * EPSILON * self.null_objective + 1e-300)

    def obstacle(self) -> Obstacle:
        return large_feature(self.samples.squares[:-1] / self.n_blocks)


class DualRounds(BlockMethod[RemoteDual]):
    """Takes the step that the last check proposed."""

    def __init__(self, problem: RemoteDual, steps: Steps) -> None:
        super().__init__(problem, steps)
        problem.steps = steps

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, (x, s) = self.problem, self.problem.proposal
        rates = problem.samples.rates(len(problem.X.rows), problem.round_number)
        problem.w_before, problem.round_number = problem.w, problem.round_number + 1
        problem.move_to(x, s, (problem.w + rates * s) / (1 + rates))
        self.steps.updates += problem.work[0]
        self.steps.iterations += problem.work[1]
