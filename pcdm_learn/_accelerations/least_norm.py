"""Preconditioners with which conjugate gradients still end at the solution of least norm.

Plain iterations stay orthogonal to the Hessian's null space. So do those whose preconditioner
maps that space to itself, which its diagonal seldom does. A probe shows what is needed.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._data.hessian import GramHessian, jacobi
from .._data.pivoting import Solve
from .._data.probe import Probe
from .._typing import Floats, Indices
from .ridge_solver import by_elimination, iteration_cost

RIDGE = 1e-7  # of the diagonal, which gives a singular Hessian a factor
LIKELY_LEVEL = 1e5  # times its median, up to which a column is first taken to be dependent


def study(hessian: GramHessian, most: int, n_targets: int) -> tuple[Solve, bool]:
    """A preconditioner, and `Probe.hides_nothing` after at `most` so many iterations."""
    if hessian.size > hessian.n_rows:  # all are dependent, and a perfect fit needs no probe
        return np.copy, False
    diagonal, each = hessian.diagonal, iteration_cost(hessian.design)
    probe, ridge = _probe(hessian, most, each * prices.ELIMINATION_ADVANCE * (1 + n_targets) / 2)
    ties = Ties(diagonal, probe.ties())
    if ridge.solve is not None or ties.excess:
        # Only a ridge that is the same on all dependent columns maps the null space to itself.
        level = diagonal[ties.groups > 0].max(initial=0.0)
        ridge.factor(level, math.inf if ridge.solve else ties.excess * each * n_targets)
    return ridge.solve or ties.solve, probe.hides_nothing()


def _probe(hessian: GramHessian, most: int, worth: float) -> tuple[Probe, Ridge]:
    """By the diagonal, until its iterations are `worth` as much as an elimination."""
    probe, ridge, count = Probe(hessian), Ridge(hessian), float(prices.TYPICAL_ITERATIONS)
    while (count := max(count, ridge.cost / worth + 1)) < most:
        if probe.run(int(count)).has_ended:
            return probe, ridge
        diagonal = hessian.diagonal[hessian.diagonal > 0]
        ridge.factor(min(diagonal.max(), LIKELY_LEVEL * np.median(diagonal)), count * worth)
        if ridge.solve is not None:
            return Probe(hessian, ridge.solve).run(most), ridge
        count *= 2
    return probe.run(most), ridge


class Ties:
    """The null space lies among the vectors that are constant on each of the `groups`, and zero on
    the first. Those are all scaled alike, and what is orthogonal to them by the diagonal."""

    def __init__(self, diagonal: Floats, groups: Indices) -> None:
        self.groups, self.jacobi = groups, jacobi(diagonal)
        self.shares = np.append(0.0, 1 / np.bincount(groups)[1:])
        levels = self.means(diagonal)[1:] if groups.any() else np.ones(1)
        self.scale = 1 / np.quantile(levels, prices.TIED_QUANTILE)
        self.excess = prices.tied_iterations(len(levels), levels.max() / levels.min())

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.groups, values) * self.shares

    def solve(self, gradient: Floats) -> Floats:
        if len(self.shares) == 1:
            return self.jacobi(gradient)
        means = self.means(gradient)
        steps = self.jacobi(gradient - means.take(self.groups))
        return steps + (self.scale * means - self.means(steps)).take(self.groups)


class Ridge:
    """KHK, for the inverse K of the Hessian H plus a small diagonal. K alone would blow up the
    rounding errors in the null space."""

    solve: Solve | None = None
    level = -1.0  # of the Hessian's diagonal, up to which all columns get the same

    def __init__(self, hessian: GramHessian) -> None:
        self.hessian, design = hessian, hessian.design
        self.cost = prices.least_elimination_cost(*design.shape, design.count_entries(design.all))

    def factor(self, level: float, rival: float) -> None:
        """By elimination, if that beats a `rival`."""
        if level <= self.level or math.isinf(self.cost) or self.cost > rival:
            return
        diagonal, self.solve = self.hessian.diagonal, None
        added = RIDGE * np.maximum(diagonal, level) + (diagonal == 0)
        self.cost, solve = by_elimination(self.hessian, added, rival)
        if solve is not None:
            self.solve, self.level = lambda pull: solve(pull - added * solve(pull)), level
