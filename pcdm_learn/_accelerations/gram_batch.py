"""A family of least-squares models from one Gram matrix: many targets, a path, or one small fit.

The matrix gives each gap, with a margin for its rounding errors. Where that margin is too wide,
the gap is measured against the data instead.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._core.gram import submatrix
from .._core.quadratic import Quadratic
from .._data.hessian import Restricted
from .._data.inverse import Inverse, has_safe_pivots, invert
from .._data.normal_equations import NormalEquations
from .._models.model import Family
from .._models.penalties.base import L2
from .._models.unpenalised import MARGIN
from .._paper.options import Options
from .._solution import Batch
from .._typing import EPSILON, Floats, Indices, indices

MOST_REFINEMENTS = 4
PERFECT = 1e8 * EPSILON**2  # share of the null loss that is only the residual's rounding error


class GramBatch:
    """The rows of `x` are the members' coefficients. A path has one target for all."""

    def __init__(self, family: Family, equations: NormalEquations, options: Options) -> None:
        self.family, self.equations, self.penalty = family, equations, family.penalty
        self.tol, self.max_iter = options.tol, options.max_iter
        self.strengths, count = family.strengths, len(family.strengths)
        self.chained = len(equations.null_losses) < count
        self.which = indices(count) * (not self.chained)
        self.null_losses = equations.null_losses[self.which]
        self.x, self.epochs = np.zeros((count, equations.size)), np.zeros(count, np.int64)
        self.objectives, self.targets = np.zeros((2, count))
        self.gaps, self.v = np.full(count, np.inf), equations.diagonal

    def solve(self) -> Batch:
        equations, family, kinks = self.equations, self.family, self.penalty.has_kinks
        with np.errstate(all="ignore"):
            # Without a penalty, a start would spoil the least norm.
            given = family.starts if kinks or self.strengths.all() else None
            at_start = self.null_losses if given is None else self._start_at(given)
            # A callback that stopped at a start worse than no model would have to get that.
            sound = self.chained or (at_start <= self.null_losses * (1 + 1e-9)).all()
            starts, reliable = self.x.copy(), sound and self._is_reliable()
            if reliable and kinks:
                self._find_active_sets()
            for strength in set(self.strengths.tolist()) if reliable and not kinks else ():
                self._solve_exactly((self.strengths == strength).nonzero()[0], strength)
            if self.chained:
                starts[1:] = self.x[:-1]
                at_start = self._objectives_at(starts)
            at_start, certified = np.maximum(at_start, self.objectives), self.gaps <= self.targets
            start_gaps = at_start - self.objectives + self.gaps
            if given is not None and not self.chained:
                doubt = self._trusted(equations.sizes(starts, self.which), self.objectives)
                kept = start_gaps + 2 * doubt <= self.targets
                start_gaps += np.where(kept, 2 * doubt, 0.0)
                self.x[kept], self.epochs[kept] = starts[kept], 0
                self.objectives[kept], self.gaps[kept] = at_start[kept], start_gaps[kept]
            ends, began = (
                (*equations.models(x), family.unit * objectives, family.unit * gaps)
                for x, objectives, gaps in (
                    (self.x, self.objectives, self.gaps),
                    (starts, at_start, start_gaps),
                )
            )
        return Batch(*ends, self.epochs, certified, self.v, began)

    def _start_at(self, starts: Floats) -> Floats:
        """Return the objectives."""
        self.x[:] = [
            self.penalty.clip(row).ravel() for row in starts.reshape(-1, *self.penalty.size)
        ]
        return self._objectives_at(self.x)

    def _objectives_at(self, x: Floats) -> Floats:
        losses, gradients, _ = self._by_gram(x, slice(None))
        return losses + self._gaps(x, gradients, losses, self.strengths)[0]

    def _is_reliable(self) -> bool:
        """A column of which centring left only rounding error must be one that cannot move."""
        equations = self.equations
        if not (lost := equations.diagonal < 1e-6 * equations.lengths**2).any():
            return True
        lengths = np.sqrt(equations.diagonal + equations.error * equations.lengths**2)
        pulls = lengths * (2 * self.null_losses.max()) ** 0.5
        return bool((pulls < self.strengths.min() * self.penalty.thresholds)[lost].all())

    def _by_gram(self, x: Floats, members: Indices | slice) -> tuple[Floats, Floats, Floats]:
        """The losses, the gradients, and the size of the terms that cancel in them."""
        equations, which = self.equations, self.which[members]
        pulls = equations.pulls[which]
        gradients = equations.bends(x) - pulls
        losses = equations.null_losses[which] + ((gradients - pulls) * x).sum(axis=1) / 2
        return losses, gradients, equations.sizes(x, which)

    def _gaps(self, x: Floats, gradients: Floats, losses: Floats, strengths: Floats) -> Floats:
        """The penalties, and the gaps but for any flat columns."""
        per_unit = 1 / np.maximum(strengths, 1e-100)
        found = self.penalty.prox.gaps(x, gradients * per_unit[:, None], losses * per_unit)
        return found * strengths

    def _trusted(self, sizes: Floats, objectives: Floats) -> Floats:
        """The rounding error of the losses, or infinity where it would show in the objective."""
        errors = self.equations.error * sizes**2
        return np.where(errors <= min(self.tol / 10, prices.GRAM_TOL) * objectives, errors, np.inf)

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic(self.equations.hessian)

    def minimise(
        self, members: Indices | slice, x: Floats, gradients: Floats, most: int, refining: bool
    ) -> Indices:
        """Move some members' x in place, and return their epochs. When `refining`, the gradients
        are the data's own, and all digits count. The gap of flat columns needs most of them."""
        distance = prices.GRAM_DISTANCE * self.tol
        if len(self.penalty.flat):
            distance = min(distance, prices.FLAT_DISTANCE)
        goals = (distance * (not refining)) ** 2 * self.null_losses[members]
        rounds = min(most, prices.MODEL_ROUNDS if refining else prices.GRAM_ROUNDS)
        work = rounds, self.strengths[members], self.chained and not refining
        return self.quadratic.minimise_each(self.penalty.table, x, gradients, goals, *work)

    def _find_active_sets(self) -> None:
        equations, x, flat = self.equations, self.x, self.penalty.flat
        gradients = equations.bends(x) - equations.pulls[self.which]
        self.epochs += self.minimise(slice(None), x, gradients, self.max_iter, refining=False)
        if not len(flat):
            losses, gradients, sizes = self._by_gram(x, slice(None))
            noise = equations.error * sizes[:, None] * equations.lengths
            gradients += np.copysign(noise, gradients)
            penalties, gaps = self._gaps(x, gradients, losses, self.strengths)
            self.objectives[:] = losses + penalties
            self.gaps[:] = gaps + 3 * self._trusted(sizes, self.objectives)
            self.targets[:] = self.tol * self.objectives
        left = (~(self.gaps <= self.targets)).nonzero()[0] if not len(flat) else indices(len(x))
        for count in range(MOST_REFINEMENTS):
            if not len(left):
                return
            own, strengths = x[left], self.strengths[left]
            losses, gradients = equations.measure(own, self.which[left])
            self._note(left, own, losses, *self._gaps_by_data(own, gradients, losses, strengths))
            open_ = ~(self.gaps[left] <= self.targets[left]) & (self.epochs[left] < self.max_iter)
            left, own, gradients = left[open_], own[open_], gradients[open_]
            if len(left) and count < MOST_REFINEMENTS - 1:
                most = self.max_iter - self.epochs[left].max()
                self.epochs[left] += self.minimise(left, own, gradients, most, refining=True)
                x[left] = own

    def _gaps_by_data(
        self, x: Floats, gradients: Floats, losses: Floats, strengths: Floats
    ) -> tuple[Floats, Floats]:
        """The residual is a dual point only if no flat column pulls beyond rounding error."""
        penalty, equations, flat = self.penalty, self.equations, self.penalty.flat
        if not len(flat):
            penalties, gaps = self._gaps(x, gradients, losses, strengths)
            return penalties, gaps
        pulls, feasible = gradients[:, flat].T, gradients.copy()
        lower, upper = penalty.terms(flat)[-2:, :, None]
        inside = (lower < x.T[flat]) & (x.T[flat] < upper)
        pulls = np.where(inside, pulls, penalty.along_rays(pulls, flat, x.T[flat]))
        feasible[:, flat] -= pulls.T
        noise = equations.error * np.sqrt(2 * losses * equations.diagonal[flat, None])
        penalties, gaps = self._gaps(x, feasible, losses, strengths)
        level = (np.abs(pulls) <= noise).all(axis=0)
        free = (inside & level).any(axis=1)
        if not has_safe_pivots(submatrix(equations.hessian, flat[free])):
            # Columns that all but depend on each other hide a long step behind so small a pull.
            rows = pulls[free].T
            gains = (rows * invert(Restricted(equations, flat[free])).solve(rows)).sum(axis=1) / 2
            level &= gains <= equations.error * losses
        return penalties, np.where(level, gaps, np.inf)

    def _note(
        self, members: Indices, x: Floats, losses: Floats, penalties: Floats, gaps: Floats
    ) -> None:
        objectives = self.objectives[members] = losses + penalties
        gaps = np.maximum(gaps, 0) + self.equations.late_centring_error(x, losses)
        self.gaps[members], scales = np.fmin(gaps, objectives), objectives
        if len(self.penalty.flat) or not self.strengths[members].any():
            # A perfect fit has an objective of zero, which no gap can be relative to.
            null = self.null_losses[members]
            scales = np.where(objectives <= PERFECT * null, null, objectives)
        self.targets[members] = self.tol * scales

    def _solve_exactly(self, members: Indices, strength: float) -> None:
        """Newton's step gives both the solution and, at it, the exact gap."""
        equations, which = self.equations, self.which[members]
        l2 = strength * self.penalty.table[:, L2]
        inverse = invert(equations, l2)
        x = inverse.off_null(inverse.solve(equations.pulls[which]))
        self.epochs[members] = 1
        cheap = equations.rows.table.X.n_entries * len(x) < prices.CHECK_OVERHEAD
        if inverse.condition < (prices.REFINE_ABOVE if cheap else self.tol / 10 / EPSILON):
            losses, _, sizes = self._by_gram(x, members)
            penalties = (l2 * x * x).sum(axis=1) / 2
            # Any error of the gradient, in units of the columns' lengths, grows by the condition.
            relative = (equations.lengths**2 / (equations.diagonal + l2)).sum()
            gaps = inverse.condition * relative * (equations.error * sizes) ** 2
            gaps += self._trusted(sizes, losses + penalties)
            self._note(members, x, losses, penalties, gaps)
            self.x[members], left = x, ~(gaps <= self.targets[members])
            members, x = members[left], x[left]
        if len(members):
            self._refine(members, x, inverse, l2)

    def _refine(self, members: Indices, x: Floats, inverse: Inverse, l2: Floats) -> None:
        norms, previous = self.equations.diagonal, np.inf
        for count in range(1, min(MOST_REFINEMENTS, self.max_iter) + 1):
            losses, gradients = self.equations.measure(x, self.which[members])
            gradients += l2 * x
            steps = inverse.off_null(inverse.solve(gradients))
            gaps = MARGIN * np.abs((gradients * steps).sum(axis=1)) / 2
            if inverse.null is not None and l2.any():  # the penalty alone holds those directions
                gaps = (gradients**2 / np.maximum(l2, 1e-300)).sum(axis=1) / 2
            self._note(members, x, losses, (l2 * x * x).sum(axis=1) / 2, gaps)
            self.x[members], self.epochs[members] = x, count
            moves = (steps**2 @ norms / (x**2 @ norms + 1e-300)).max()
            done = (self.gaps[members] <= self.targets[members]).all()
            if done and not 1e-26 < moves < previous / 100:
                return
            x, previous = x - steps, moves
