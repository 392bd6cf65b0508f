"""X as a model sees it, with the designs that its problems share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._core import scan
from .._core.gram import transpose
from .._typing import Floats, Indices, Mask, indices
from .data import Data, Side
from .design import Design, Memory
from .elimination import Attempt, SparseGram, sparse_gram_of
from .sides import centred_on, dual_design, primal_design, side_design, uncentred
from .table import Table, levels


def too_far_off_centre(mean: Floats, spread: float) -> bool:
    """For the samples' mean, and their mean squared distance from it."""
    return bool(mean @ mean > prices.OFF_CENTRE * spread)


class Spread(NamedTuple):
    """The columns' weighted sums of squares, about their means if there is an intercept. If
    a mean is huge, a dense table takes them off as `shifts`; a sparse one cannot."""

    norms: Floats
    row_norms: Callable[[], Floats]
    shifts: Floats | None = None
    means: Floats | None = None  # of the table's columns, so less any shifts


class Features:
    """`intercept` is free of any penalty; `constant` is the value of one more feature, which
    is not. A design's columns are the features in `order`. Each is made when first needed."""

    def __init__(
        self,
        X: Data,
        weights: Floats | None = None,
        intercept: bool = False,
        constant: float = 0.0,
        order: Indices | None = None,
    ) -> None:
        self.X, self.weights, self.order = X, weights, order
        self.intercept, self.constant = intercept, constant
        self.total_weight = float(X.shape[0] if weights is None else weights.sum())
        self.remember = Memory()

    def primal(self) -> Design:
        """Centred, if there is an intercept."""

        def make() -> Design:
            if self.order is None:
                return primal_design(self.X, self.weights, self.intercept)
            return side_design(self.X.features_in(self.order), self.weights, self.intercept)

        return self.remember("primal", make)

    def for_margins(self, ones_last: bool) -> Design:
        """For a loss that must move its own intercept, perhaps as a last column."""

        def make() -> Design:
            if not (ones_last or self.intercept):
                return self.primal()
            if not ones_last:
                return primal_design(self.X) if self._comes_centred() else uncentred(self.primal())
            side = self.X.features_in(self.order, ones=True)
            return uncentred(side_design(side, self.weights, centre=True), ones_last=True)

        return self.remember(("margins", ones_last), make)

    def _comes_centred(self) -> bool:
        """As from a scaler, which spares two passes."""
        if self.weights is not None or self.order is not None or self.X.sparse:
            return False
        side = self.X.features
        return bool((side.sums**2 <= prices.CENTRED * self.total_weight * side.squares).all())

    def dual(self) -> Design | None:
        """The samples, centred if there is an intercept; None if that would lose digits."""

        def make() -> Design | None:
            plain, count = dual_design(self.X, self.constant), self.X.shape[0]
            if not self.intercept:
                return plain
            shares = (np.ones(count) if self.weights is None else self.weights) / self.total_weight
            mean = np.zeros((1, self.X.shape[1]))
            plain.accumulate(plain.all, shares[:, None], mean, weighted=False)
            design = centred_on(plain, mean[0])
            return None if too_far_off_centre(mean[0], float(design.norms @ shares)) else design

        return self.remember("dual", make)

    def moments(self, shifts: Floats | None = None) -> tuple[Floats, Callable[[], Floats]]:
        """Those of a `Table`, which check a dense X. Only a dense X has `shifts`."""

        def make() -> tuple[Floats, Callable[[], Floats]]:
            table = Table(self.X, False, shifts, self.X.threads)
            with np.errstate(all="ignore"):
                columns, rows = table.moments(self.weights)
                table.check(columns[1])
            return columns, rows

        return self.remember("moments", make) if shifts is None else make()

    def spread(self) -> Spread:
        def make() -> Spread:
            shifts = levels(self.X, self.weights) if self.intercept else None
            (sums, squares), rows = self.moments(shifts)
            if not self.intercept:
                return Spread(squares, rows)
            means = sums / self.total_weight
            norms = np.maximum(squares - sums * means, 1e-14 * squares)
            if shifts is None:
                return Spread(norms, rows, None, means)
            whole = means + shifts
            if (whole**2 * self.total_weight > prices.OFF_CENTRE * norms).any():
                return Spread(norms, rows, whole, means=means - (whole - shifts))
            return Spread(norms, rows, means=whole)

        return self.remember("spread", make)

    def leverages(self) -> Floats:
        """Roughly: each row's squared norm, were the columns of length 1."""

        def make() -> Floats:
            norms, _, shifts, _ = self.spread()
            scales = np.where(norms > 0, 1 / np.maximum(norms, 1e-200), 0.0)
            return Table(self.X, False, shifts, self.X.threads).row_norms(scales)

        return self.remember("leverages", make)

    def eliminate(self, weights: Floats | None, added: Floats, rival: float = math.inf) -> Attempt:
        """The table's Gram matrix plus a diagonal, if that is sparse."""

        def make() -> SparseGram | None:
            X, constant = self.X, self.intercept or bool(self.constant)
            return sparse_gram_of(X.sample_columns, constant, lambda: X.feature_columns)

        gram = self.remember("sparse gram", make) if self.X.sparse else None
        return gram.eliminate(weights, added, rival) if gram else Attempt()

    def elimination_cost(self, rival: float) -> float:
        """Or infinity, if it is well above a `rival`'s. To find out can cost twice that much."""
        (rows, size), entries = self.X.shape, self.X.n_entries if self.X.sparse else None
        if not prices.least_elimination_cost(rows, size, entries) < rival:
            return math.inf
        most = float(np.exp2(np.ceil(np.log2(rival))))  # so that like rivals share one try

        def find() -> float:
            cost, elimination = self.eliminate(None, np.ones(1), most)
            return cost if elimination else math.inf

        return self.remember(("elimination cost", most), find)

    def light_share(self) -> float:
        """Of a typical sparse sample's squared norm, the share in features that hold little of
        the samples' norms on average."""

        def make() -> float:
            samples = self.X.samples
            chosen = np.flatnonzero(samples.squares)
            chosen = chosen[:: len(chosen) // prices.SAMPLED_SHARES + 1].copy()
            some = samples.columns.take(chosen, 1)
            owners = np.repeat(indices(len(chosen)), np.diff(some.starts))
            shares = np.square(some.values, dtype=float) / samples.squares[chosen][owners]
            light = np.bincount(some.rows, shares) < prices.LIGHT_FEATURE * len(chosen)
            return float(np.median(np.bincount(owners, shares * light[some.rows])))

        return self.remember("light share", make)

    def deviations(self) -> Floats:
        """Each feature's standard deviation, in the caller's order; 1 for a constant one."""
        norms = self._centred_norms() if isinstance(self.X, Data) else self.X.norms(self.weights)
        return np.where(norms > 0, np.sqrt(norms / self.total_weight), 1.0)

    def _centred_norms(self) -> Floats:
        plain = self.intercept and self.order is None
        centred = self if plain else Features(self.X, self.weights, True)
        by_columns = self.X.sparse and (self.X.by_features or centred.cancels(prices.OFF_CENTRE))
        return (centred.primal() if by_columns else centred.spread()).norms

    def cancels(self, ratio: float) -> bool:
        """Whether the mean square of a sparse feature is over so many times its variance."""
        return self.X.sparse and bool((ratio * self.spread().norms < self.moments()[0][1]).any())

    def has_huge_means(self) -> bool:
        """Whether a table cannot centre them. A constant of modest size has no digits to lose."""
        if not self.cancels(prices.SPARSE_OFF_CENTRE):
            return False
        norms, squares = self.spread().norms, self.moments()[0][1]
        modest = (norms <= 1e-12 * squares) & (squares <= prices.MODEST_CONSTANT * norms.sum())
        return bool((prices.SPARSE_OFF_CENTRE * norms < squares)[~modest].any())

    def signs(self, features: Indices, rows: Mask) -> Floats:
        """For some of the caller's features that have only zeros outside `rows`, whether any
        entry is positive, and any negative; and last, which have other entries with weight."""
        plain, found = side_design(self.X.features), np.zeros((3, len(features)))
        others = np.where(rows, 0.0, 1.0 if self.weights is None else self.weights)
        found[2] = scan.moments(plain.columns, features, others, -1, 1)[:, 2] > 0
        if (alone := found[2] == 0).any():
            part = plain.as_matrix()[:, features[alone]]
            found[:2, alone] = rows @ (part > 0), rows @ (part < 0)
        return found

    def rows(self) -> Design:
        """The rows of `primal`: if need be a copy with its shifts off, so that no digits cancel."""

        def make() -> Design:
            primal = self.primal()
            rows = transpose(primal.columns, primal.all, np.float64, primal.team(primal.n_columns))
            design = side_design(Side(rows, primal.columns.threads))
            return centred_on(design, primal.factors[:, 0]) if self.intercept else design

        return (self.order is None and self.dual()) or self.remember("rows", make)
