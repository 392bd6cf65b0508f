"""A true gap where some columns have no penalty.

A dual point must be orthogonal to those columns, which no scaling achieves. The Newton step
on them does: it changes the slopes by just what cancels their gradient. The step comes from a
factorisation or, where that is dear, from conjugate gradients. If it leaves a gradient
above rounding error, there is no dual point, and the same formula is only an estimate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _prices as prices
from .._data.conjugate_gradients import ConjugateGradients
from .._data.hessian import Hessian, sum_error
from .._data.inverse import Inverse
from .._data.probe import Probe
from .._typing import Floats, Indices
from .penalties.base import BlockPenalty
from .problem import Certificate, NewtonStep

if TYPE_CHECKING:
    from .primal import PrimalProblem


MARGIN = 1.1  # covers the error of the step where the columns are all but dependent
# The cosine between the slopes and any column that counts as stationary. Two columns that
# differ by a share s of their length hide a share (STATIONARY / s)² of the objective at most.
STATIONARY = 1e-9
MOST_ROUNDS = 6  # of freeing coordinates from their bounds, or of pinning slopes to theirs


class Projection(NamedTuple):
    """The dual point that `step` leads to. `cosine` is what is left of the gradient; 0 is none.
    Where some is left, `null` may span the moves of the columns that change no margin."""

    step: NewtonStep
    gradient: Floats
    loss_gap: Callable[[float], float]
    cosine: float
    null: Floats | None = None


class Search:
    """Finds Newton steps. Conjugate gradients give up once a step gains `too_much` for the
    gap to meet its `target`, and may use half of the iterations that are left."""

    def __init__(self, iterations: int) -> None:
        self.iterations, self.target, self.too_much = iterations, math.inf, math.inf
        self.hopeful = True  # whether no `attempt` has failed
        self.probed: dict[int, bool] = {}  # `Probe.hides_nothing`, by the Hessian's size

    def attempt(
        self, hessian: Hessian, gradient: Floats, lengths: Floats, most: int
    ) -> Floats | None:
        """An exact step within `most` iterations, which would spare a factorisation."""
        if not (self.hopeful and 0 < most <= self.iterations):
            return None
        trial = Search(2 * most)
        trial.probed = self.probed
        step, cosine = trial.step(hessian, None, gradient, lengths)
        self.hopeful = not cosine
        return step if self.hopeful else None

    def step(
        self, hessian: Hessian, inverse: Inverse | None, gradient: Floats, lengths: Floats
    ) -> tuple[Floats, float]:
        """Return the step, and the largest gradient that it leaves, as a share of `lengths`."""
        error = sum_error(hessian.n_rows)
        if inverse is None:
            solver = ConjugateGradients.of(hessian)
            step = solver.run(gradient, error * lengths / 2, self.iterations // 2, self.too_much)
            self.iterations -= solver.iterations
        else:
            step = -inverse.solve(gradient)
            if inverse.null is None:
                return step, 0.0
        left = gradient + hessian.times(step)
        if inverse is not None:
            left -= hessian.times(inverse.solve(left))  # only its part in the null space is final
        cosine = float(np.max(np.abs(left) / (lengths + 1e-300)))
        exact = cosine <= error and (inverse is not None or self.sees_all(hessian))
        return step, 0.0 if exact else max(cosine, 1e-300)

    def sees_all(self, hessian: Hessian) -> bool:
        if hessian.hides_nothing:
            return True
        if hessian.size not in self.probed:
            probe = Probe(hessian.of_one_task()).run(self.iterations)
            self.probed[hessian.size] = probe.hides_nothing()
        return self.probed[hessian.size]


class Unpenalised:
    """Decides when a projection is worth its cost, and keeps the best lower bound so far."""

    def __init__(self, penalty: BlockPenalty, iterations: int) -> None:
        self.penalty, self.lower_bound = penalty, penalty.least_value
        self.retry_below = self.guess = self.last = self.stalled_below = math.inf
        self.saved = self.promised = self.largest_gain = 0.0
        # No step need cancel a subgradient, and conjugate gradients would then run off for ever.
        self.search = Search(0 if penalty.least_value else iterations)

    def certify(self, problem: PrimalProblem, rough: Certificate, tol: float) -> Certificate:
        """`rough` leaves out the unpenalised columns."""
        flat, design, objective = self.penalty.flat, problem.design, rough.objective
        pulls = problem.gradient[flat] + self.penalty.flat_tilt(flat)
        pulls = self.penalty.along_rays(pulls, flat, problem.iterate.x[flat])
        pulls = np.abs(pulls) / np.sqrt(design.norms[flat, None] + 1e-300)
        estimate, target = rough.gap + float(np.vdot(pulls, pulls)) / 2, tol * abs(objective)
        # In the tail of a loss a step promises half of what is left, so it may close such a gap.
        if problem.newton_step is None and 2 * MARGIN * self.promised > target:  # it was taken
            self.retry_below, self.largest_gain = math.inf, max(self.largest_gain, self.promised)
        problem.newton_step, self.promised = None, 0.0
        columns = self.penalty.off_bounds(flat, problem.iterate.x)
        cost, threshold = problem.projection_cost(columns), min(target, self.retry_below)
        level = pulls.max() <= sum_error(design.n_rows) * problem.slopes_norm()
        # Nearly dependent columns hide a long step behind a tiny pull, until a factor shows it.
        if level and (max(cost, self.guess) < math.inf or not pulls.any()):
            return self._certificate(rough, estimate, exact=True)
        self.saved += prices.CHECK_OVERHEAD + 4 * design.columns.starts[-1]
        due = estimate <= threshold or (level and estimate <= target)
        if not (self.has_stalled(problem, objective, target) or due or cost <= self.saved):
            aim = estimate * target / threshold if threshold else estimate
            return self._certificate(rough, max(aim, objective - self.guess), exact=False)

        self.search.target = target
        self.search.too_much = 10 * max(target, 100 * self.largest_gain)
        first, projection = self.project(problem, columns)
        point = problem.blocks.all, problem.iterate.x, projection.gradient
        gap, order = self.penalty.gap(*point, projection.loss_gap)
        found = max(MARGIN * gap, target * projection.cosine / STATIONARY)
        self.saved, self.guess = 0.0, objective - gap
        problem.newton_step, self.promised = first if first.gain else None, first.gain
        if due and found > target:
            self.retry_below = estimate * min(max(target / found, 0.01), 0.25)
        return self._certificate(rough._replace(order=order), found, not projection.cosine)

    def has_stalled(self, problem: PrimalProblem, objective: float, target: float) -> bool:
        """Where flat columns separate one of several classes, the slopes never balance. The rough
        gap then stays wide however near the point is, so the objective's fall must tell."""
        fall, self.last = self.last - objective, objective
        stalled = problem.model.loss.n_tasks > 1 and 0 <= fall < min(target, self.stalled_below)
        self.stalled_below = fall / 4 if stalled else self.stalled_below
        return stalled

    def project(self, problem: PrimalProblem, columns: Indices) -> tuple[NewtonStep, Projection]:
        """A coordinate at a bound may keep its gradient, unless that points away from it.
        Return the step that moves none of those, and the projection."""
        flat, tilt = self.penalty.flat, self.penalty.flat_tilt
        projection = problem.project(columns, self.search, tilt(columns))
        first, design = projection.step, problem.design
        noise = sum_error(design.n_rows) * problem.slopes_norm() * np.sqrt(design.norms[flat, None])
        for _ in range(MOST_ROUNDS):
            if len(columns) == len(flat):
                return first, projection
            rays = self.penalty.along_rays(projection.gradient[flat], flat, problem.iterate.x[flat])
            freed = np.setdiff1d(flat[(np.abs(rays) > noise).any(axis=1)], columns)
            if not len(freed):
                return first, projection
            columns = np.union1d(columns, freed)
            hopeless = projection.step.gain > self.search.target  # more columns only gain more
            if hopeless and problem.projection_cost(columns) > self.saved:
                break
            projection = problem.project(columns, self.search, tilt(columns))
        return first, projection._replace(cosine=100 * STATIONARY)

    def _certificate(self, rough: Certificate, estimate: float, exact: bool) -> Certificate:
        # An objective below the bound shows that rounding errors are as large.
        gap = abs(rough.objective - self.lower_bound)
        if exact and estimate < gap:
            gap, self.lower_bound = estimate, rough.objective - estimate
        return rough._replace(gap=gap, estimate=min(estimate, gap))
