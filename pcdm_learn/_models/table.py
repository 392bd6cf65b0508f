"""A loss with a penalty on every feature, evaluated whole in one pass over X."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._data.hessian import sum_error
from .._data.table import Table
from .._solution import Solution
from .._typing import EPSILON, Floats, indices
from .margin import tasks_solution
from .model import Model
from .obstacles import Obstacle, large_feature
from .penalties.base import L2, BlockPenalty, of_terms
from .problem import Certificate, Problem


class TableProblem(Problem):
    """x has a row a feature and last the intercept, and a column a task. `terms` is the penalty
    of each coordinate, and `singles` that of the `penalised` ones. The `margins` move with x, and
    are never computed afresh: their rounding errors then stay the same, and miss the gap."""

    stuck = False  # whether rounding errors defeat the steps

    def __init__(self, model: Model, threads: int) -> None:
        features, tasks = model.features, model.loss.n_tasks
        self.model, self.free_intercept = model, features.intercept
        self.norms, self.row_norms, self.shifts, self.means = features.spread()
        constant = features.intercept or bool(features.constant)
        self.table = Table(features.X, constant, self.shifts, threads)
        self.n_blocks = len(self.norms)
        self.x = np.zeros((self.table.width, tasks))
        self.penalised = indices(self.x.size - tasks * self.free_intercept)
        self._noise = EPSILON * (self.norms.max() * model.loss.weights.sum()) ** 0.5
        self.take_penalty(model)
        self.margins, self.slopes = np.zeros((2, tasks, self.table.n_rows))

    def start_at(self, start: Solution) -> None:
        coef = self.penalty.clip(np.ascontiguousarray(np.atleast_2d(start.coef).T))
        if coef.shape[1] > 1 and not self.penalty.has_kinks:  # the steps keep the classes' mean
            coef -= coef.mean(axis=1, keepdims=True)
        self.x[: self.n_blocks], self.x[self.n_blocks :] = coef, start.intercept + self._taken(coef)
        self.margins[:] = self.table.times(self.x) + self.model.loss.offset

    def own_v(self) -> Floats:
        """L of each block, which is a sample if the model says so."""
        if self.on_samples:
            return self.row_norms() + self.model.features.constant**2
        return self.model.loss.typical_curvature * self.norms

    @cached_property
    def costs(self) -> prices.TableCosts:
        X, (width, tasks) = self.table.X, self.x.shape
        return prices.TableCosts(X.shape[0], width, X.n_entries if X.sparse else None, tasks)

    @cached_property
    def leverages(self) -> Floats:
        """Of the rows, with a floor, so that any may be drawn into a sample. The best sample for
        its price divides them by the root of a row's cost, and so by its length."""
        table = self.table
        if self.norms.max() < prices.LIKE_NORMS * self.norms.min():
            leverages = self.row_norms() + self.norms.mean() / table.n_rows
        else:
            leverages = self.model.features.leverages() + 1 / table.n_rows
        if table.X.sparse:
            leverages /= table.row_lengths() + prices.ROW_START
        return leverages

    def terms_of(self, model: Model) -> BlockPenalty:
        """Its penalty, or one on single coordinates that stands in for that."""
        return model.penalty

    def take_penalty(self, model: Model) -> bool:
        penalty, constant, tasks = self.terms_of(model), model.features.constant, self.x.shape[1]
        if len(penalty.flat):
            return False
        self.model, self.penalty, self.unit, self.stuck = model, penalty, model.unit, False
        self.terms, count = np.empty((self.x.size, 5)), self.n_blocks * tasks
        self.terms[:count], self.terms[count:] = penalty.table, (0, 0, 0, -np.inf, np.inf)
        if constant:
            self.terms[count:, L2] = penalty.table[0, L2] / constant**2
        self.singles = of_terms(self.terms[: len(self.penalised)].T, len(self.penalised))
        self.l2, self.prox = self.terms[:, L2].reshape(-1, tasks).copy(), self.singles.prox
        l1, l2 = penalty.table[:, :2].min(axis=0).tolist()
        self._noisy = self._noise >= 1e-9 * (l1 + 1e3 * l2**0.5)
        return True

    def clip(self, x: Floats) -> Floats:
        """Rounding can leave the end of a step just outside the bounds."""
        return x.clip(*self.terms.T[-2:].reshape(2, *x.shape)) if self.penalty.bounded else x

    def penalty_at(self, x: Floats) -> float:
        if self.penalty.ridge:
            return 0.5 * float(np.vdot(self.l2 * x, x))
        return self.prox.value(self.penalised, x.ravel())

    def l2_along(self, move: Floats) -> tuple[float, float]:
        """The slope and the curvature of that part of the penalty."""
        pull = self.l2 * move
        return float(np.vdot(pull, self.x)), float(np.vdot(pull, move))

    def settled(self, gradient: Floats, slopes: Floats) -> Floats:
        """The gradient of a huge column is never closer to optimal than its rounding error,
        which alone would swamp a penalty. So that much is forgiven: the gap then holds for
        columns within rounding error of X's."""
        if not self._noisy:
            return gradient
        shares = slopes / np.sqrt(np.maximum(self.model.loss.weights, 1e-300))
        sizes = np.linalg.norm(slopes if self.model.features.weights is None else shares, axis=1)
        noise = sum_error(self.table.n_rows) * np.sqrt(self.norms)[:, None] * sizes
        l1, l2 = self.terms.T[:2].reshape(2, *self.x.shape)
        excess, gradient = gradient + l2 * self.x + l1 * np.sign(self.x), gradient.copy()
        gradient[: self.n_blocks] -= excess[: self.n_blocks].clip(-noise, noise)
        return gradient

    def rounding_ratio(self) -> float:
        return 0.0 if self.stuck else np.inf

    def _taken(self, coef: Floats) -> Floats | float:
        """What the shifts take off the margins."""
        return 0.0 if self.shifts is None else self.shifts @ coef

    def solution(self) -> Solution:
        coef = self.x[: self.n_blocks]
        intercept = self.x[-1] - self._taken(coef) if self.table.constant else 0 * self.x[0]
        solution = tasks_solution(coef.T.copy(), intercept)
        if self.on_samples:
            return solution._replace(dual=0.0 - self.slopes[0])
        return solution

    def obstacle(self) -> Obstacle:
        return large_feature(self.norms / self.model.features.total_weight)


