"""Gram matrices of a design. One may be kept, and grows as columns join a working set."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from .. import _prices as prices
from .._core import bit_gram, gram
from .._core.columns import Columns
from .._core.panel_gram import NARROW, narrow_gram, panel_gram
from .._core.panels import Panels
from .._threads import team_for
from .._typing import Floats, Indices, indices
from .design import Design


class KeptGram:
    """`matrix` begins with the Gram matrix of `members`; `places` finds a column among them."""

    def __init__(self, columns: Columns, members: Indices, matrix: Floats) -> None:
        self.columns, self.members, self.matrix = columns, members, matrix
        self.places = np.full(columns.n_columns, -1, dtype=np.int64)
        self.places[members] = np.arange(len(members))
        self._pieces: list[Columns] = []  # the rows of consecutive runs of members

    def missing(self, subset: Indices) -> Indices:
        return subset[self.places[subset] < 0]

    def take(self, subset: Indices) -> Floats:
        return gram.submatrix(self.matrix, self.places[subset])

    def join(self, new: Indices) -> Floats:
        """Add members. Return their rows of the matrix, to be filled before `mirror`."""
        old, self.members = len(self.members), np.concatenate([self.members, new])
        size = len(self.members)
        self.places[new] = np.arange(old, size)
        if size > len(self.matrix):
            larger = np.empty((size + size // 4, size + size // 4))
            larger[:old, :old], self.matrix = self.matrix[:old, :old], larger
        return self.matrix[old:size, :size]

    def mirror(self, count: int) -> None:
        """Copy the last `count` members' rows into their columns."""
        size = len(self.members)
        old = size - count
        self.matrix[:old, old:size] = self.matrix[old:size, :old].T

    def sparse_products(self, new: Indices, weights: Floats | None, lanes: int) -> Floats:
        """The inner products of some sparse columns with every member.

        These need the members by rows. Pieces of like size are merged, so there are few,
        and a column is transposed only a few times however many join after it.
        """
        pieces, members, team = self._pieces, self.members, team_for(lanes)
        first = sum(piece.n_rows for piece in pieces)
        while pieces and len(pieces[-1].values) <= 2 * self.columns.count_entries(members[first:]):
            first -= pieces.pop().n_rows
        pieces.append(gram.transpose(self.columns, members[first:], np.float64, team))
        few = gram.transpose(self.columns, new, np.float64, team)
        return np.hstack([gram.cross(few, piece, weights, lanes, team) for piece in pieces])


def gram_cost(design: Design, subset: Indices) -> float:
    return min(_fresh_cost(design, subset), _growth_cost(design, subset))


def _fresh_cost(design: Design, subset: Indices) -> float:
    return prices.gram_cost(design.n_rows, len(subset), design.count_entries(subset))


def _growth_cost(design: Design, subset: Indices) -> float:
    """Of serving `subset` from the kept Gram matrix."""
    if design.kept is None:
        return np.inf
    members, new, copying = design.kept.members, design.kept.missing(subset), len(subset) ** 2
    if not len(new):
        return prices.COPY * copying
    if len(members) > 2 * len(subset):  # mostly columns that have left
        return np.inf
    if design.dense:
        return prices.COPY * copying + len(new) * design.pass_cost(subset)
    entries = map(design.columns.count_entries, (members, new))
    return prices.COPY * copying + prices.sparse_gram_growth_cost(design.n_rows, *entries)


def whole_gram(design: Design) -> Floats:
    """The Hessian itself. It is shared, so do not change it."""
    hessian = design.remember("gram", lambda: _fresh_gram(design, design.all))
    design.kept = KeptGram(design.columns, design.all, hessian)
    return hessian


def gram_of(design: Design, subset: Indices, keep: bool = False) -> Floats:
    """The Hessian's rows and columns in `subset`. With `keep` they serve later calls, and
    must not be changed."""
    kept = design.kept
    new = subset if kept is None else kept.missing(subset)
    if kept is None or (len(new) and _fresh_cost(design, subset) < _growth_cost(design, subset)):
        hessian = _fresh_gram(design, subset)
        if keep:
            design.kept = KeptGram(design.columns, subset.copy(), hessian)
        return hessian
    if len(new):
        _grow(design, kept, new)
    return kept.take(subset)


def _grow(design: Design, kept: KeptGram, new: Indices) -> None:
    rows = kept.join(new)
    if design.dense:
        panel = design.panel(new) * (1.0 if design.weights is None else design.weights)
        rows[:] = design.correlate(panel, kept.members).T
    else:
        rows[:] = kept.sparse_products(new, design.weights, design.shares(len(kept.members)))
    if len(design.mix):
        rows += design.factors[new] @ design.mix @ design.factors[kept.members].T
    kept.mirror(len(new))


