"""A smooth loss on few samples, whose point is evaluated in compiled code."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._core.products import correlate
from .._core.small_newton import NewtonPoint
from .._core.small_table import SmallTable
from .._data.table import Table
from .._solution import Solution
from .._threads import team_for
from .._typing import Floats, Indices
from .losses.squared import SquaredLoss
from .model import Model
from .penalties.base import L2
from .problem import Certificate, Problem


class SmallProblem(Problem):
    """Only the `members` may differ from zero. `packed` is their coefficients and last the
    intercept, and `point` moves it.

    `gradient` is that of all columns at the last dual point, wherever that could matter,
    and the `violators` are the columns that do not rest there. With `flat` columns, which have no
    penalty, there is no dual point: another method must finish, and certify. The intercept of
    an SVM has a penalty, `intercept_l2`.
    """

    def __init__(self, model: Model, threads: int) -> None:
        features, given, self.level = model.features, model.loss, 0.0
        self.model, self.unit, self.penalty = model, model.unit, model.penalty
        if isinstance(given, SquaredLoss) and features.intercept:
            given, (self.level,) = given.centred()
        loss, design = given.of_margins(), features.for_margins(False)
        assert loss is not None
        self.design, self.n_blocks, self.lengths = design, design.n_columns, np.sqrt(design.norms)
        self.margins, self.slopes, (self.dual,) = np.zeros((3, 1, design.n_rows))
        self.flat, self.loss = bool(len(self.penalty.flat)), loss
        self.free_intercept, self.threads = features.intercept, threads
        self.intercept_l2 = features.constant and self.penalty.table[0, L2] / features.constant**2
        core_loss = loss.in_core(self.slopes, self.margins)
        offsets = np.zeros(design.n_rows) + loss.offset
        self.core = SmallTable(design.columns, core_loss, features.intercept, self.dual, offsets)
        self.gradient, self._drift_at = np.zeros((2, self.n_blocks))
        self.violators, self._drift = design.all, 0.0
        constant, self.null_objective = loss.null_model(features.intercept)
        self.null_intercept = constant + self.level
        if model.start is None:
            self.start_at_null()
            return
        x = self.penalty.clip(model.start.coef.ravel())
        if (features.intercept or features.constant) and not given.quadratic:
            constant = np.ravel(model.start.intercept)[0] + self._taken(x)
        self.focus(x.nonzero()[0], x, constant)

    def start_at_null(self) -> None:
        self.focus(self.design.all[:0], np.zeros(0), self.null_intercept - self.level)

    def own_v(self) -> Floats:
        if self.on_samples:
            return self.model.features.spread().row_norms() + self.model.features.constant**2
        return self.model.loss.typical_curvature * self.design.norms

    def focus(self, members: Indices, x: Floats, intercept: Floats | float) -> None:
        self.members = members
        self.core.focus(members)
        self.packed, terms = np.empty(len(members) + 1), np.zeros((len(members) + 1, 5))
        self.packed[:-1], self.packed[-1] = x[members], intercept
        terms[:-1] = self.penalty.terms(members).T
        if self.free_intercept or self.intercept_l2:
            terms[-1] = 0.0, self.intercept_l2, 0.0, -math.inf, math.inf
        self.point = NewtonPoint(self.core, terms, self.packed, self.flat)

    def spread_out(self, packed: Floats) -> Floats:
        """The coefficients of all columns, from one packed point or from a row of each."""
        x = np.zeros((*packed.shape[:-1], self.n_blocks))
        x[..., self.members] = packed[..., :-1]
        return x

    def intercepts(self, packed: Floats) -> Floats:
        return packed[..., -1] + self.level - self._taken(packed[..., :-1], self.members)

    def _taken(self, x: Floats, columns: Indices | slice = slice(None)) -> Floats | float:
        """What the columns' shifts take off the margins."""
        shifts = self.design.columns.shifts
        return 0.0 if shifts is None else x @ shifts[columns]

    @property
    def misses_columns(self) -> bool:
        """Whether any violator is not a member."""
        if len(self.violators) > len(self.members):
            return True
        return not set(self.members.tolist()).issuperset(self.violators.tolist())

    def solution(self) -> Solution:
        dual = 0.0 - self.slopes[0] if self.on_samples else None
        return Solution(self.spread_out(self.packed), float(self.intercepts(self.packed)), dual)

    @cached_property
    def table(self) -> Table | None:
        """If BLAS can read X in place. Beside shifted columns a dual point sums to zero, so only
        huge shifts matter."""
        shifts, features = self.design.columns.shifts, self.model.features
        squares = 0.0 if shifts is None else shifts**2 * features.total_weight
        in_place = self.design.dense and self.design.columns.values.dtype == np.float64
        if not in_place or np.any(squares > prices.OFF_CENTRE * self.design.norms):
            return None
        return Table(features.X, False, None, self.lanes(self.n_blocks))

    def lanes(self, n_columns: int) -> int:
        return self.threads if n_columns * len(self.dual) > prices.SHARED_SMALL_PASS else 1

    def gradient_at(self, dual: Floats, columns: Indices | None = None) -> Floats:
        """On some columns, or on all."""
        if columns is None and self.n_blocks > prices.SMALL_FACTOR and self.table:
            return self.table.correlate(dual[None])[:, 0]
        columns = self.design.all if columns is None else columns
        team = team_for(self.lanes(len(columns)))
        return correlate(self.design.columns, columns, dual[None], team)[:, 0]

    def may_wake(self, duals: Floats) -> tuple[Indices, Floats]:
        """The other columns that are not proven to rest at all these dual points, and the gradient
        at the last. A path's points lie near the chord from their first to their last, on which
        no violation is above those at its ends."""
        everything, zero = self.design.all, np.zeros(self.n_blocks)
        ends = [self.gradient_at(dual) for dual in duals[[0, -1]]]
        violations = np.maximum(*(self.penalty.violations(everything, zero, end) for end in ends))
        weights = self.model.loss.weights
        moves = (duals - duals[0]) / np.sqrt(np.where(weights > 0, weights, np.inf))
        chord = moves[-1]
        moves -= np.outer((moves @ chord / (chord @ chord + 1e-300)).clip(0, 1), chord)
        reach = np.linalg.norm(moves, axis=1).max() * (1 + 1e-9)
        wakes = ~(violations + reach * self.lengths < 0)
        wakes[self.members] = False
        return np.flatnonzero(wakes), ends[-1]

    def certify(self, tol: float) -> Certificate:
        """Columns are screened as in `BlockProblem.update_gradient`."""
        x, objective = self.spread_out(self.packed), self.point.objective
        self._drift += self.core.move_dual() * (1 + 1e-12)
        stale = self.penalty.prox.unscreened(
            x, self.gradient, self.lengths, self._drift_at, self._drift
        )
        if 2 * len(stale) > self.n_blocks:
            self.gradient, self._drift_at[:] = self.gradient_at(self.dual), self._drift
        else:
            self.gradient[stale] = self.gradient_at(self.dual, stale)
            self._drift_at[stale] = self._drift
        _, violators = self.penalty.survey(stale, x, self.gradient)
        self.violators = violators
        if self.flat:  # no objective is negative
            return Certificate(objective, objective, objective, objective)
        gap, order = self.penalty.gap(violators, x, self.gradient, self.core.loss_gap)
        if l2 := self.intercept_l2:
            gap += (self.dual.sum() + l2 * self.packed[-1]) ** 2 / (2 * l2)
        return Certificate(objective, min(gap, objective), min(gap, objective), objective, order)

    def has_served(self, done: bool) -> bool:
        """Whether it can bring flat columns no nearer."""
        alone = self.penalty.ridge == 0
        return self.flat and (done or (alone and self.loss.separates(self.margins, False)))

    def rounding_ratio(self) -> float:
        return math.inf  # the method hands over first
