"""The samples of a wide dense X in an orthonormal basis, which keeps the digits of every feature.

A Gram matrix of the samples squares their condition number. Householder's reflections do not, and
with the longest features first and the samples pivoted, they change each feature by no more than
its own rounding error (Cox and Higham, 1998). The coordinates then differ in size as the features
do, so that scaling them leaves a well-conditioned problem.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from .._typing import Floats
from .data import Data
from .features import Features
from .hessian import sum_error

PANEL = 64  # samples or directions at a time, so that there is no second copy


class Rotation:
    """The columns of `basis` span the samples that have weight, less any free mean, and `features`
    holds X in it. It `is_sharp` if none of them is lost in the rounding error of another."""

    def __init__(self, whole: Features) -> None:
        X, weights, (sums, squares) = whole.X.dense(), whole.weights, whole.moments()[0]
        self.order = order = np.argsort(-whole.spread().norms, kind="stable")
        means, samples = sums / whole.total_weight * whole.intercept, np.empty(X.shape)
        panels = [slice(first, first + PANEL) for first in range(0, len(X), PANEL)]
        for rows in panels:
            samples[rows] = (X[rows] - means)[:, order]
        if weights is not None:
            samples[weights == 0] = 0.0
        basis, triangle, _ = qr(samples.T, True, mode="economic", pivoting=True, check_finite=False)
        errors = sum_error(len(X)) * np.sqrt(squares[order] * len(X) / whole.total_weight)
        noise = np.concatenate([errors @ np.abs(basis[:, some]) for some in panels])
        pivots = np.abs(triangle.diagonal())
        rank = 1 + int(np.flatnonzero(pivots > noise).max(initial=0))
        self.basis, pivots = basis[:, :rank], pivots[:rank] + 1e-300
        # A direction passes its relative error on to what is left of the samples after it.
        passed_on = noise[: rank - 1] * (pivots[1:] / pivots[:-1])
        self.is_sharp = bool(pivots.min() > passed_on.max(initial=0.0))
        # The triangle would not show the basis's own errors, which a huge feature magnifies.
        coordinates = Data(np.vstack([self.reduce(X[rows]) for rows in panels]), whole.X.threads)
        self.features = Features(coordinates, weights, whole.intercept, whole.constant)

    def reduce(self, coef: Floats) -> Floats:
        """Along the last axis."""
        return coef[..., self.order] @ self.basis

    def expand(self, coef: Floats) -> Floats:
        whole = np.empty((*coef.shape[:-1], len(self.order)))
        whole[..., self.order] = coef @ self.basis.T
        return whole