def gram_lanes(most: int, entries: int, size: int) -> int:
    """Each lane fills a matrix of its own, which pays only if the entries outweigh it."""
    return max(1, min(most, entries // size**2))


def dense_gram(
    panels: Panels,
    most_lanes: int,
    rows: Indices | None,
    roots: Floats | None,
    dtype: Any = float,
    targets: Panels | None = None,
) -> tuple[Floats, Floats]:
    """See `panel_gram`."""
    size = panels.width * (1 if roots is None else len(roots))
    count = panels.n_rows if rows is None else len(rows)
    lanes = gram_lanes(most_lanes, count * size, size)
    whole = size + (targets.width if targets else 0)
    work = prices.gram_cost(count, whole, None)
    if dtype is float and whole <= NARROW:
        team = team_for(lanes, work)
        both = gram.symmetric_sum(narrow_gram(panels, rows, roots, targets, lanes, team))
        cross = np.column_stack([both[size:whole, :size], both.diagonal()[size:whole]])
        return both[:size, :size].copy(), cross
    parts = np.zeros((lanes, size, size), dtype)
    strips = max(1, min(most_lanes // lanes, size // prices.GRAM_LANE))
    team = team_for(lanes * strips, work)
    crosses = panel_gram(panels, rows, roots, parts, targets, strips, team)
    return gram.symmetric_sum(parts), crosses[0] if lanes == 1 else crosses.sum(axis=0)


def sparse_gram(
    rows: Columns,
    subset: Indices | None,
    weights: Floats | None,
    most_lanes: int,
    constant: bool = False,
    may_spread: bool = True,
) -> Floats:
    """See `gram_of_rows`. Rows that are mostly full go to BLAS, a panel at a time."""
    entries, size = int(rows.starts[-1]), rows.n_rows + constant
    if rows.ones and weights is None and prices.bits_pay(rows.n_columns, size, entries):
        subset, team = indices(rows.n_columns) if subset is None else subset, team_for(most_lanes)
        return bit_gram.gram(bit_gram.of_rows(rows, subset, constant, team), team)
    if may_spread and prices.panels_pay(rows.n_columns, rows.n_rows, entries):
        roots = None if weights is None else np.sqrt(weights)[None]
        return dense_gram(Panels(rows, False, None, constant), most_lanes, subset, roots)[0]
    subset = indices(rows.n_columns) if subset is None else subset
    entries = entries * len(subset) // rows.n_columns
    lanes = gram_lanes(most_lanes, entries, size)
    team = team_for(lanes, prices.table_gram_cost(max(1, len(subset)), size, entries))
    return gram.gram_of_rows(rows, subset, weights, lanes, team, constant)


def pair_grams(
    gram_by: Callable[[Floats], Floats], weights: Floats, shares: Floats, width: int
) -> Floats:
    """For each two classes, the Gram matrix under the product of their rows' `shares`."""
    pieces = np.zeros((len(shares), width) * 2)
    for one, other in combinations(range(len(shares)), 2):
        both = gram_by(weights * shares[one] * shares[other])
        pieces[one, :, other] = pieces[other, :, one] = both
    return pieces


def class_hessian(pieces: Floats) -> Floats:
    """Turn `pair_grams` into the sum of ``(diag(p) - ppᵀ) ⊗ aaᵀ``, in which nothing cancels."""
    own = np.einsum("kikj->kij", pieces)
    own[:] = 0.0
    own[:] = -pieces.sum(axis=2)
    return np.negative(pieces, out=pieces)


def _in_bits(design: Design, subset: Indices) -> bool:
    columns = design.columns
    plain = columns.ones and columns.shifts is None and design.weights is None
    return plain and prices.bits_pay(design.n_rows, len(subset), columns.count_entries(subset))


def _fresh_gram(design: Design, subset: Indices) -> Floats:
    size = len(subset)
    if design.dense:
        panels = Panels(design.columns, True, design.columns.shifts, False, subset)
        roots = None if design.weights is None else np.sqrt(design.weights)[None]
        G, _ = dense_gram(panels, design.shares(size), None, roots)
    elif _in_bits(design, subset):
        team = design.team(size)
        G = bit_gram.gram(bit_gram.of_columns(design.columns, subset, team), team)
    else:
        rows = design.rows
        if rows is None or size < design.n_columns:
            rows = gram.transpose(design.columns, subset, np.float64, design.team(size))
        spread = size > prices.EXACT_SIGMA_COLUMNS  # the paper's steps keep their bits
        G = sparse_gram(rows, None, design.weights, design.shares(size), may_spread=spread)
    if len(design.mix):
        factors = design.factors[subset]
        dgemm(1.0, factors @ design.mix, factors, 1.0, G.T, trans_b=True, overwrite_c=True)
    return G


def outer_products(design: Design, subset: Indices, factors: Floats) -> Floats:
    """``A[:, subset] diag(factors) A[:, subset]ᵀ``, for columns with no shifts."""
    if not design.dense:
        lanes = 1 if len(subset) < design.n_rows**2 / 8 else design.shares(len(subset))
        return gram.gram_of_rows(design.columns, subset, factors, lanes, team_for(lanes))
    total = np.zeros((design.n_rows, design.n_rows))
    for first in range(0, len(subset), 2048):
        part = slice(first, first + 2048)
        panel = design.as_matrix().T[subset[part]]
        total += (panel.T * factors[part]) @ panel
    return total


def block_grams(design: Design, firsts: Indices, size: int) -> Floats:
    """The Gram matrices of the runs of `size` columns that start at `firsts`."""
    members = firsts[:, None] + np.arange(size)
    if design.is_gram:
        return design.kept.matrix[members[:, :, None], members[:, None]]
    team = design.team(len(firsts) * size)
    grams = gram.block_grams(design.columns, firsts, size, design.weights, team)
    factors = design.factors[members]
    return grams + factors @ design.mix @ factors.transpose(0, 2, 1)