class SmoothProblem(TableProblem):
    """`value`, `gradient` and `slopes` are the loss's at x."""

    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model, threads)
        loss = model.loss.of_margins()
        assert loss is not None
        self.loss, self.core = loss, loss.in_core(self.slopes, self.margins)
        self.null_intercept = loss.null_intercept(self.free_intercept)
        self.start_at_null()
        self.null_objective = self.value
        if model.start is not None:
            self.start_at(model.start)
            self.evaluate(None)

    def start_at_null(self) -> None:
        self.x = np.zeros(self.x.shape)
        self.margins[:] = np.reshape(self.null_intercept, (-1, 1)) + self.loss.offset
        self.x[self.n_blocks :] = self.null_intercept
        if not self.penalty.admits_zero:  # then the nearest point stands in
            self.start_at(Solution(self.x[: self.n_blocks].T, self.null_intercept))
        self.evaluate(None)

    def evaluate(self, move: Floats | None) -> None:
        """After adding the image of `move` to the margins."""
        self.value, self.gradient = self.table.products(move, self.margins, self.core, self.slopes)
        if self.core.error:
            raise self.core.error

    def objective(self) -> float:
        return self.value + self.penalty_at(self.x)

    def has_served(self, done: bool) -> bool:
        """Whether it stands in for another problem, and can bring that no nearer."""
        return False

    def left_to_gain(self, gap: float, decrease: float) -> float:
        """Given an `estimate` of the gap, and the decrease that the last step promised."""
        return gap

    def estimate(self) -> tuple[float, float]:
        """The objective, and about the gap, without the pass that a free intercept costs."""
        count, gradient = len(self.penalised), self.settled(self.gradient, self.slopes)
        if self.penalty.ridge:
            pulls = (gradient + self.l2 * self.x).ravel()[:count]
            return self.objective(), 0.5 * float(pulls @ (pulls / self.l2.ravel()[:count]))
        rows = self.x.reshape(1, -1)[:, :count], gradient.reshape(1, -1)[:, :count]
        (penalty,), (gap,) = self.prox.gaps(*rows, np.array([self.value])).tolist()
        return self.value + penalty, gap

    def certify(self, tol: float) -> Certificate:
        objective, gap = self.objective(), math.inf
        if not self.free_intercept or np.abs(self.gradient[-1]).max() <= 64 * EPSILON * self.value:
            gap = self.gap_at(self.slopes, self.gradient)
        else:
            if self.loss.n_tasks == 1 and self.estimate()[1] <= tol * objective:
                gap = self.levelled_gap()
            if not gap <= tol * objective:
                slopes = self.loss.balance(self.slopes)
                gap = self.gap_at(slopes, self.table.correlate(slopes))
        return Certificate(objective, min(gap, objective), min(gap, objective), objective)

    def levelled_gap(self) -> float:
        """Moving all slopes alike also makes them sum to zero, and its effect on the gradient
        takes no pass. It may leave the range of some."""
        assert self.means is not None
        loss, excess = self.loss, self.gradient[-1, 0]
        slopes = self.slopes - excess / self.model.features.total_weight * loss.weights
        lower, upper = loss.slope_range
        if (slopes < lower).any() or (slopes > upper).any():
            return math.inf
        return self.gap_at(slopes, self.gradient - excess * np.append(self.means, 1.0)[:, None])

    def gap_at(self, slopes: Floats, gradient: Floats) -> float:
        def loss_gap(scale: float) -> float:
            if scale == 1 and slopes is self.slopes:
                return 0.0
            return self.loss.fenchel_gap(self.value, self.margins, scale * slopes)

        return self.penalty_gap(self.settled(gradient, slopes), loss_gap)

    def penalty_gap(self, gradient: Floats, loss_gap: Callable[[float], float]) -> float:
        return self.singles.gap(self.penalised, self.x, gradient, loss_gap)[0]
