"""Finds the unpenalised columns along which a loss of counts falls for ever.

That takes a direction which lowers the margins of some rows whose y is 0, and moves no others.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._data.inverse import invert
from .._typing import Floats, Indices, Mask
from .margin_hessian import MarginHessian

if TYPE_CHECKING:
    from .margin import MarginProblem

STIFFNESS = 1e9  # the weight of the rows that must not move
MOST_ROUNDS = 50


def runaway_columns(problem: MarginProblem) -> Indices:
    """Single columns if there are any, and else those of one direction."""
    zero, flat = problem.loss.vanishing, problem.iterate.penalty.flat
    assert zero is not None
    flat = flat[flat < len(problem.shifts)]  # an intercept is looked at apart
    if not (zero.any() and len(flat)):
        return flat[:0]
    if len(found := _alone(problem, flat, zero)):
        return found
    while len(flat) and math.isfinite(problem.projection_cost(flat)):
        steps = _direction(problem, flat, zero)
        moved = np.abs(steps[:, 0]) * np.sqrt(problem.design.norms[flat]) > 1e-4
        blocked = moved & (problem.iterate.penalty.along_rays(-steps, flat)[:, 0] == 0)
        if not blocked.any():
            return flat[moved]
        flat = flat[~blocked]
    return flat[:0]


def _alone(problem: MarginProblem, flat: Indices, zero: Mask) -> Indices:
    features = problem.model.features
    own = flat if features.order is None else features.order[flat]
    above, below, elsewhere = features.signs(own, zero) > 0
    pulls = ((1.0 * above - below) * ~elsewhere)[:, None]
    return flat[problem.iterate.penalty.along_rays(pulls, flat)[:, 0] != 0]


def _direction(problem: MarginProblem, flat: Indices, zero: Mask) -> Floats:
    """Or zeros. It projects in turn on the moves that spare the other rows, and on those that
    raise no margin."""
    weights = np.where(zero, 1.0, STIFFNESS * (problem.loss.weights > 0))[None]
    hessian = MarginHessian(problem.design, flat, problem.model.features.intercept, weights)
    hessian = problem.served(hessian)
    inverse, wanted = invert(hessian), -zero[None].astype(float)
    for _ in range(MOST_ROUNDS):
        vector = inverse.off_null(inverse.solve(hessian.gradient(wanted)))
        moves = hessian.slope_changes(vector) / np.maximum(weights, 1.0)
        if (fall := -moves.min()) < 1e-2:
            break
        if max(moves.max(), -moves[0, ~zero].min(initial=0.0)) <= 1e-6 * fall:
            return hessian.unpacked(vector / fall)[0]
        # Mirroring the rows that rose takes far fewer rounds than stopping them at zero.
        wanted = -np.abs(moves) * zero
    return np.zeros((len(flat), 1))
