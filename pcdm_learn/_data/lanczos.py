"""The largest eigenvalue of a Hessian, in few products if a good start is known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._typing import Floats

FEWEST_PRODUCTS, MOST_PRODUCTS = 3, 16
RESIDUAL = 0.02  # as a share of the eigenvalue


def top_eigenvalue(multiply: Callable[[Floats], Floats], start: Floats) -> tuple[float, Floats]:
    """Lanczos's estimate comes from below, so its residual is added: there is an eigenvalue
    within that of it. ARPACK would finish a whole cycle before it looked."""
    basis, matrix = [start / np.linalg.norm(start)], np.zeros((MOST_PRODUCTS, MOST_PRODUCTS))
    while True:
        count, rest = len(basis), multiply(basis[-1])
        for place, vector in enumerate(basis):
            matrix[count - 1, place] = vector @ rest
            rest -= matrix[count - 1, place] * vector
        values, vectors = np.linalg.eigh(matrix[:count, :count])
        length = float(np.linalg.norm(rest))
        residual = length * abs(vectors[-1, -1])
        settled = count >= FEWEST_PRODUCTS and residual <= RESIDUAL * values[-1]
        if settled or count == MOST_PRODUCTS or length <= 1e-12 * values[-1]:
            top = sum(share * vector for share, vector in zip(vectors[:, -1], basis, strict=True))
            return float(values[-1] + residual), np.asarray(top)
        basis.append(rest / length)
