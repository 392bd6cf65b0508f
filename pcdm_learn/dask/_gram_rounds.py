"""Regression by working sets: workers sum gradients and Gram matrices, and the client steps."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .. import _prices as prices
from .._accelerations.descent import Descent
from .._accelerations.named_steps import named_descent
from .._accelerations.shortcuts import SHORTCUTS
from .._accelerations.tuned_steps import TunedSteps
from .._accelerations.working_sets import best_of, distance_of
from .._data.data import Data
from .._data.design import Design
from .._data.gram import gram_of
from .._data.hessian import GramHessian, Hessian
from .._data.inverse import Inverse, invert
from .._data.sides import primal_design
from .._models.iterate import GramIterate, QuadraticIterate
from .._models.losses.squared import SquaredLoss
from .._models.model import Model
from .._models.obstacles import Obstacle
from .._models.problem import Certificate
from .._models.regression import Regression
from .._paper.algorithm import BlockMethod
from .._typing import Floats, Indices
from ._chunks import Chunks, add, hollow_columns
from ._shard import Shard, moments_of


def loss_and_gradient(
    shard: Shard, y: Floats, means: Floats | None, support: Indices, values: Floats
) -> tuple:
    """The chunk's share of both, at the x with `values` on `support`, for a centred y."""
    if not shard.weight:
        return 0.0, 0.0
    design = shard.features(means is not None)
    residual, target_mean = -y[None], 0.0
    if means is not None:
        centred, (target_mean,) = SquaredLoss(y[None], design.weights).centred()
        residual = -centred.targets
    slopes, sums = GramHessian(design, support).image(values)
    slopes += residual if design.weights is None else residual * design.weights
    loss = design.square(slopes, sums) / 2
    gradient = design.gradient(slopes, sums, design.all)[:, 0]
    if means is None or design.means is None:
        return loss, gradient
    # The chunk's own centring took the mean of its residual away; put it back.
    apart = design.means - means
    mean = apart[support] @ values - target_mean
    return loss + shard.weight * mean**2 / 2, gradient + shard.weight * mean * apart


def gram_matrix(shard: Shard, means: Floats | None, columns: Indices) -> tuple:
    if not shard.weight:
        return (0.0,)
    design = shard.features(means is not None)
    gram = gram_of(design, columns)
    if means is not None and design.means is not None:
        apart = (design.means - means)[columns]
        gram += np.outer(shard.weight * apart, apart)
    return (gram,)


def gram_products(
    shard: Shard, means: Floats | None, columns: Indices, vectors: Floats, whole: bool
) -> tuple:
    """The Hessian's `columns` times `vectors`, in those rows or with `whole` in all."""
    if not shard.weight:
        return (0.0,)
    design = shard.features(means is not None)
    hessian, rows = GramHessian(design, columns), design.all if whole else columns
    products = np.hstack([design.gradient(*hessian.image(vector), rows) for vector in vectors.T])
    if means is not None and design.means is not None:
        apart = design.means - means
        products += np.outer(shard.weight * apart[rows], apart[columns] @ vectors)
    return (products,)


def root_design(hessian: Floats) -> Design:
    """The ESOs need rows, and a square root of a Hessian has the same one."""
    lengths = np.sqrt(np.maximum(hessian.diagonal(), 0.0))
    units = 1 / (lengths + (lengths == 0))
    values, vectors = np.linalg.eigh(units * hessian * units[:, None])
    return primal_design(Data((vectors * np.sqrt(np.maximum(values, 0))).T * lengths, 1))


class RemoteHessian(Hessian):
    """The matrix and each product take one round."""

    def __init__(self, problem: RemoteRegression, columns: Indices) -> None:
        self.X, self.columns, self.common = problem.X, columns, (problem.kept_means, columns)
        offsets = np.abs(problem.means[columns]) * problem.model.features.total_weight**0.5
        super().__init__(problem.design.norms[columns], offsets, self.X.shape[0])

    @cached_property
    def _matrix(self) -> Floats:
        return self.X.round(gram_matrix, add, common=self.common)[0]

    @cached_property
    def root(self) -> Design:
        return root_design(self._matrix)

    def matrix(self) -> Floats:
        return self._matrix

    def times(self, vector: Floats) -> Floats:
        return self.times_each(vector[:, None])[:, 0]

    def times_each(self, vectors: Floats, whole: bool = False) -> Floats:
        return self.X.round(gram_products, add, common=(*self.common, vectors, whole))[0]


class _RemoteIterate(QuadraticIterate):
    """Only x is here. `loss` is what the workers last reported."""

    loss = 0.0

    def loss_value(self) -> float:
        return self.loss


