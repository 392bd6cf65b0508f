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
from typing import NamedTuple

import numpy as np

from .._core import overlaps
from .._data.blocks import Blocks
from .._data.design import Design, centred_on, dual_design, side_design
from .._problems.dual import DualProblem, large_feature
from .._solution import Solution
from .._solver.descent import within_margin
from .._solver.engine import Engine
from .._solver.iterate import QuadraticIterate
from .._solver.method import Method
from .._solver.options import Options
from .._solver.penalty import Penalty
from .._solver.problem import Certificate, Certified
from .._typing import EPSILON, Floats
from ._chunks import Chunks, add, hollow_columns
from ._shard import Shard

PASSES = 3  # over the samples that move, after one over all


class Features(NamedTuple):
    """The samples are the rows of X less `means`, with `constant` as one more feature.
    `squares` is each feature's sum of squares, and `give` how far a dual variable can give."""

    constant: float
    means: Floats | None
    squares: Floats
    give: float

    def rates(self, n_chunks: int, round_number: int) -> Floats:
        caution = max(14 * 0.935**round_number, 1.2)
        return max(0.3, 1 / n_chunks) / (1 + caution * self.give * self.squares / n_chunks)

    def hollow_design(self, X: Chunks) -> Design:
        """For the client's problem, whose vectors and sum then hold w."""
        count = X.shape[0]
        columns, factors = hollow_columns(X.shape[1], count), np.full((count, 1), self.constant)
        return Design(columns, np.zeros(count), None, factors, np.ones((1, 1)), self.means)


def _samples(shard: Shard) -> Design:
    return shard.design("samples", dual_design)


def feature_squares(shard: Shard) -> tuple:
    design = _samples(shard)
    return (overlaps.row_sums(design.columns, design.all, None, True, 1),)


def _scores(shard: Shard, features: Features, w: Floats) -> Floats:
    design, means = _samples(shard), features.means
    offset = features.constant * w[-1] - (0.0 if means is None else means @ w[:-1])
    return design.correlate(w[None, :-1], design.all)[:, 0] + offset


def scores(shard: Shard, features: Features, w: Floats) -> tuple:
    return ([_scores(shard, features, w)],)


def combination(shard: Shard, x: Floats, features: Features) -> tuple:
    design = _samples(shard)
    s = np.zeros(design.n_rows + 1)
    design.accumulate(design.all, x[:, None], s[None, :-1], weighted=False)
    s[-1] = features.constant * x.sum()
    if features.means is not None:
        s[:-1] -= x.sum() * features.means
    return (s,)


def _local_design(shard: Shard, features: Features, curvatures: Floats) -> Design:
    design = side_design(shard.data.samples, curvatures[:-1])
    if features.means is not None:
        return centred_on(design, features.means)
    if not features.constant:
        return design
    norms = design.norms + curvatures[-1] * features.constant**2
    factors = np.full((design.n_columns, 1), features.constant)
    return Design(design.columns, norms, design.weights, factors, curvatures[-1:, None])


class Plan(NamedTuple):
    options: Options
    n_chunks: int
    round_number: int
    epochs: int
    seed: int


def check_and_step(
    shard: Shard, terms: Floats, x: Floats, number: int, features: Features, w: Floats, plan: Plan
) -> tuple:
    """Return the chunk's share of the gap at ``w[0]``, and its step against ``w[1]``."""
    (_, l2, linear, lower, upper), blocks, x = terms.T, Blocks(len(x)), x.copy()
    own = Penalty(blocks, l2=l2, linear=linear, lower=lower, upper=upper)
    gap = own.prox.fenchel(blocks.all, x, _scores(shard, features, w[0]), 1.0)

    linear = linear + _scores(shard, features, w[1])
    penalty = Penalty(blocks, l2=l2, linear=linear, lower=lower, upper=upper)
    curvatures = plan.n_chunks * features.rates(plan.n_chunks, plan.round_number)
    design = _local_design(shard, features, curvatures)
    iterate = QuadraticIterate(design, penalty, x[:, None], np.zeros((1, design.n_rows)))
    engine = Engine(plan.options, iterate, plan.seed + number, shard.data.threads, Event())
    engine.focus(iterate, blocks.all)
    distance = math.sqrt(engine.sweep(len(x)))
    pressures = penalty.pressures(blocks.all, iterate.x, iterate.seen)
    moving = blocks.all[within_margin(iterate.scores(blocks.all, pressures), distance, 1.0)]
    if len(moving) >= engine.smallest_pool:
        engine.focus(iterate, moving)
        engine.sweep(min(PASSES * len(moving), (plan.epochs - 1) * len(x)))
    (s,) = combination(shard, x, features)
    return gap, s, engine.updates, engine.iterations, [(x, engine.tau, engine.v)]


