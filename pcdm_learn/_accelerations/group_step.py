"""A Newton step on the non-zero blocks of a group penalty, where its norms are smooth."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._core.quadratic import Quadratic
from .._models.penalties.base import LOWER, UPPER, BlockPenalty
from .._typing import Floats, Indices


def group_step(
    penalty: BlockPenalty, blocks: Indices, point: Floats, gram: Floats, slopes: Floats
) -> Floats:
    """The `blocks`' part of a point no higher, from their `gram` and the loss's `slopes`."""
    columns, n_tasks = penalty.blocks.columns(blocks), penalty.n_tasks
    start, coordinates = point[columns], penalty.blocks.coordinates(blocks, n_tasks)
    x, slopes = start.ravel(), slopes.ravel()
    lower, upper = penalty.smooth_piece(coordinates, point)
    if n_tasks > 1:
        gram = np.kron(gram, np.eye(n_tasks)).astype(float, copy=False)
    gradient, hessian = penalty.derivatives(blocks, x)
    gradient, hessian = gradient + slopes, np.add(hessian, gram, out=hessian)
    table, end = np.zeros((len(x), 5)), x.copy()
    table[:, LOWER], table[:, UPPER] = lower, upper
    Quadratic(hessian, prices.SOLVE_DAMPING).descend(table, end, gradient, len(x))
    direction = end - x
    # A block stops at zero once it has lost its whole length along its own direction.
    owners = np.repeat(np.arange(len(blocks)), penalty.blocks.sizes[blocks] * n_tasks)
    own = x if penalty.scales is None else x * penalty.scales[coordinates] ** 2
    losses = (-np.bincount(owners, direction * own) / np.bincount(owners, x * own))[owners]
    first_stop = max(losses.max(), 1.5)
    before, trial = penalty.value(blocks, point), point.copy()
    for length in (1.0, *(0.5 ** np.arange(8) / first_stop * (1 + 1e-12))):
        new = ((end - (1 - length) * direction) * (length * losses < 1)).clip(lower, upper)
        trial[columns], step = new.reshape(start.shape), new - x
        change = step @ (slopes + gram @ step / 2) + penalty.value(blocks, trial) - before
        if change <= 1e-15 * before:
            return trial[columns]
    return start
