"""Proximal Newton for several classes, whose model couples them row by row."""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._core.gram import submatrix
from .._models.iterate import GramIterate
from .._models.losses.softmax import SoftmaxLoss
from .._models.margin_hessian import SoftmaxHessian
from .._models.penalties.base import L1
from .._typing import Floats, Indices, Mask, indices
from .class_cycles import ClassCycles
from .class_shift import best_shifted
from .curvature_floor import floored
from .descent import Descent, within_margin
from .newton import Newton, NewtonSolver
from .tuned_steps import TunedSteps
from .working_sets import TunedWorkingSets, best_of, distance_of


class MultinomialSolver(NewtonSolver):
    """A Gram matrix for a class, or one Hessian for all, is built once it costs no more than the
    most `cycles` that a model has taken."""

    steps: TunedSteps
    copies_sets = False
    cycles = 0
    kept: tuple[Indices, Floats] = indices(0), np.empty((0, 0))  # coordinates, and their Hessian
    drift = math.inf  # of the margins since then

    @property
    def is_near(self) -> bool:
        return self.floor.reach < prices.LONG_MOVE

    def minimise_model(
        self, blocks: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        iterate, steps, n_classes = self.iterate, self.steps, self.iterate.loss.n_tasks
        penalty, columns = iterate.penalty, iterate.blocks.columns(blocks)
        moving, before, budget = self._moving(columns), steps.updates, budget * n_classes
        entries = [iterate.design.count_entries(columns[own]) for own in moving.T]
        costs = prices.ClassCosts(iterate.design.n_rows, moving.sum(axis=0).tolist(), entries)
        # The shorter the moves, the truer the model, and each new one is dear.
        reduction *= min(1.0, max(self.floor.reach, prices.LEAST_REDUCTION / reduction))
        self.drift += self.floor.reach
        cheap = moving.any() and costs.whole <= max(prices.HESSIAN_CYCLES, self.cycles)
        if cheap or not penalty.piecewise_quadratic:
            values, shifts = self._through_hessian(blocks, moving, reduction, budget)
        else:
            values, shifts = self._class_by_class(columns, moving, reduction, budget, costs)
        # A block of the problem is a feature's coordinates for all classes.
        steps.updates = before + max(1, math.ceil((steps.updates - before) / n_classes))
        if penalty.piecewise_quadratic:
            values = best_shifted(values, penalty.terms(columns * n_classes)[:, :, None])
        return values, shifts - shifts.mean()

    def _moving(self, columns: Indices) -> Mask:
        """For each column and class, whether that coordinate joins the model. Far from the optimum
        most want to leave zero, yet few will stay off it."""
        iterate, n_classes = self.iterate, self.iterate.loss.n_tasks
        moving = np.ones((len(columns), n_classes), bool)
        if not iterate.penalty.piecewise_quadratic:
            return moving
        penalty = iterate.penalty.on(columns * n_classes)  # all classes' alike
        every, sparse = penalty.blocks.all, penalty.table[:, L1] > 0
        points = iterate.x[columns].T.copy(), self.gradient[columns].T.copy()
        for own, x, gradient in zip(moving.T, *points, strict=True):
            scores = iterate.scores(columns, penalty.violations(every, x, gradient))
            own[:] = within_margin(scores, distance_of(scores), 1.0)
            new = np.flatnonzero(own & sparse & (x == 0))
            growth = max(prices.LEAST_CLASS_GROWTH, prices.CLASS_GROWTH * int(np.count_nonzero(x)))
            own[new] = False
            own[best_of(new, scores[new], growth)] = True
        return moving

    def _hessian(self, columns: Indices) -> SoftmaxHessian:
        iterate, loss = self.iterate, self.iterate.loss
        assert isinstance(loss, SoftmaxLoss)
        probabilities = np.maximum(loss.probabilities(iterate.vectors), 1e-100)
        hessian = SoftmaxHessian(iterate.design, columns, self.centre, probabilities, loss.weights)
        hessian.curvatures = floored(hessian.curvatures, iterate, self.floor.share)
        return hessian

    def _matrix(self, columns: Indices, moving: Mask) -> Floats:
        """The last Hessian serves while the margins hardly move. Then it takes in the resting
        coordinates too, if they are few. `moving` ends with a row for any intercepts."""
        firsts = np.append(columns, self.iterate.design.n_columns)[: len(moving), None]
        numbers = firsts * moving.shape[1] + indices(moving.shape[1])
        if not (self.drift <= prices.STALE_MOVE and np.isin(numbers[moving], self.kept[0]).all()):
            full = moving.mean() > prices.FULL_MODEL and self.floor.reach < prices.STALE_MOVE
            held = moving | (full and moving.size <= prices.LARGEST_CLASS_HESSIAN)
            self.kept = MultinomialSolver.kept  # frees the old one first
            self.kept = numbers[held], self._hessian(columns).submatrix(*held.nonzero())
            self.drift = prices.LONG_MOVE * self.floor.share  # a high floor must not last
        return submatrix(self.kept[1], self.kept[0].searchsorted(numbers[moving]))

    def _class_by_class(
        self,
        columns: Indices,
        moving: Mask,
        reduction: float,
        budget: int,
        costs: prices.ClassCosts,
    ) -> tuple[Floats, Floats]:
        """The cycles end early once they have cost as much as a quicker way."""
        iterate, steps, used = self.iterate, self.steps, moving.any(axis=1)
        exact, size = np.less_equal(costs.grams, self.cycles), max(int(moving.sum()), 1)
        grams = math.inf if exact.mean() >= 0.5 else sorted(costs.grams)[len(exact) // 2]
        most = min(max(min(grams, costs.whole), 2), prices.MOST_CYCLES, budget / size)
        cycles = ClassCycles(self._hessian(columns[used]), iterate, moving[used], exact, steps)
        count, values = cycles.run(reduction, most), iterate.x[columns]
        self.cycles, values[used] = max(self.cycles, count), cycles.values()
        steps.updates += min(count * size, budget)
        return values, cycles.shifts()

    def _through_hessian(
        self, chosen: Indices, moving: Mask, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        iterate, n_classes = self.iterate, self.iterate.loss.n_tasks
        columns = iterate.blocks.columns(chosen)
        moving = np.vstack([moving, np.ones((int(self.centre), n_classes), bool)])
        matrix = self._matrix(columns, moving)
        # The classes' common shift is flat; damping keeps rounding errors from running along it.
        matrix.ravel()[:: len(matrix) + 1] *= 1 + 1e-11
        values, gradient = np.zeros((2, *moving.shape))
        values[: len(columns)] = iterate.x[columns]
        gradient[: len(columns)] = iterate.gradient(columns)
        gradient[len(columns) :] = iterate.slopes.sum(axis=1)
        x, gradient = values[moving][:, None], gradient[moving][:, None]
        penalty = iterate.penalty.part(chosen, self.centre, 1)
        if not moving.all():
            penalty = penalty.on(np.flatnonzero(moving))
        model = GramIterate(matrix, penalty, x, gradient, 0.0)
        blocks, model.damped = penalty.blocks.all, True
        distance = distance_of(model.scores(blocks, penalty.violations(blocks, x, gradient)))
        descent = Descent(self.steps, TunedWorkingSets.shortcuts)
        descent.allowance = prices.class_solve_allowance(len(matrix))
        descent.run(model, blocks, 0.1 * reduction * distance, budget)
        values[moving] = x[:, 0]
        return values[: len(columns)], values[-1] * self.centre


class MultinomialNewton(Newton):
    solver_class = MultinomialSolver
