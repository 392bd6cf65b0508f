"""Ridge on a wide dense X, for all targets from one Gram matrix of the samples.

With Z the centred and weighted X, the dual variables a solve (ZZᵀ + α)a = y, and w = Zᵀa. The gap
is half the square of what that solve leaves, which is bounded by its rounding errors.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from .. import _prices as prices
from .._data.data import LARGEST_SQUARES, Data
from .._data.hessian import sum_error
from .._data.table import Table, levels
from .._models.model import Family
from .._models.penalties.base import L2
from .._paper.options import Options
from .._solution import Batch
from .._typing import Floats


def _centred(matrix: Data, weights: Floats | None, intercept: bool) -> tuple[Floats, Floats]:
    """A copy, with each row times the root of its weight, and the means that it lost."""
    means = levels(matrix, weights) if intercept else None
    means = np.zeros(matrix.shape[1]) if means is None else means
    centred = matrix.dense() - means
    shares = np.ones(len(centred)) if weights is None else weights
    if intercept:
        centred -= (rest := shares @ centred / shares.sum())
        means += rest
    if weights is not None:
        centred *= np.sqrt(weights)[:, None]
    return centred, means


def solve_by_kernel(family: Family, options: Options, threads: int) -> Batch:
    features, count = family.features, len(family.strengths)
    with np.errstate(all="ignore"):
        (Z, means), (Y, target_means) = (
            _centred(matrix, features.weights, features.intercept)
            for matrix in (features.X, Data(family.targets.T, 1))
        )
        samples = Table(Data(Z.T, 1), False, None, threads)
        kernel = samples.gram(None, None)
    if not (norms := kernel.diagonal().copy()).max() < LARGEST_SQUARES:
        _ = features.X.stored  # it says what is wrong
    alphas, duals = family.strengths * family.penalty.table[0, L2], np.zeros(Y.shape)
    solved = np.zeros(count, bool)
    for alpha in set(alphas.tolist()):
        members = alphas == alpha
        matrix = kernel if members.all() else kernel.copy()
        matrix.ravel()[:: len(matrix) + 1] += alpha
        _, found, failed = dposv(matrix.T, Y[:, members], lower=True, overwrite_a=True)
        duals[:, members], solved[members] = 0.0 if failed else found, not failed
    coefs, objectives = samples.times(duals), alphas * np.einsum("jk,jk->k", duals, Y) / 2
    sizes = np.sqrt((norms.sum() + alphas) * (norms.max() + alphas)) * np.abs(duals).sum(axis=0)
    left = sum_error(Z.shape[1]) * sizes
    errors = left * (alphas * np.linalg.norm(duals, axis=0) + left)
    solved &= errors <= min(options.tol, prices.GRAM_TOL) * objectives
    null = np.maximum(np.einsum("jk,jk->k", Y, Y) / 2, objectives) * family.unit
    objectives, gaps = objectives * family.unit, errors * family.unit
    began = np.broadcast_to(0.0, coefs.shape), target_means, null, null - objectives + gaps
    ends = coefs, target_means - coefs @ means, objectives, gaps, np.ones(count, np.int64)
    return Batch(*ends, solved, norms, began)
