"""The α of an elastic net's path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _prices as prices
from .._data.blocks import Blocks
from .._data.checks import check_floats
from .._data.normal_equations import Rows
from .._data.table import Table
from .._loop.fit import Fit, aside
from .._models.losses.base import RowLoss, SmoothLoss
from .._models.model import Model
from .._models.penalties.base import BlockPenalty
from .._models.primal import PrimalProblem
from .._planner.build import start
from .._typing import Floats
from .._validation import ParameterError, check_number, is_integer
from .net_penalty import NetPenalty


def _pulls(fit: Fit, penalty: NetPenalty, loss: RowLoss) -> Floats:
    """The gradient with the penalised features nearest zero, and the others fitted."""
    features, X = penalty.features, penalty.features.X
    free, x = penalty.scales == 0, penalty.nearest_zero()
    by_rows = not X.by_features and X.shape[0] <= prices.TABLE_ROWS and features.order is None
    if by_rows and not (free.any() or x.any()):  # spare X its transposition
        if not isinstance(loss, SmoothLoss):
            return Rows(features, loss.targets, X.threads).gradients_at_zero()
        margins = np.zeros((1, loss.n_rows)) + loss.offset
        slopes = loss.slopes(margins + loss.null_intercept(features.intercept))
        return Table(X, False, features.spread().shifts, X.threads).correlate(slopes)
    ends = {"lower": penalty.lower, "upper": penalty.upper}
    ends = {name: np.where(free, end, x).repeat(loss.n_tasks) for name, end in ends.items()}
    pinned = BlockPenalty(Blocks(len(x)), loss.n_tasks, **ends)
    model = Model(features, loss, pinned, blocks="features")
    fit = aside(fit, tol=1e-12)
    method = start(model, fit.resources(X.threads))
    if free.any() or x.any():
        fit.run_one(0, method)
    problem = method.problem
    assert isinstance(problem, PrimalProblem)
    return problem.iterate.gradient(problem.design.all)


def alpha_grids(
    fit: Fit,
    penalty: NetPenalty,
    loss: RowLoss,
    alphas: Any,
    eps: float,
    l1_ratios: Sequence[float],
) -> Floats:
    """A row for each ratio: the given α, falling, or so many from the least that zeroes the
    model to `eps` of it."""
    if not (is_integer(alphas) and alphas >= 1):
        grid = check_floats(alphas if np.ndim(alphas) == 1 else [], "alphas")
        if not len(grid) or grid.min() < 0:
            wanted = "a positive int, or a list of non-negative numbers"
            raise ParameterError("alphas", alphas, wanted)
        return np.tile(np.sort(grid)[::-1], (len(l1_ratios), 1))
    check_number("eps", eps, 0, 1, above=True)
    if 0 in l1_ratios:
        raise ValueError("No alpha zeroes a model with l1_ratio=0, so give the alphas as a list.")
    largest = penalty.holding_strength(_pulls(fit, penalty, loss))
    if not largest > 0:
        return np.full((len(l1_ratios), alphas), 1e-15)
    tops = [largest / (ratio * penalty.features.total_weight) for ratio in l1_ratios]
    return np.array([np.geomspace(top, top * eps, alphas) for top in tops])
