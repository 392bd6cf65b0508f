"""A Gram matrix that is kept, and grows as columns join a working set."""

from __future__ import annotations

import numpy as np

from .._core import gram
from .._core.columns import Columns
from .._threads import team_for
from .._typing import Floats, Indices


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
