"""Proximal Newton: PCDM on the local quadratic model of a loss that is not quadratic.

The paper's steps assume the loss's largest curvature everywhere, which near a good fit is
far too cautious. Here the steps see the true curvature, and a line search guards them.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.design import Design
from .._data.sides import reweighted
from .._models.iterate import MarginIterate
from .._models.losses.base import CurvatureModel
from .._models.penalties.base import BlockPenalty
from .._models.problem import BlockProblem, Certificate, NewtonStep
from .._typing import EPSILON, Floats, Indices
from .barrier_losses import MarginLoss
from .continuation import Continuation
from .curvature_floor import CurvatureFloor, floored
from .descent import Descent
from .quadratic_model import QuadraticModel
from .working_sets import SetSolver, distance_of

STRETCH, MOST_STRETCHES = 1.5, 4


def local_curvatures(
    iterate: MarginIterate, model: CurvatureModel | None = None, floor: float = 0.0
) -> Floats:
    loss = iterate.loss
    if model is None and loss.has_core_curvature:  # it has no flat part, and so needs no trace
        return floored(loss.exact_curvatures(iterate.vectors, iterate.slopes), iterate, floor)
    return floored((model or loss.curvatures)(iterate.vectors), iterate, 0.0)


class NewtonSolver(SetSolver):
    copies_sets = True
    shortest = 1.0  # the least share of a step that was taken

    def __init__(self, problem: BlockProblem, descent: Descent) -> None:
        super().__init__(problem, descent)
        assert isinstance(problem.iterate, MarginIterate)
        self.iterate, self.centre = problem.iterate, problem.free_intercept
        cold = problem.model.start is None and not self.iterate.x.any()
        self.iterate.known_loss = problem.null_objective if cold else self.iterate.loss_value()
        self.cheap_model, self.curvature_model = False, self.iterate.loss.curvature_model()
        self.passes, self.floor = 0.0, CurvatureFloor(cold)  # the passes of the last model
        self.copy: tuple[Design, BlockPenalty] | None = None

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        iterate, steps, columns = self.iterate, self.steps, self.iterate.blocks.columns(blocks)
        self.gradient, end = self.problem.gradient, steps.updates + budget
        # On a small set, a further step costs far less than a check of the whole problem.
        cost = iterate.design.pass_cost(columns)
        small = cost < prices.SMALL_SET * iterate.design.columns.starts[-1]
        self.cheap_model = cost < 2 * prices.SMALL_PASS
        # A model holds vectors of all its columns, which can cost more than a copy of a few.
        self.copy = None
        if self.cheap_model and small and self.copies_sets and iterate.penalty.prox.scalar:
            self.copy = iterate.design.take(columns), iterate.penalty.on(columns)
        share = prices.CHEAP_MODEL_SHARE if self.cheap_model else 1
        model_reduction = share * max(reduction, prices.MODEL_REDUCTION)
        for step in range(prices.STEPS_A_CHECK if small else 1):
            if step:
                self.gradient = iterate.seen
                self.gradient[columns] = iterate.gradient(columns)
                violations = iterate.penalty.violations(blocks, iterate.x, self.gradient)
                left = distance_of(iterate.scores(blocks, violations))
                if left <= 0.3 * reduction * distance or steps.updates >= end:
                    return
            found = self.minimise_model(blocks, model_reduction, end - steps.updates)
            self.move_toward(blocks, *found)

    def take(self, step: NewtonStep) -> None:
        values = self.iterate.x.copy()
        values[step.columns], share = step.within(self.iterate)
        self.move_toward(self.problem.blocks.all, values, share * step.intercept_steps)

    def move_toward(self, blocks: Indices, values: Floats, intercept_steps: Floats) -> None:
        iterate, columns = self.iterate, self.iterate.blocks.columns(blocks)
        changes = values - iterate.x[columns]
        moves = np.empty(iterate.vectors.shape, order="C" if iterate.design.dense else "F")
        moves[:] = intercept_steps[:, None]
        iterate.design.accumulate(columns, changes, moves, weighted=False)
        moves = np.ascontiguousarray(moves)
        self.floor.measure(moves)
        self.search(blocks, values, moves, intercept_steps)

    def minimise_model(
        self, blocks: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        """Return the new values of the blocks' columns, and the intercept's step."""
        iterate, columns = self.iterate, self.iterate.blocks.columns(blocks)
        violations = iterate.penalty.violations(blocks, iterate.x, self.gradient)
        if self.copy is None:
            design, penalty, x = iterate.design, iterate.penalty, iterate.x.copy()
        else:
            (design, penalty), x = self.copy, iterate.x[columns]
            blocks = columns = design.all
        (curvatures,) = local_curvatures(iterate, self.curvature_model, self.floor.share)
        design = reweighted(design, curvatures, columns, self.centre)
        model = QuadraticModel(design, penalty, x, iterate.slopes[0])
        distance = distance_of(model.iterate.scores(blocks, violations))
        descent, updates = self.descent, self.steps.updates
        descent.start_afresh()
        descent.expected_passes = None
        if updates > prices.PATIENT_EPOCHS * self.steps.n_blocks:
            descent.batch_work = 0  # epochs are limited, so an exact solve must not wait for many
        if not self.cheap_model:
            # A Gram matrix serves this model only, and the last one tells how much.
            descent.allowance, descent.expected_passes = 0.0, 2 * self.passes
        descent.run(model.iterate, blocks, reduction * distance, budget, distance)
        passes = (self.steps.updates - updates) / len(blocks)
        self.passes = prices.GRAM_PASSES if descent.slow else passes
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
        margins = iterate.vectors.copy()
        for halvings in range(60):
            self.shortest = min(self.shortest, length := 0.5**halvings)
            if halvings:
                iterate.x[columns] = start + length * (values - start)
            after = iterate.move_along(margins, moves, length) + penalty.value(blocks, iterate.x)
            if after - before <= 0.01 * length * min(promised, 0) + 16 * EPSILON * abs(before):
                gain = 0.0 if halvings else (after - before) / min(promised, -1e-300)
                self.floor.judge(gain)
                iterate.base += length * intercept_steps[:, None]
                # On a quadratic, a Newton step gains half of what its slope promises.
                if not (halvings or self.cheap_model) and after - before < 0.55 * promised < 0:
                    self.stretch(blocks, after)
                iterate.moves += 1
                return
        iterate.x[columns] = start
        iterate.move_along(margins, np.zeros(moves.shape), 0.0)  # the moves may not be finite

    def stretch(self, blocks: Indices, value: float) -> None:
        """Scale x up while F falls from `value`. Where the loss flattens out, Newton's steps find
        the direction long before the length."""
        iterate, penalty = self.iterate, self.iterate.penalty
        columns = iterate.blocks.columns(blocks)
        left_out = np.count_nonzero(iterate.x) > np.count_nonzero(iterate.x[columns])
        for _ in range(0 if left_out or penalty.bounded else MOST_STRETCHES):
            kept, margins, before = iterate.x[columns], iterate.vectors.copy(), value
            iterate.x[columns], moves = STRETCH * kept, margins - iterate.base
            value = iterate.move_along(margins, moves, STRETCH - 1)
            value += penalty.value(blocks, iterate.x)
            if not value < before:
                iterate.x[columns] = kept
                iterate.move_along(margins, moves, 0.0)
                return


class Newton(Continuation):
    solver_class, loss_class = NewtonSolver, MarginLoss
    room = np.inf  # coefficients in use, past which it hands over

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        if self.has_fallback and self.is_beaten():
            return self.hand_over()
        super().advance(certificate, target, budget)

    def is_beaten(self) -> bool:
        crowded = np.count_nonzero(self.problem.iterate.x) > self.room
        return bool(crowded) or self.is_late or self.descent.work > self.patience