class DualRounds(Certified, Method):
    """`whole` is the local problem on a hollow design: it holds the dual variables and w, and
    states the objective. One round both checks a point and steps on from it."""

    def __init__(self, X: Chunks, whole: DualProblem, features: Features, engine: Engine) -> None:
        self.X, self.whole, self.iterate, self.features = X, whole, whole.iterate, features
        self.options, self.random = engine.options, engine.random
        self.unit, self.null_objective = whole.unit, whole.null_objective
        self.null_intercept = whole.null_intercept
        self.n_blocks, self.safe = whole.n_blocks, engine.options.eso != "bkbg"
        self.terms = X.keep_rows(np.broadcast_to(self.iterate.penalty.table, (self.n_blocks, 5)))
        (self.kept_features,) = X.keep([features])
        self.updates = self.iterations = self.round_number = 0
        self.restore(self.iterate.x.copy())

    def _set(self, x: Floats, s: Floats, w: Floats) -> None:
        self.s, self.w, iterate = s, w, self.iterate
        iterate.x[:, 0], iterate.vectors[0], iterate.sums[0] = x, w[:-1], w[-1]

    def _parts(self, x: Floats) -> list[Floats]:
        return [x[rows, 0].copy() for rows in self.X.rows]

    def restore(self, x: Floats) -> None:
        s = np.zeros(self.X.shape[1] + 1)
        if x.any():
            (s,) = self.X.round(combination, add, [self._parts(x)], [self.kept_features])
        self._set(x[:, 0], s, s)
        self.w_before = s

    def predictions(self, coef: Floats) -> Floats:
        common = self.kept_features, np.append(coef, 0.0)
        return np.concatenate(self.X.round(scores, add, common=common)[0])

    def certify(self, tol: float) -> Certificate:
        options, iterate, count = self.options, self.iterate, len(self.X.rows)
        left = max(1, options.max_iter - math.ceil(self.updates / self.n_blocks))
        seed = int(self.random.uniform(1)[0] * 2**53)
        plan = Plan(options, count, self.round_number, min(options.check_every or left, left), seed)
        each = self.terms, self._parts(iterate.x), range(count)
        common = self.kept_features, np.array([self.w, 2 * self.w - self.w_before]), plan
        gap, s, *self.work, parts = self.X.round(check_and_step, add, each, common)
        x, taus, vs = zip(*parts, strict=True)
        self.proposal, self.tau, self.v = (np.concatenate(x), s), max(taus), np.concatenate(vs)
        gap += float(np.sum((self.w - self.s) ** 2)) / 2
        descent = float(self.s @ self.s) / 2 + iterate.penalty.value(iterate.blocks.all, iterate.x)
        self.last = Certificate(gap - descent, gap, gap, descent)
        return self.last

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        (x, s), rates = self.proposal, self.features.rates(len(self.X.rows), self.round_number)
        self.w_before, self.round_number = self.w, self.round_number + 1
        self._set(x, s, (self.w + rates * s) / (1 + rates))
        self.updates, self.iterations = self.updates + self.work[0], self.iterations + self.work[1]

    def rounding_ratio(self) -> float:
        return self.last.gap / (4 * EPSILON * self.null_objective + 1e-300)

    def obstacle(self) -> str:
        return large_feature(self.features.squares[:-1] / self.n_blocks)

    def solution(self) -> Solution:
        return self.whole.solution()

    def steps_taken(self) -> tuple[int, str, Floats]:
        return self.tau, self.options.eso, self.v
