"""Regression by working sets: workers sum gradients and Gram matrices, and the client steps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.data import Data
from .._data.design import Design, primal_design
from .._data.hessian import LARGEST_FACTOR, GramHessian, Hessian
from .._data.inverse import Inverse, invert
from .._problems.regression import Regression, SquaredLoss, centre_targets
from .._solution import Solution
from .._solver.descent import Descent
from .._solver.engine import Engine
from .._solver.iterate import GramIterate, QuadraticIterate
from .._solver.method import EngineMethod
from .._solver.penalty import Penalty
from .._solver.problem import Certificate
from .._solver.step_sizes import StepSizes
from .._solver.working_sets import best_of, distance_of
from .._typing import Floats, Indices
from ._chunks import Chunks, add, hollow_columns
from ._shard import Moments, Shard

LARGEST_SET = 3000  # its Gram matrix, 72 MB, travels from every chunk
LEAST_GROWTH = 400


def loss_and_gradient(
    shard: Shard, y: Floats, means: Floats | None, support: Indices, values: Floats
) -> tuple:
    """The chunk's share of both, at the x with `values` on `support`, for a centred y."""
    if not shard.weight:
        return 0.0, 0.0
    design = shard.features(means is not None)
    problem = Regression(design, y[None], Penalty(Blocks(design.n_columns)))
    problem.iterate.move_to(support, values[:, None])
    loss, gradient = problem.iterate.loss_value(), problem.iterate.gradient(design.all)[:, 0]
    if means is None or design.means is None:
        return loss, gradient
    # The chunk's own centring took the mean of its residual away; put it back.
    apart = design.means - means
    mean = apart[support] @ values - problem.target_means[0]
    return loss + shard.weight * mean**2 / 2, gradient + shard.weight * mean * apart


def gram_matrix(shard: Shard, means: Floats | None, columns: Indices) -> tuple:
    if not shard.weight:
        return (0.0,)
    design = shard.features(means is not None)
    gram = design.gram(columns)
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


class RemoteHessian(Hessian):
    """The matrix and each product take one round."""

    def __init__(self, problem: RemoteRegression, columns: Indices) -> None:
        self.X, self.columns, self.common = problem.X, columns, (problem.kept_means, columns)
        offsets = np.abs(problem.means[columns]) * problem.total_weight**0.5
        super().__init__(problem.design.norms[columns], offsets, self.X.shape[0])

    @cached_property
    def _matrix(self) -> Floats:
        return self.X.round(gram_matrix, add, common=self.common)[0]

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


class RemoteRegression(SquaredLoss):
    """`Regression`, with each gap check one round."""

    iterate: _RemoteIterate

    def __init__(
        self,
        X: Chunks,
        moments: Moments,
        centre: bool,
        y: Floats,
        weights: Floats | None,
        penalty: Penalty,
        unit: float,
    ) -> None:
        self.X, self.unit, self.target_mean = X, unit, 0.0
        if centre:
            (y,), (self.target_mean,) = centre_targets(y[None], weights)
        self.means, self.total_weight = moments.means, moments.weight
        self.null_intercept = self.target_mean
        self._hessian: RemoteHessian | None = None
        self.targets: Sequence[Any] = X.keep_rows(y)
        (self.kept_means,) = X.keep([moments.means if centre else None])
        self.null_objective = 0.5 * float(y @ (y if weights is None else weights * y))
        design = Design(hollow_columns(1, X.shape[1]), moments.norms)
        super().__init__(
            _RemoteIterate(design, penalty, np.zeros((X.shape[1], 1)), np.zeros((1, 1)))
        )

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        x = self.iterate.x[:, 0]
        common = self.kept_means, x.nonzero()[0], x[x != 0]
        self.iterate.loss, gradient = self.X.round(loss_and_gradient, add, [self.targets], common)
        self.gradient = gradient[:, None]
        self.note_pressures(self.blocks.all)

    def hessian(self, columns: Indices) -> RemoteHessian:
        if self._hessian is None or not np.array_equal(self._hessian.columns, columns):
            self._hessian = RemoteHessian(self, columns)
        return self._hessian

    def gradient_after(self, columns: Indices, steps: Floats) -> Floats:
        if not steps.any():
            return self.gradient.copy()
        return self.gradient + RemoteHessian(self, columns).times_each(steps, whole=True)

    def projection_cost(self, columns: Indices) -> float:
        return 0.0 if len(columns) <= LARGEST_FACTOR else np.inf

    def solution(self) -> Solution:
        coef = self.iterate.x[:, 0].copy()
        return Solution(coef, float(self.target_mean - self.means @ coef))


