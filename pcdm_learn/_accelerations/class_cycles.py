"""Cycles over the classes on a quadratic model of the softmax loss, with restarted momentum.

Where only a few classes compete for a feature's samples, the loss hardly minds a shift of its
coefficients for all of those. Classes that take turns make that shift only slowly. So the
coordinates that keep moving are also solved for together.
"""

from __future__ import annotations

import math
from copy import copy

import numpy as np

from .. import _prices as prices
from .._core.class_rows import ClassRows
from .._core.extrapolation import nesterov
from .._core.quadratic import Quadratic
from .._data.sides import reweighted
from .._models.iterate import MarginIterate, QuadraticIterate
from .._models.margin_hessian import SoftmaxHessian
from .._models.penalties.base import BlockPenalty
from .._typing import Floats, Mask, indices
from .class_model import ClassModel
from .tuned_steps import TunedSteps
from .unrest import Unrest


class JointSolve:
    """On the intercepts, and for each of the Hessian's columns on the classes that are `chosen`."""

    def __init__(self, hessian: SoftmaxHessian, penalty: BlockPenalty, chosen: Mask) -> None:
        self.free, used = int(hessian.intercept), chosen.any(axis=1)
        self.blocks = [hessian.columns[own] for own in chosen.T]
        classes, places = np.c_[chosen[used].T, np.ones((len(self.blocks), self.free))].nonzero()
        matrix = hessian.on(hessian.design, hessian.columns[used]).submatrix(places, classes)
        terms = [penalty.terms_with_free(blocks, hessian.intercept) for blocks in self.blocks]
        self.quadratic, self.table = (
            Quadratic(matrix, prices.SOLVE_DAMPING),
            np.hstack(terms).T.copy(),
        )

    def solve(self, models: list[ClassModel]) -> None:
        values, gradients = [], []
        for model, blocks in zip(models, self.blocks, strict=True):
            slopes, iterate = model.look(), model.iterate
            values += [iterate.x[blocks, 0], np.zeros(self.free)]
            pulls = iterate.design.correlate(slopes, blocks)[:, 0]
            gradients += [pulls, np.full(self.free, slopes.sum())]
        x = np.concatenate(values)
        self.quadratic.descend(self.table, x, np.concatenate(gradients), prices.RESTLESS_DROPS)
        for model, blocks in zip(models, self.blocks, strict=True):
            own, shift, x = np.split(x, [len(blocks), len(blocks) + self.free])
            model.iterate.move_to(blocks, own[:, None])
            model.follow(float(shift.sum()))


class ClassCycles:
    """At the point of an `iterate`. `moving` has a row for each of the Hessian's columns, and a
    column a class. The `exact` classes are solved for; the others take a copy of the `steps`."""

    joint: JointSolve | None = None

    def __init__(
        self,
        hessian: SoftmaxHessian,
        iterate: MarginIterate,
        moving: Mask,
        exact: Mask,
        steps: TunedSteps,
    ) -> None:
        design, columns, held = hessian.design, hessian.columns, hessian.design.all
        # Each class holds vectors of all its columns, which can cost more than a copy of a few.
        room = max(design.columns.starts[-1] / 2, prices.CACHED_ENTRIES)
        if 0 < 2 * len(columns) < len(held) and design.columns.count_entries(columns) <= room:
            design, held, columns = design.take(columns), columns, indices(len(columns))
            hessian = hessian.on(design, columns)
        self.hessian, self.moving, self.steps = hessian, moving, steps
        self.unrest = Unrest(moving.size)
        self.penalty = iterate.penalty.on(held * len(exact))  # all classes' alike
        self.models: list[ClassModel] = []
        mean = np.zeros(design.n_rows)
        for k, x in enumerate(iterate.x[held].T.copy()):
            blocks, slopes = columns[moving[:, k]], iterate.slopes[k]
            weights = hessian.curvatures[k]
            own = reweighted(design, weights, blocks, hessian.intercept)
            part = QuadraticIterate(own, self.penalty, x[:, None], slopes[None].copy())
            rows = ClassRows(slopes, hessian.probabilities[k], weights, hessian.weights, mean)
            self.models.append(ClassModel(part, blocks, rows, None if exact[k] else copy(steps)))

    def values(self) -> Floats:
        return np.hstack([model.iterate.x[self.hessian.columns] for model in self.models])

    def shifts(self) -> Floats:
        return np.array([model.shift for model in self.models])

    def run(self, reduction: float, most_cycles: float) -> int:
        """Until a cycle's distance is a share `reduction` of the first's. Return their number."""
        cycles, pushes, previous, first, due = 0, 0, 0.0, 0.0, prices.JOINT_WAIT
        while True:
            self.steps.check_cancelled()
            if cycles == due - prices.JOINT_WATCH:
                earlier = self.values()
            elif cycles == due:
                self.choose_restless(earlier)
                due *= 2
            cycles, movement = cycles + 1, sum(model.visit() for model in self.models)
            if math.isfinite(movement):  # or else some steps were undone
                first = first or movement
            if movement <= reduction**2 * first or cycles >= most_cycles:
                break
            if self.joint is not None:
                self.joint.solve(self.models)
            value = sum(model.value() for model in self.models)
            pushes, previous = pushes + 1 if value < previous else 1, value
            for model in self.models:
                model.push(nesterov(pushes))
        self.report(cycles)
        return cycles

    def report(self, cycles: int) -> None:
        """Tell the steps what their copies did and learnt. An exact solve is one iteration."""
        steps, copies = self.steps, [model.steps for model in self.models if model.steps]
        sets = sum(own.iterations - steps.iterations for own in copies)
        steps.iterations += sets + cycles * (len(self.models) - len(copies))
        if copies:
            steps.tau, steps.most_tau = copies[-1].tau, min(own.most_tau for own in copies)

    def choose_restless(self, earlier: Floats) -> None:
        columns, among = self.hessian.columns, np.flatnonzero(self.moving)
        norms = np.transpose([model.iterate.design.norms[columns] for model in self.models])
        movements = ((self.values() - earlier) ** 2 * norms)[self.moving]
        most = self.unrest.most(among, movements, prices.JOINT_SIZE, prices.JOINT_SHARE)
        if len(most):
            chosen = np.isin(indices(earlier.size), most).reshape(earlier.shape)
            self.joint = JointSolve(self.hessian, self.penalty, chosen)
