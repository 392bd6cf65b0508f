"""A sparse Gram matrix, reduced to a dense core by Gaussian elimination.

Columns that share no row, such as the levels of one factor, form a diagonal block, and are
eliminated together. A few such rounds leave little of a one-hot design.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._typing import Floats, Mask
from .data import Data

DAMPING = 1e-13  # of the diagonal, which outweighs the rounding errors of the pivots


class Elimination:
    """For a sparse X, with a last column of ones if `constant`. Each of the `rounds` marks some
    of the columns left by those before it, and `size` columns are left in the end."""

    def __init__(self, X: Data, constant: bool) -> None:
        samples = X.samples.columns
        A = sp.csr_array((samples.values, samples.rows, samples.starts), X.shape, dtype=float)
        self.A = sp.hstack([A, np.ones((X.shape[0], 1))], "csr") if constant else A
        self.rounds: list[Mask] = []
        pattern = self.A.astype(bool)
        pattern = sp.csr_array(pattern.T @ pattern + sp.identity(pattern.shape[1], bool))
        while (chosen := _unconnected(pattern)).mean() > prices.ELIMINATED_SHARE:
            self.rounds.append(chosen)
            rest = pattern[~chosen]
            pattern = rest[:, ~chosen] + rest[:, chosen] @ rest[:, chosen].T
        self.size = pattern.shape[0]

    def solver(
        self, weights: Floats, added: Floats, factor: Callable[[Floats], Callable[[Floats], Floats]]
    ) -> Callable[[Floats], Floats]:
        """For ``AᵀWA + diag(added)``, given a way to factor the core."""
        matrix = self.A.T @ self.A.multiply(weights[:, None])
        matrix = sp.csr_array(matrix + sp.diags(added + DAMPING * matrix.diagonal()))
        levels = []
        for chosen in self.rounds:
            pivots, rest = matrix.diagonal()[chosen, None], matrix[~chosen]
            links = rest[:, chosen]
            matrix = rest[:, ~chosen] - (shares := links @ sp.diags(1 / pivots[:, 0])) @ links.T
            levels.append((chosen, pivots, shares))
        solve_core = factor(matrix.toarray())

        def solve(right: Floats, level: int = 0) -> Floats:
            if level == len(levels):
                return solve_core(right)
            (chosen, pivots, shares), found = levels[level], np.empty(right.shape)
            found[~chosen] = solve(right[~chosen] - shares @ right[chosen], level + 1)
            found[chosen] = right[chosen] / pivots - shares.T @ found[~chosen]
            return found

        return solve


def _unconnected(pattern: Any) -> Mask:
    """Columns that share no entry, those with the fewest first, within the room for fill-in."""
    starts, size = pattern.indptr, pattern.shape[0]
    degrees, (chosen, blocked) = np.diff(starts), np.zeros((2, size), bool)
    room = prices.LARGEST_FACTOR**2 - pattern.nnz
    for column in np.argsort(degrees, kind="stable")[: size - 1].tolist():
        if not blocked[column]:
            if (room := room - int(degrees[column]) ** 2) < 0:
                break
            chosen[column] = blocked[pattern.indices[starts[column] : starts[column + 1]]] = True
    return chosen
