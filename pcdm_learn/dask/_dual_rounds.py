"""Dual problems by CoCoA+ with momentum: each chunk steps on its own samples' variables.

K chunks that all move w at once are safe if each takes its effect on w to be K times larger.
"""

from __future__ import annotations

import math
from threading import Event

import numpy as np

from .._data.blocks import Blocks
from .._data.design import Design, centred_on, dual_design
from .._problems.dual import DualProblem
from .._solver.descent import Descent, within_margin
from .._solver.engine import Engine
from .._solver.iterate import QuadraticIterate
from .._solver.method import Method
from .._solver.penalty import Penalty
from .._solver.problem import EPSILON, Certificate, Certified, Solution
from .._solver.working_sets import distance_of
from .._typing import Floats
from ._chunks import Chunks, add
from ._shard import Shard

LOCAL_EPOCHS = 3
LOCAL_REDUCTION = 0.15

# A constant feature's value, or the mean to centre on.
Intercept = float | Floats


def _design(shard: Shard, intercept: Intercept) -> Design:
    if isinstance(intercept, float):
        return shard.design(intercept, lambda X: dual_design(X, intercept))
    return shard.design("centred", lambda X: centred_on(dual_design(X), intercept))


def _iterate(
    design: Design, terms: Floats, x: Floats, image: Floats, shrink: float = 1.0
) -> QuadraticIterate:
    """The chunk's variables under the whole problem's `image`: w, then the low-rank sums.
    The function is ``½‖image / shrink + A(x - x₀)‖² + penalty / shrink``."""
    _, l2, linear, lower, upper = terms.T
    penalty = Penalty(
        Blocks(len(x)), l2=l2 / shrink, linear=linear / shrink, lower=lower, upper=upper
    )
    iterate = QuadraticIterate(
        design, penalty, x[:, None].copy(), image[None, : design.n_rows] / shrink
    )
    iterate.sums[:] = iterate.base_sums[:] = image[design.n_rows :] / shrink
    return iterate


def image_of(shard: Shard, x: Floats, intercept: Intercept) -> tuple:
    design = _design(shard, intercept)
    w = np.zeros((1, design.n_rows))
    design.accumulate(design.all, x[:, None], w, weighted=False)
    return (np.append(w, x @ design.factors),)


def predictions(shard: Shard, coef: Floats) -> tuple:
    design = _design(shard, 0.0)
    return ([design.correlate(coef[None], design.all)[:, 0]],)


def check_and_step(
    shard: Shard,
    terms: Floats,
    points: Floats,
    number: int,
    intercept: Intercept,
    images: Floats,
    plan: tuple,
) -> tuple:
    """Return the chunk's share of the gap at the first point, and its step from the second."""
    (options, n_chunks, epochs, seed), design = plan, _design(shard, intercept)
    now = _iterate(design, terms, points[0], images[0])
    gradient = now.gradient(design.all)
    gap = now.penalty.prox.fenchel(design.all, points[0].copy(), gradient.ravel(), 1.0)

    iterate = _iterate(design, terms, points[1], images[1], n_chunks)
    iterate.move_to(design.all, iterate.penalty.clip(iterate.x))
    pressures = iterate.penalty.pressures(design.all, iterate.x, iterate.gradient(design.all))
    scores = iterate.scores(design.all, pressures)
    distance = distance_of(scores)
    engine = Engine(options, iterate, seed + number, shard.data.threads, Event())
    blocks = design.all[within_margin(scores, distance, 1.0)]
    blocks = blocks if len(blocks) >= engine.smallest_pool else design.all
    Descent(engine).run(iterate, blocks, LOCAL_REDUCTION * distance, epochs * design.n_columns)
    change = np.append(iterate.vectors - iterate.base, iterate.sums - iterate.base_sums)
    return gap, change, engine.updates, engine.iterations, [(iterate.x[:, 0], engine.tau, engine.v)]


class DualRounds(Certified, Method):
    """`whole` is the local problem on a design without entries. It holds the dual variables
    and w, and states the objective. One round both checks a point and steps on from it."""

    def __init__(self, X: Chunks, whole: DualProblem, intercept: Intercept, engine: Engine) -> None:
        self.X, self.whole, self.iterate = X, whole, whole.iterate
        self.options, self.random = engine.options, engine.random
        self.unit, self.n_blocks, self.null_objective = (
            whole.unit,
            whole.n_blocks,
            whole.null_objective,
        )
        self.terms = X.keep_rows(np.broadcast_to(self.iterate.penalty.table, (self.n_blocks, 5)))
        (self.intercept,) = X.keep([intercept])
        self.safe = self.options.eso != "bkbg"
        self.updates = self.iterations = 0
        self.restore(self.snapshot())

    def _set(self, x: Floats, image: Floats) -> None:
        iterate, width = self.iterate, self.iterate.design.n_rows
        self.x, self.image = x, image
        iterate.x[:, 0], iterate.vectors[0], iterate.sums[0] = x, image[:width], image[width:]
        self.descent = iterate.value(iterate.blocks.all)

    def snapshot(self) -> Floats:
        return self.iterate.x[:, 0].copy()

    def restore(self, snapshot: Floats) -> None:
        image = np.zeros(self.iterate.design.n_rows + self.iterate.sums.size)
        if snapshot.any():
            parts = [snapshot.ravel()[rows] for rows in self.X.rows]
            (image,) = self.X.round(image_of, add, [parts], [self.intercept])
        self._set(snapshot.ravel(), image)
        self.before, self.count = (self.x, image), 0

    def certify(self) -> Certificate:
        options, rows = self.options, self.X.rows
        beta = self.count / (self.count + 3)
        points = np.array([self.x, self.x + beta * (self.x - self.before[0])])
        images = np.array([self.image, self.image + beta * (self.image - self.before[1])])
        left = max(1, options.max_iter - math.ceil(self.updates / self.n_blocks))
        seed = int(self.random.uniform(1)[0] * 2**53)
        plan = options, len(rows), min(LOCAL_EPOCHS, options.check_every or left, left), seed
        each = self.terms, [points[:, part] for part in rows], range(len(rows))
        gap, change, *self.work, parts = self.X.round(
            check_and_step, add, each, (self.intercept, images, plan)
        )
        new, taus, vs = zip(*parts, strict=True)
        self.proposal, self.tau, self.v = (
            (np.concatenate(new), images[1] + change),
            max(taus),
            np.concatenate(vs),
        )
        self.last = Certificate(gap - self.descent, gap, self.descent)
        return self.last

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        self.before = self.x, self.image
        self._set(*self.proposal)
        self.count = self.count + 1 if self.descent <= certificate.descent else 0
        self.updates, self.iterations = self.updates + self.work[0], self.iterations + self.work[1]

    def rounding_ratio(self) -> float:
        return self.last.gap / (4 * EPSILON * self.null_objective + 1e-300)

    def solution(self) -> Solution:
        return self.whole.solution()

    def steps_taken(self) -> tuple[int, str, Floats]:
        return self.tau, self.options.eso, self.v