class GramRounds(EngineMethod):
    """Solves the problem on a working set, nearly exactly, since a round is dear.

    When more coefficients are non-zero than a set can hold, each set takes those furthest
    from optimal and the others wait. That still converges, but in many more rounds.
    """

    problem: RemoteRegression

    def __init__(self, problem: RemoteRegression, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.hessian: RemoteHessian | None = None
        self.inverse: Inverse | None = None

    def choose(self) -> Indices:
        problem = self.problem
        scores = problem.iterate.scores(problem.blocks.all, problem.pressures)
        held = problem.iterate.x[:, 0] != 0
        held[problem.iterate.penalty.flat] = True
        size = max(2 * held.sum(), held.sum() + LEAST_GROWTH, self.engine.smallest_pool)
        if problem.n_blocks <= LARGEST_SET and not problem.iterate.penalty.sparse:
            return problem.blocks.all
        if held.sum() < 0.9 * LARGEST_SET:
            scores = np.where(held, np.inf, scores)
        return best_of(problem.blocks.all, scores, min(size, LARGEST_SET))[:LARGEST_SET]

    def model(self, hessian: RemoteHessian) -> GramIterate:
        problem, columns = self.problem, hessian.columns
        penalty, x = problem.iterate.penalty.on(columns), problem.iterate.x[columns]
        model = GramIterate(
            hessian.matrix(), penalty, x, problem.gradient[columns], problem.iterate.loss
        )
        if not self.engine.options.automatic:
            # The ESOs need rows, and a square root of the Gram matrix has the same Hessian.
            values, vectors = np.linalg.eigh(hessian.matrix())
            root = (vectors * np.sqrt(np.maximum(values, 0))).T
            model.step_sizes = StepSizes(primal_design(Data(root, 1)), model.blocks)
        return model

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, engine, iterate = self.problem, self.engine, self.problem.iterate
        automatic, step = engine.options.automatic, problem.newton_step
        if automatic and step is not None and iterate.penalty.has_kinks:
            iterate.x[step.columns] = problem.within_bounds(step)[0]
            problem.newton_step = None
            problem.measure()
        columns = self.choose()
        if self.hessian is None or not np.array_equal(columns, self.hessian.columns):
            self.hessian, self.inverse = problem.hessian(columns), None
        if automatic and not iterate.penalty.has_kinks:
            self.solve_exactly(self.hessian)
            return
        model = self.model(self.hessian)
        distance = distance_of(model.scores(model.blocks.all, problem.pressures[columns]))
        wanted = (target / max(certificate.estimate, 1e-300)) ** (1 / certificate.order)
        Descent(engine).run(model, model.blocks.all, max(0.03 * wanted, 1e-9) * distance, budget)
        iterate.x[columns] = model.x

    def solve_exactly(self, hessian: RemoteHessian) -> None:
        """One block step, with the Hessian as its norm."""
        problem, columns = self.problem, hessian.columns
        x, l2 = problem.iterate.x[:, 0], problem.iterate.penalty.terms(columns)[1]
        if self.inverse is None:
            self.inverse = invert(hessian, l2) if l2.any() else problem.inverse(columns)
        pull = problem.gradient[columns, 0] + l2 * x[columns]
        x[columns] -= self.inverse.off_null(self.inverse.solve(pull))
        self.engine.updates += len(columns)
        self.engine.iterations += 1