class RemoteRegression(Regression):
    """Each gap check is one round."""

    iterate: _RemoteIterate
    _hessian: RemoteHessian | None = None

    def __init__(self, model: Model) -> None:
        X: Any = model.features.X
        self.X: Chunks = X
        _, self.means, norms = moments_of(model.features)
        centre = self.means if model.features.intercept else None
        (self.kept_means,) = X.keep([centre])
        super().__init__(model, Design(hollow_columns(1, X.shape[1]), norms, means=centre))

    def first_iterate(self, model: Model, design: Design, loss: SquaredLoss) -> QuadraticIterate:
        x, self.targets = np.zeros((design.n_columns, 1)), self.X.keep_rows(loss.targets[0])
        iterate = _RemoteIterate(design, model.penalty, x, np.zeros((1, 1)))
        iterate.loss = loss.value(np.zeros(1))
        return iterate

    def measure(self) -> None:
        x = self.iterate.x[:, 0]
        common = self.kept_means, x.nonzero()[0], x[x != 0]
        self.iterate.loss, gradient = self.X.round(loss_and_gradient, add, [self.targets], common)
        self.gradient = gradient[:, None]
        self.note_violations(self.blocks.all)

    def hessian(self, columns: Indices) -> RemoteHessian:
        if self._hessian is None or not np.array_equal(self._hessian.columns, columns):
            self._hessian = RemoteHessian(self, columns)
        return self._hessian

    def gradient_after(self, columns: Indices, steps: Floats) -> Floats:
        if not steps.any():
            return self.gradient.copy()
        return self.gradient + RemoteHessian(self, columns).times_each(steps, whole=True)

    def projection_cost(self, columns: Indices) -> float:
        return 0.0 if len(columns) <= prices.LARGEST_FACTOR else np.inf

    def obstacle(self) -> Obstacle:
        return Obstacle()


class WorkingSetRounds(BlockMethod[RemoteRegression]):
    """Solves the problem on a working set, nearly exactly, since a round is dear.

    When more coefficients are non-zero than a set can hold, each set takes those furthest
    from optimal and the others wait. That still converges, but in many more rounds.
    """

    hessian: RemoteHessian | None = None

    def choose(self) -> RemoteHessian:
        problem, iterate, most = self.problem, self.problem.iterate, prices.LARGEST_REMOTE_SET
        columns = problem.blocks.all
        if problem.n_blocks > most or iterate.penalty.sparse:
            scores, held = iterate.scores(columns, problem.violations), iterate.x[:, 0] != 0
            held[iterate.penalty.flat] = True
            size = max(2 * held.sum(), held.sum() + prices.REMOTE_GROWTH, self.steps.fewest_blocks)
            if held.sum() < 0.9 * most:
                scores = np.where(held, np.inf, scores)
            columns = best_of(columns, scores, min(size, most))[:most]
        if self.hessian is None or not np.array_equal(columns, self.hessian.columns):
            self.hessian = problem.hessian(columns)
        return self.hessian

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, iterate = self.problem, self.problem.iterate
        tuned = isinstance(self.steps, TunedSteps)
        if tuned and (step := problem.newton_step) is not None:
            iterate.x[step.columns] = step.within(iterate)[0]
            problem.newton_step = None
            problem.measure()
        hessian = self.choose()
        columns = hessian.columns
        penalty, x = iterate.penalty.on(columns), iterate.x[columns]
        gradient = problem.gradient[columns]
        model = GramIterate(hessian.matrix(), penalty, x, gradient, iterate.loss)
        if not tuned:
            model.eso_design = hessian.root
        distance = distance_of(model.scores(model.blocks.all, problem.violations[columns]))
        wanted = (target / max(certificate.estimate, 1e-300)) ** (1 / certificate.order)
        descent = Descent(self.steps, SHORTCUTS) if tuned else named_descent(self.steps)
        goal = max(prices.REMOTE_AIM * wanted, 1e-9) * distance
        descent.run(model, model.blocks.all, goal, budget, distance)
        iterate.x[columns] = model.x


class CholeskyRounds(WorkingSetRounds):
    """Without kinks, a set is one block, with the Hessian as its norm."""

    inverse: Inverse

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, last, hessian = self.problem, self.hessian, self.choose()
        columns, x = hessian.columns, problem.iterate.x[:, 0]
        l2 = problem.iterate.penalty.terms(columns)[1]
        if hessian is not last:
            self.inverse = invert(hessian, l2) if l2.any() else problem.inverse(columns)
        pull = problem.gradient[columns, 0] + l2 * x[columns]
        x[columns] -= self.inverse.off_null(self.inverse.solve(pull))
        self.steps.updates += len(columns)
        self.steps.iterations += 1
