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
from .problem import Certificate, Problem


class SmallProblem(Problem):
    """Only the `members` may differ from zero. `packed` is their coefficients and last the
    intercept, and `point` moves it.

    `gradient` is that of all columns at the last dual point, wherever that could matter.
    """

    def __init__(self, model: Model, threads: int) -> None:
        features, given, self.level = model.features, model.loss, 0.0
        self.model, self.unit, self.penalty = model, model.unit, model.penalty
        if isinstance(given, SquaredLoss) and features.intercept:
            given, (self.level,) = given.centred()
        loss, design = given.of_margins(), features.for_margins(False)
        assert loss is not None
        self.design, self.n_blocks, self.lengths = design, design.n_columns, np.sqrt(design.norms)
        margins, slopes, (self.dual,) = np.zeros((3, 1, design.n_rows))
        self.free_intercept, self.threads = features.intercept, threads
        core_loss = loss.in_core(slopes, margins)
        offsets = np.zeros(design.n_rows) + loss.offset
        self.core = SmallTable(design.columns, core_loss, features.intercept, self.dual, offsets)
        self.gradient, self._drift_at = np.zeros((2, self.n_blocks))
        self.unscreened, self._drift = design.all, 0.0
        constant, self.null_objective = loss.null_model(features.intercept)
        self.null_intercept = constant + self.level
        if model.start is None:
            self.start_at_null()
            return
        x = self.penalty.clip(model.start.coef.ravel())
        if features.intercept and not given.quadratic:
            constant = np.ravel(model.start.intercept)[0] + self._taken(x)
        self.focus(x.nonzero()[0], x, constant)

    def start_at_null(self) -> None:
        self.focus(self.design.all[:0], np.zeros(0), self.null_intercept - self.level)

    def own_v(self) -> Floats:
        return self.model.loss.typical_curvature * self.design.norms

    def focus(self, members: Indices, x: Floats, intercept: Floats | float) -> None:
        self.members = members
        self.core.focus(members)
        self.packed, terms = np.empty(len(members) + 1), np.zeros((len(members) + 1, 5))
        self.packed[:-1], self.packed[-1] = x[members], intercept
        terms[:-1] = self.penalty.terms(members).T
        if self.free_intercept:
            terms[-1, -2:] = -math.inf, math.inf
        self.point = NewtonPoint(self.core, terms, self.packed)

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

    def solution(self) -> Solution:
        return Solution(self.spread_out(self.packed), float(self.intercepts(self.packed)))

    @cached_property
    def table(self) -> Table:
        """For the gradients at many dual points. Those sum to zero, so only huge means matter."""
        shifts, features = self.design.columns.shifts, self.model.features
        if shifts is not None:
            far = shifts**2 * features.total_weight > prices.OFF_CENTRE * self.design.norms
            shifts = shifts if far.any() else None
        return Table(features.X, False, shifts, 1)

    def certify(self, tol: float) -> Certificate:
        """Columns are screened as in `BlockProblem.update_gradient`."""
        x, objective = self.spread_out(self.packed), self.point.objective
        self._drift += self.core.move_dual() * (1 + 1e-12)
        stale = self.unscreened = self.penalty.prox.unscreened(
            x, self.gradient, self.lengths, self._drift_at, self._drift
        )
        lanes = min(self.threads, len(stale) * len(self.dual) // prices.ENTRIES_PER_THREAD)
        self._drift_at[stale], team = self._drift, team_for(max(lanes, 1))
        self.gradient[stale] = correlate(self.design.columns, stale, self.dual[None], team)[:, 0]
        self.violations = self.penalty.violations(stale, x, self.gradient)
        violators = stale[~(self.violations < 0)]
        gap, order = self.penalty.gap(violators, x, self.gradient, self.core.loss_gap)
        return Certificate(objective, min(gap, objective), min(gap, objective), objective, order)

    def rounding_ratio(self) -> float:
        return math.inf  # the method hands over first
