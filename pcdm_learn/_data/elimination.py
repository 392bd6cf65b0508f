"""A sparse Gram matrix, reduced to a dense core by Gaussian elimination.

Columns that share no row, such as the levels of one factor, form a diagonal block, and are
eliminated together. A few such rounds leave little of a one-hot or banded design.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._core import sparse_cholesky
from .._core.columns import Columns
from .._core.sparse_cholesky import Symmetric
from .._typing import Floats
from .pivoting import Solve

DAMPING = 1e-13  # of the diagonal, which outweighs the rounding errors of the pivots


class Attempt(NamedTuple):
    """The `cost` of an elimination and its core's factor. One that was not going to beat its rival
    is dropped, and its cost is a guess."""

    cost: float = math.inf
    elimination: Elimination | None = None


class SparseGram(NamedTuple):
    """That of A, which takes so many `products`. With `constant`, A has a last column of ones."""

    columns: Columns
    rows: Columns
    constant: bool
    products: int

    def eliminate(
        self, weights: Floats | None, added: Floats, rival: float, least: float = 0.0
    ) -> Attempt:
        """Of ``AᵀWA + diag(added)``. A column waits for the core if its pivot falls to the share
        `least` of its diagonal entry; without one, it is damped."""
        room = min(self.products, (self.rows.n_rows + 1) ** 2, prices.FILL_ROOM)
        matrix = sparse_cholesky.gram(self.columns, self.rows, self.constant, weights, added, room)
        cost = prices.round_cost(self.products)
        return Attempt() if matrix is None else _reduce(matrix, least, cost, rival)


def sparse_gram_of(
    rows: Columns, constant: bool, columns: Callable[[], Columns]
) -> SparseGram | None:
    """None if the rows are too long."""
    lengths = rows.starts[1:] - rows.starts[:-1] + 0.0
    if not prices.gram_is_sparse(rows.n_rows, float(lengths @ lengths)):
        return None
    lengths += constant
    return SparseGram(columns(), rows, constant, int(lengths @ lengths))


def _reduce(matrix: Symmetric, least: float, cost: float, rival: float) -> Attempt:
    pivots, room = np.asarray(matrix.diagonal), prices.FILL_ROOM
    pivots *= 1.0 if least else 1 + DAMPING
    diagonal, floors = pivots.copy(), least * pivots + 1e-280
    rounds: list[Symmetric] = []
    while (size := len(degrees := matrix.degrees())) > prices.SMALL_CORE:
        order = degrees.argsort(kind="stable")[:-1]
        order = order[: degrees[order].searchsorted(prices.most_degree(size), "right")]
        chosen, fill, count = matrix.unconnected(order, floors, room - matrix.n_entries)
        price = prices.round_cost(matrix.n_entries + fill)
        if price >= count * prices.core_column_cost(size):
            break
        outlook = cost + price + prices.least_rest_cost(size - count, matrix.n_entries + fill)
        if outlook > rival:
            return Attempt(outlook)
        eliminated, matrix = matrix.split(chosen, fill)
        rounds.append(eliminated)
        cost, room = cost + price, room - eliminated.n_entries
    cost += prices.cholesky_cost(size)
    pays = cost <= rival and cost < math.inf
    return Attempt(cost, Elimination(diagonal, rounds, matrix) if pays else None)


class Elimination:
    """The columns that the `rounds` have `left` make the core."""

    def __init__(self, diagonal: Floats, rounds: list[Symmetric], core: Symmetric) -> None:
        self.diagonal, self.rounds = diagonal, rounds
        self._matrix, self.left = core, np.asarray(core.columns)

    def take_core(self) -> Floats:
        """Only once, since its sparse form is let go."""
        core = self._matrix.dense()
        del self._matrix
        return core

    def solve(self, solve_core: Solve, right: Floats) -> Floats:
        """Both take right sides as columns; `right` may also be one vector."""
        vectors = np.array(right.T, order="C", ndmin=2)
        sparse_cholesky.forward(self.rounds, vectors)
        vectors[:, self.left] = solve_core(vectors[:, self.left].T).T
        sparse_cholesky.backward(self.rounds, vectors)
        return vectors.T.reshape(right.shape)

    def extend(self, directions: Floats) -> Floats:
        """Directions of the core, a column each, made conjugate to the eliminated columns."""
        vectors = np.zeros((directions.shape[1], len(self.diagonal)))
        vectors[:, self.left] = directions.T
        sparse_cholesky.backward(self.rounds, vectors)
        return vectors.T
