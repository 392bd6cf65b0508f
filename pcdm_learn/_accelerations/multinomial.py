"""Proximal Newton for several classes, whose model couples them row by row."""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._data.sides import reweighted
from .._models.iterate import GramIterate
from .._models.losses.softmax import SoftmaxLoss
from .._models.margin_hessian import SoftmaxHessian
from .._typing import Floats, Indices, Mask
from .descent import Descent, within_margin
from .newton import Newton, NewtonSolver, QuadraticModel, local_curvatures
from .shortcuts.momentum import Trail, nesterov
from .working_sets import TunedWorkingSets, distance_of


class MultinomialSolver(NewtonSolver):
    def minimise_model(
        self, blocks: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        design, n_classes = self.iterate.design, self.iterate.loss.n_tasks
        penalty, columns = self.iterate.penalty, self.iterate.blocks.columns(blocks)
        moving = self._moving(columns)
        size = int(moving.sum()) + n_classes * self.centre
        entries = design.count_entries(columns[moving.nonzero()[0]])
        cost = prices.class_hessian_cost(design.n_rows, n_classes, size, entries)
        cycle = n_classes * (2 * design.pass_cost(columns) + prices.CHECK_OVERHEAD)
        explicit = not penalty.piecewise_quadratic or (
            0 < size <= prices.LARGEST_CLASS_HESSIAN
            and cost < prices.HESSIAN_CYCLES * cycle + self.descent.spent
        )
        solve = self._through_hessian if explicit else self._class_by_class
        before = self.steps.updates
        values, intercept_steps = solve(blocks, moving, reduction, budget * n_classes)
        # A block of the problem is a feature's coordinates for all classes.
        self.steps.updates = before + max(1, math.ceil((self.steps.updates - before) / n_classes))
        if penalty.piecewise_quadratic:
            values = _best_shifted(values, penalty.terms(columns * n_classes)[:, :, None])
        return values, intercept_steps - intercept_steps.mean()

    def _moving(self, columns: Indices) -> Mask:
        """For each column and class, whether that coordinate joins the model."""
        iterate, n_classes = self.iterate, self.iterate.loss.n_tasks
        moving = np.ones((len(columns), n_classes), bool)
        if iterate.penalty.piecewise_quadratic:
            penalty = iterate.penalty.on(columns * n_classes)  # all classes' alike
            for k in range(n_classes):
                own = iterate.x[columns, k], self.gradient[columns, k]
                scores = iterate.scores(columns, penalty.violations(penalty.blocks.all, *own))
                moving[:, k] = within_margin(scores, distance_of(scores), 1.0)
        return moving

    def _through_hessian(
        self, chosen: Indices, moving: Mask, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        iterate, loss = self.iterate, self.iterate.loss
        assert isinstance(loss, SoftmaxLoss)
        columns = iterate.blocks.columns(chosen)
        width, n_classes = len(columns) + self.centre, loss.n_tasks
        moving = np.vstack([moving, np.ones((int(self.centre), n_classes), bool)])
        probabilities = np.maximum(loss.probabilities(iterate.vectors), 1e-100)
        rows = probabilities, loss.weights
        hessian = SoftmaxHessian(iterate.design, columns, self.centre, *rows)
        matrix = hessian.submatrix(*moving.nonzero())
        # The classes' common shift is flat; damping keeps rounding errors from running along it.
        matrix.ravel()[:: len(matrix) + 1] *= 1 + 1e-11
        values, gradient = np.zeros((2, width, n_classes))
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

    def _class_by_class(
        self, columns: Indices, moving: Mask, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        """Passes over one class at a time, each seeing what the others have done, with momentum."""
        iterate, loss = self.iterate, self.iterate.loss
        assert isinstance(loss, SoftmaxLoss)
        probabilities, curvatures = loss.probabilities(iterate.vectors), local_curvatures(iterate)
        models, sets, distances = self._class_models(columns, moving, curvatures)
        steps, goal = self.steps, reduction * np.linalg.norm(distances)
        end = steps.updates + budget
        moves, shifts = np.zeros(probabilities.shape), np.zeros(loss.n_tasks)  # margins; intercepts
        before, count, previous = [Trail(model.iterate) for model in models], 0, math.inf
        for _ in range(prices.MOST_CYCLES):
            movement, mean_move = 0.0, np.einsum("kj,kj->j", probabilities, moves)
            for k, (model, blocks) in enumerate(zip(models, sets, strict=True)):
                # The class's own image under its weights, and on top of it the others' pull.
                own, weights = model.iterate, model.weights
                others = mean_move - probabilities[k] * moves[k]
                pull = iterate.slopes[k] - loss.weights * probabilities[k] * others
                model.own_step = -pull.sum() / weights.sum() if self.centre else 0.0
                pull += model.own_step * weights
                own.vectors += pull - own.base
                if len(blocks):
                    steps.focus(own, blocks)
                    movement += steps.sweep(len(blocks))
                own.vectors -= pull - own.base
                shifts[k], moves[k] = model.intercept_step(), model.margin_moves()
                mean_move = others + probabilities[k] * moves[k]
                self.descent.spent += 2 * steps.pass_cost + prices.CHECK_OVERHEAD
            if movement <= goal**2 or steps.updates >= end:
                break
            count, previous = count + 1 if movement < previous else 1, movement
            for k, (model, blocks, trail) in enumerate(zip(models, sets, before, strict=True)):
                trail.push(model.iterate, blocks, nesterov(count, lag=6))
                moves[k] = model.margin_moves()
        return np.hstack([model.iterate.x[columns] for model in models]), shifts

    def _class_models(
        self, columns: Indices, moving: Mask, curvatures: Floats
    ) -> tuple[list[QuadraticModel], list[Indices], list[float]]:
        iterate = self.iterate
        penalty = iterate.penalty.on(iterate.design.all * len(curvatures))  # all classes' alike
        models, sets, distances = [], [], []
        for k, weights in enumerate(curvatures):
            x, gradient = iterate.x[:, k].copy(), self.gradient[:, k].copy()
            sets.append(columns[moving[:, k]])
            violations = penalty.violations(sets[-1], x, gradient)
            design = reweighted(iterate.design, weights, sets[-1], self.centre)
            models.append(QuadraticModel(design, penalty, x[:, None], iterate.slopes[k]))
            distances.append(distance_of(models[-1].iterate.scores(sets[-1], violations)))
        return models, sets, distances


class MultinomialNewton(Newton):
    solver_class = MultinomialSolver


def _best_shifted(values: Floats, terms: Floats) -> Floats:
    """The loss ignores a shift of a feature's coefficients for all classes; the penalty does
    not, and steps would find its best shift only slowly. It is a median."""
    mean, count = values.mean(axis=1, keepdims=True), values.shape[1]
    (l1, l2, _, lower, upper), shift = terms, mean
    if l1.any():
        ranks = count - 2.0 * np.arange(count + 1)
        candidates = mean * ((l2 > 0) | (l1 == 0)) + ranks * l1 / (
            l2 * count + 1e-100 * l1 + 1e-300
        )
        shift = np.partition(np.hstack([values, candidates]), count, axis=1)[:, [count]]
    room = values.max(axis=1, keepdims=True) - upper, values.min(axis=1, keepdims=True) - lower
    return (values - shift.clip(*room)).clip(lower, upper)
