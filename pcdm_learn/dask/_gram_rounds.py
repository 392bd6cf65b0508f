"""Regression by working sets: workers sum gradients and Gram matrices, and the client steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.data import Data
from .._data.design import Design, primal_design
from .._problems.primal import PrimalProblem
from .._problems.regression import Regression, centre_targets
from .._solution import Solution
from .._solver.descent import Descent
from .._solver.engine import Engine
from .._solver.face import Face
from .._solver.inverses import Inverse, invert_gram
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


class _RemoteIterate(QuadraticIterate):
    """Only x is here. `loss` is what the workers last reported."""

    loss = 0.0

    def loss_value(self) -> float:
        return self.loss


class RemoteRegression(PrimalProblem):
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
        self.means = moments.means
        self.targets: Sequence[Any] = X.keep_rows(y)
        (self.kept_means,) = X.keep([moments.means if centre else None])
        self.null_objective = 0.5 * float(y @ (y if weights is None else weights * y))
        design = Design(hollow_columns(1, X.shape[1]), moments.norms)
        super().__init__(
            _RemoteIterate(design, penalty, np.zeros((X.shape[1], 1)), np.zeros((1, 1)))
        )

    def dual_point(self) -> tuple[Floats, Floats]:
        return self.iterate.slopes, self.iterate.sums

    def loss_gap(self, point: tuple[Floats, Floats], scale: float) -> float:
        return (1 - scale) ** 2 * self.iterate.loss

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        x = self.iterate.x[:, 0]
        common = self.kept_means, x.nonzero()[0], x[x != 0]
        self.iterate.loss, gradient = self.X.round(loss_and_gradient, add, [self.targets], common)
        self.gradient = gradient[:, None]
        self.note_pressures(self.blocks.all)

    def gram(self, columns: Indices) -> Floats:
        return self.X.round(gram_matrix, add, common=(self.kept_means, columns))[0]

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
        self.columns, self.hessian = problem.blocks.all[:0], np.empty((0, 0))
        self.inverse: Inverse | None = None
        flat = problem.iterate.penalty.flat
        if 0 < len(flat) < min(problem.n_blocks, LARGEST_SET):
            # With the unpenalised coefficients optimal, the residual is a feasible dual point.
            problem.certify()
            model = self.model(flat)
            self.settle(model)
            problem.iterate.x[flat] = model.x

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

    def model(self, columns: Indices) -> GramIterate:
        problem = self.problem
        if not np.array_equal(columns, self.columns):
            self.columns, self.hessian, self.inverse = columns, problem.gram(columns), None
        penalty, x = problem.iterate.penalty.on(columns), problem.iterate.x[columns]
        model = GramIterate(
            self.hessian, penalty, x, problem.gradient[columns], problem.iterate.loss
        )
        if not self.engine.options.automatic:
            # The ESOs need rows, and a square root of the Gram matrix has the same Hessian.
            values, vectors = np.linalg.eigh(self.hessian)
            root = (vectors * np.sqrt(np.maximum(values, 0))).T
            model.step_sizes = StepSizes(primal_design(Data(root, 1)), model.blocks)
        return model

    def settle(self, model: GramIterate) -> None:
        """Make the model's unpenalised coefficients optimal."""
        flat = model.penalty.flat
        for _ in range(3 if len(flat) else 0):
            if model.penalty.bounded:
                Descent(self.engine).run(model, flat, 0.0, 3 * len(flat))
            if len((face := Face(model, flat)).free):
                face.solve(np.inf)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        columns = self.choose()
        model, engine = self.model(columns), self.engine
        everything = model.blocks.all
        if engine.options.automatic and not model.penalty.has_kinks:
            self.solve_exactly(model)
        else:
            distance = distance_of(model.scores(everything, self.problem.pressures[columns]))
            wanted = (target / max(certificate.gap, 1e-300)) ** (1 / certificate.order)
            Descent(engine).run(model, everything, max(0.03 * wanted, 1e-9) * distance, budget)
        if 0 < len(self.problem.iterate.penalty.flat) < self.problem.n_blocks:
            self.settle(model)
        self.problem.iterate.x[columns] = model.x

    def solve_exactly(self, model: GramIterate) -> None:
        """One block step, with the Hessian as its norm."""
        x, everything = model.x[:, 0], model.blocks.all
        l2 = model.penalty.terms(everything)[1]
        self.inverse = self.inverse or invert_gram(self.hessian, l2)
        model.restart_at((x - self.inverse(model.gradient(everything)[:, 0] + l2 * x))[:, None])
        self.engine.updates += len(x)
        self.engine.iterations += 1
