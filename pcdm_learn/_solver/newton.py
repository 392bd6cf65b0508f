"""Proximal Newton: PCDM on the local quadratic model of a loss that is not quadratic.

The paper's steps assume the loss's largest curvature everywhere, which near a good fit is
far too cautious. Here the steps see the true curvature, and a line search guards them.
"""

from __future__ import annotations

import numpy as np

from .._data.design import Design, reweighted
from .._typing import Floats, Indices
from .engine import Engine
from .iterate import QuadraticIterate
from .margins import MarginIterate
from .problem import EPSILON, Problem
from .working_sets import WorkingSets, distance_of

STEPS_A_CHECK = 4
MODEL_REDUCTION = 0.2  # a model is only a model, so it is solved roughly


def local_curvatures(iterate: MarginIterate) -> Floats:
    loss = iterate.loss
    curvatures = loss.curvatures(iterate.vectors) * loss.weights
    # The floor keeps the residual of the model, slope over curvature, finite.
    return np.maximum(curvatures, 1e-6 * np.abs(iterate.slopes) + 1e-100 * loss.weights)


class Model:
    """The weighted least-squares model of one task. A free intercept is centred out of it."""

    def __init__(
        self, iterate: MarginIterate, task: int, weights: Floats, columns: Indices, centre: bool
    ) -> None:
        self.design: Design = reweighted(iterate.design, weights, columns, centre)
        self.weights, self.centre = weights, centre
        self.own_step = -iterate.slopes[task].sum() / weights.sum() if centre else 0.0
        slopes = iterate.slopes[task] + self.own_step * weights
        x = iterate.x[:, task : task + 1].copy()
        self.iterate = QuadraticIterate(self.design, iterate.penalty.one_task(), x, slopes[None])

    def intercept_step(self) -> float:
        return self.own_step - self.iterate.sums[0, 0] if self.centre else 0.0


class Newton(WorkingSets):
    """With `centre`, the iterate's `base` is a free intercept, which the steps move too."""

    def __init__(self, problem: Problem, engine: Engine, centre: bool) -> None:
        super().__init__(problem, engine)
        assert isinstance(problem.iterate, MarginIterate)
        self.iterate, self.centre = problem.iterate, centre

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        iterate, engine, columns = self.iterate, self.engine, self.iterate.blocks.columns(blocks)
        self.gradient, end = self.problem.gradient, engine.updates + budget
        # On a small set, a further step costs far less than a check of the whole problem.
        small = iterate.design.pass_cost(columns) < 0.1 * iterate.design.columns.starts[-1]
        for step in range(STEPS_A_CHECK if small else 1):
            if step:
                self.gradient = iterate.seen
                self.gradient[columns] = iterate.gradient(columns)
                pressures = iterate.penalty.pressures(blocks, iterate.x, self.gradient)
                left = distance_of(iterate.scores(blocks, pressures))
                if left <= 0.3 * reduction * distance or engine.updates >= end:
                    return
            self.step(blocks, max(reduction, MODEL_REDUCTION), end - engine.updates)

    def step(self, blocks: Indices, reduction: float, budget: int) -> None:
        iterate, columns = self.iterate, self.iterate.blocks.columns(blocks)
        values, intercept_steps = self.minimise_model(blocks, reduction, budget)
        steps = values - iterate.x[columns]
        moves = np.zeros(iterate.vectors.shape) + intercept_steps[:, None]
        iterate.design.accumulate(columns, steps, moves, weighted=False)
        self.search(blocks, values, moves, intercept_steps)

    def minimise_model(
        self, blocks: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        """Return the new values of the blocks' columns, and the intercept's step."""
        iterate, columns = self.iterate, self.iterate.blocks.columns(blocks)
        model = Model(iterate, 0, local_curvatures(iterate)[0], columns, self.centre)
        pressures = iterate.penalty.pressures(blocks, iterate.x, self.gradient)
        distance = distance_of(model.iterate.scores(blocks, pressures))
        self.descent.start_afresh()
        self.descent.run(model.iterate, blocks, reduction * distance, budget)
        return model.iterate.x[columns], np.array([model.intercept_step()])

    def search(
        self, blocks: Indices, values: Floats, moves: Floats, intercept_steps: Floats
    ) -> None:
        """Halve the step until F falls by a fair share of what its slope promises."""
        iterate, penalty = self.iterate, self.iterate.penalty
        columns = iterate.blocks.columns(blocks)
        start, start_penalty = iterate.x[columns], penalty.value(blocks, iterate.x)
        before = iterate.loss_value() + start_penalty
        iterate.x[columns] = values
        promised = np.vdot(iterate.slopes, moves) + penalty.value(blocks, iterate.x) - start_penalty
        for halvings in range(60):
            length = 0.5**halvings
            if halvings:
                iterate.x[columns] = start + length * (values - start)
            margins = iterate.vectors + length * moves
            after = iterate.loss.value(margins) + penalty.value(blocks, iterate.x)
            if after - before <= 0.01 * length * min(promised, 0) + 16 * EPSILON * abs(before):
                iterate.vectors[:] = margins
                iterate.slopes[:] = iterate.loss.slopes(margins)
                iterate.base += length * intercept_steps[:, None]
                iterate.moves += 1
                return
        iterate.x[columns] = start
