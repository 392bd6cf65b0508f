"""A last, exact step on the few columns that are far longer than the rest.

A raw number beside one-hot columns or text is one. Every step on the others leaves an error in its
gradient, which costs the objective nothing, but which swamps its penalty and so the gap.
In a dual the columns are samples, and a very long text is one.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._models.table import SmoothProblem
from .._typing import Floats, Indices, indices


def heavy_columns(norms: Floats) -> Indices:
    """From the columns' squared norms."""
    if len(norms) <= 2 * prices.MOST_HEAVY:
        return indices(0)
    ordinary = np.partition(norms, -prices.MOST_HEAVY)[-prices.MOST_HEAVY]
    return np.flatnonzero(norms > (prices.HEAVY_NORM * ordinary or np.inf))


def newton_move(problem: SmoothProblem, heavy: Indices) -> Floats:
    """On those columns and any intercept, for a penalty without kinks."""
    table, tasks = problem.table, problem.x.shape[1]
    chosen = np.append(heavy, table.width - 1) if table.constant else heavy
    columns = table.times(1.0 * (indices(table.width)[:, None] == chosen))
    bend, l2 = problem.loss.bend(problem.margins), problem.l2[chosen].ravel()
    images = [columns @ bend(np.outer(task, each)).T for each in columns for task in np.eye(tasks)]
    hessian = np.reshape(images, (len(l2), -1)) + np.diag(l2)
    units = np.sqrt(hessian.diagonal()) + 1e-150
    pull = problem.gradient[chosen].ravel() + l2 * problem.x[chosen].ravel()
    steps = np.linalg.lstsq(hessian / units / units[:, None], pull / units, rcond=1e-13)[0]
    move = np.zeros(problem.x.shape)
    move[chosen] = (-steps / units).reshape(-1, tasks)
    return move - move.mean(axis=1, keepdims=True) if tasks > 1 else move
