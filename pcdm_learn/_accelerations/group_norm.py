"""The classes' models under a penalty on groups, by the alternating direction method (ADMM).

The loss's model comes apart by class, and the penalty by group, so the two take turns. They are
tied by a stiffness for each coefficient. Where that is the curvature of its group's norm, a turn
about halves the error, however ill-conditioned the classes are.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._core.dense_cholesky import solve_each
from .._models.grouped_table import GroupedProblem
from .._threads import for_each, team_for
from .._typing import Floats
from .curvature import Curvature, Factor
from .mixed_norm import MixedNorm

RELAXATION = 1.5
SHORT_STEP = 1e-4  # so short that it follows the least subgradient


class GroupNorm(MixedNorm):
    """Each class's model is of the features less their `means`, which the intercept takes over.
    The `factors` are of its Hessian plus the stiffness, in units of its `diagonal`."""

    problem: GroupedProblem

    def renew(self, curvature: Curvature, count: int) -> None:
        problem, (width, tasks) = self.problem, self.problem.x.shape
        self.factors = np.empty((tasks, width, width), np.float32)  # frees the old ones first
        super().renew(curvature, count)
        self.means, self.diagonal, self.stiffness = np.zeros((3, width, tasks))
        bends = prices.GROUP_STIFFNESS * problem.bends()

        def factorise(k: int) -> None:
            hessian = self.hessians[k]
            least = 1e-12 * hessian.diagonal() + 1e-100
            if problem.free_intercept:
                self.means[:-1, k] = hessian[-1, :-1] / (hessian[-1, -1] + 1e-100)
                hessian[:-1] -= np.outer(self.means[:-1, k], hessian[-1])
                hessian[-1, :-1] = 0.0
            self.diagonal[:, k] = diagonal = np.maximum(hessian.diagonal(), least)
            shares = (bends[:, k] / diagonal).clip(prices.LEAST_STIFFNESS, prices.MOST_STIFFNESS)
            self.stiffness[:, k], units = shares * diagonal, diagonal**-0.5
            hessian *= units
            hessian *= units[:, None]
            self.factors[k] = Factor(hessian, shares, np.float32).factor.T

        for_each(factorise, tasks, problem.table.lanes)
        self.hessians = []

    def subgradient(self, x: Floats, gradient: Floats) -> Floats:
        v = self.diagonal / SHORT_STEP
        return ((x - self.problem.prox_step(x, gradient, v)) * v).ravel()

    def propose(self, last_decrease: float) -> tuple[Floats, float, float]:
        problem, start = self.problem, self.problem.x.ravel()
        end = self.minimise(problem.terms, start, 0.0)
        return (end - start).reshape(problem.x.shape), self.rise(problem.terms, start, end), 0.0

    def rise(self, terms: Floats, start: Floats, end: Floats) -> float:
        problem, shape = self.problem, self.problem.x.shape
        return problem.penalty_at(end.reshape(shape)) - problem.penalty_at(start.reshape(shape))

    def solve_model(
        self, terms: Floats, start: Floats, goal: float, ahead: Floats, change: Floats
    ) -> Floats:
        """The `multipliers` tend to the model's gradient at x."""
        problem, stiffness = self.problem, self.stiffness
        centre = problem.x + ahead.reshape(problem.x.shape)
        gradient = problem.gradient + change.reshape(centre.shape)
        gradient -= self.means * gradient[-1]
        x = problem.prox_step(centre, gradient, first := prices.MOST_STIFFNESS * self.diagonal)
        multipliers = gradient + first * (x - centre)
        for _ in range(prices.GROUP_TURNS):
            apart = centre - x + self.solve(multipliers - gradient + stiffness * (x - centre))
            middle = x + RELAXATION * apart
            x = problem.prox_step(middle, multipliers, stiffness)
            multipliers += stiffness * (x - middle)
            size = np.vdot(multipliers - gradient, move := x - centre)
            near = np.vdot(stiffness * apart, apart) <= prices.GROUP_TOL**2 * size
            if near and np.vdot(gradient, move) + self.rise(terms, centre, x) < 0:
                break
        x[-1] -= (self.means * (x - centre)).sum(axis=0)
        if x.shape[1] > 1:  # a shift of all classes changes no loss, and this one lowers every norm
            x[: problem.n_blocks] -= x[: problem.n_blocks].mean(axis=1, keepdims=True)
        return x.ravel()

    def solve(self, pulls: Floats) -> Floats:
        """Scaled first, since single precision has little range."""
        units = self.diagonal**-0.5
        size = np.abs(scaled := pulls * units).max() or 1.0
        steps = (scaled.T / size).astype(np.float32, order="C")
        solve_each(self.factors, steps, team_for(min(self.problem.table.lanes, len(steps))))
        return steps.T * (size * units)
