"""Proximal Newton for several classes, whose model couples them row by row."""

from __future__ import annotations

import math

import numpy as np

from .._data.blocks import Blocks
from .._data.design import FLOP_COST, reweighted
from .._typing import Floats, Indices
from .descent import Descent, within_margin
from .iterate import GramIterate
from .margin_hessian import SoftmaxHessian
from .margins import Softmax
from .momentum import Trail, nesterov
from .newton import Model, Newton, local_curvatures
from .penalty import Penalty
from .working_sets import distance_of

LARGEST_HESSIAN = 2500
HESSIAN_CYCLES = 40  # a Hessian that costs fewer cycles over the classes is built
MOST_CYCLES = 200


class MultinomialNewton(Newton):
    def minimise_model(
        self, blocks: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        design, n_classes = self.iterate.design, self.iterate.loss.n_tasks
        size = (len(blocks) + 1) * n_classes
        cost = n_classes**2 / 2 * (design.gram_cost(blocks) + 1e5) + FLOP_COST * size**3
        cycle = n_classes * (2 * design.pass_cost(blocks) + 3e5)
        explicit = size <= LARGEST_HESSIAN and cost < HESSIAN_CYCLES * cycle + self.descent.spent
        solve = self._through_hessian if explicit else self._class_by_class
        before = self.engine.updates
        values, intercept_steps = solve(blocks, reduction, budget * n_classes)
        # A block of the problem is a feature's coordinates for all classes.
        self.engine.updates = before + max(1, math.ceil((self.engine.updates - before) / n_classes))
        l1, l2 = self.iterate.penalty.table[0, :2]
        return values - _common_shift(values, l1, l2), intercept_steps - intercept_steps.mean()

    def _through_hessian(
        self, columns: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        iterate, loss = self.iterate, self.iterate.loss
        assert isinstance(loss, Softmax)
        width, n_classes = len(columns) + self.centre, loss.n_tasks
        probabilities = np.maximum(loss.probabilities(iterate.vectors), 1e-100)
        hessian = SoftmaxHessian(
            iterate.design, columns, self.centre, probabilities, loss.weights
        ).matrix()
        # The classes' common shift is flat; damping keeps rounding errors from running along it.
        hessian.ravel()[:: len(hessian) + 1] *= 1 + 1e-11
        x, gradient, penalised = np.zeros((3, n_classes, width))
        x[:, : len(columns)], penalised[:, : len(columns)] = iterate.x[columns].T, 1.0
        gradient[:, : len(columns)] = iterate.gradient(columns).T
        gradient[:, len(columns) :] = iterate.slopes.sum(axis=1)[:, None]
        l1, l2 = iterate.penalty.table[0, :2, None] * penalised.ravel()
        penalty = Penalty(Blocks(len(hessian)), l1=l1, l2=l2)
        model = GramIterate(hessian, penalty, x.reshape(-1, 1), gradient.reshape(-1, 1), 0.0)
        everything = penalty.blocks.all
        distance = distance_of(model.scores(everything, penalty.pressures(everything, x, gradient)))
        descent = Descent(self.engine)
        descent.credit = 1e7 + FLOP_COST * len(hessian) ** 3  # the Hessian was dearer than a solve
        descent.run(model, everything, 0.1 * reduction * distance, budget)
        return x[:, : len(columns)].T, x[:, -1] * self.centre

    def _class_by_class(
        self, columns: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        """Passes over one class at a time, each seeing what the others have done, with momentum."""
        iterate, loss = self.iterate, self.iterate.loss
        assert isinstance(loss, Softmax)
        probabilities, curvatures = loss.probabilities(iterate.vectors), local_curvatures(iterate)
        models, pools, distances = self._class_models(columns, curvatures)
        engine, goal = self.engine, reduction * np.linalg.norm(distances)
        end = engine.updates + budget
        moves, steps = np.zeros(probabilities.shape), np.zeros(loss.n_tasks)  # margins; intercepts
        before, count, previous = [Trail(model.iterate) for model in models], 0, math.inf
        for _ in range(MOST_CYCLES):
            movement, mean_move = 0.0, np.einsum("kj,kj->j", probabilities, moves)
            for k, (model, pool) in enumerate(zip(models, pools, strict=True)):
                # The class's own image under its weights, and on top of it the others' pull.
                own, weights = model.iterate, model.weights
                others = mean_move - probabilities[k] * moves[k]
                pull = iterate.slopes[k] - loss.weights * probabilities[k] * others
                model.own_step = -pull.sum() / weights.sum() if self.centre else 0.0
                pull += model.own_step * weights
                own.vectors += pull - own.base
                if len(pool):
                    engine.focus(own, pool)
                    movement += engine.sweep(len(pool))
                own.vectors -= pull - own.base
                steps[k], moves[k] = model.intercept_step(), model.margin_moves()
                mean_move = others + probabilities[k] * moves[k]
                self.descent.spent += 2 * engine.pass_cost + 3e5
            if movement <= goal**2 or engine.updates >= end:
                break
            count, previous = count + 1 if movement < previous else 1, movement
            for k, (model, pool, trail) in enumerate(zip(models, pools, before, strict=True)):
                trail.push(model.iterate, pool, nesterov(count))
                moves[k] = model.margin_moves()
        return np.hstack([model.iterate.x[columns] for model in models]), steps

    def _class_models(
        self, columns: Indices, curvatures: Floats
    ) -> tuple[list[Model], list[Indices], list[float]]:
        iterate, penalty = self.iterate, self.iterate.penalty.one_task()
        models, pools, distances = [], [], []
        for k, weights in enumerate(curvatures):
            x, gradient = iterate.x[:, k].copy(), self.gradient[:, k].copy()
            pressures = penalty.pressures(columns, x, gradient)
            scores = iterate.scores(columns, pressures)
            near = within_margin(scores, distance_of(scores), 1.0)
            pools.append(columns[near])
            design = reweighted(iterate.design, weights, pools[-1], self.centre)
            models.append(Model(design, penalty, x[:, None], iterate.slopes[k]))
            distances.append(distance_of(models[-1].iterate.scores(pools[-1], pressures[near])))
        return models, pools, distances


def _common_shift(values: Floats, l1: float, l2: float) -> Floats:
    """The loss ignores a shift of a feature's coefficients for all classes; the penalty does
    not, and steps would find its best shift only slowly. It is a median."""
    mean, count = values.mean(axis=1, keepdims=True), values.shape[1]
    if not l1:
        return mean
    ranks = count - 2.0 * np.arange(count + 1)
    if l2:
        candidates = mean + ranks * l1 / (l2 * count)
    else:
        candidates = np.tile(np.where(ranks == 0, 0.0, np.copysign(np.inf, ranks)), (len(mean), 1))
    return np.partition(np.hstack([values, candidates]), count, axis=1)[:, [count]]
