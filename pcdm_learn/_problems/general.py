"""``f(Ax) + Σ Ψᵢ(xᵢ)`` from the public descriptions of a loss, a penalty and the blocks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import losses, penalties
from .._data.checks import check_floats, check_strengths
from .._solver import margins
from .._solver.block_matrix import BlockMatrix
from .._solver.penalty import Penalty
from .._typing import Floats
from .._validation import ParameterError, check_number
from .custom import KnownByProx, PythonPenalty
from .margin import MarginProblem
from .primal import PrimalProblem
from .regression import Regression


class _CustomRegression(KnownByProx, Regression):
    pass


class _CustomMargins(KnownByProx, MarginProblem):
    pass


def general_problem(matrix: BlockMatrix, loss: Any, penalty: Any, x0: Any) -> PrimalProblem:
    design, terms = matrix.design, _penalty(matrix, penalty)
    start = None if x0 is None else _vector(x0, design.n_columns, "x0")[matrix.order]
    custom = isinstance(penalty, penalties.Custom)
    problem: PrimalProblem
    if isinstance(loss, losses.Squared):
        targets = _vector(loss.b, design.n_rows, "b")[None]
        problem = (_CustomRegression if custom else Regression)(design, targets, terms, start)
    elif isinstance(loss, losses.Logistic | losses.SquaredHinge):
        labels = _vector(loss.y, design.n_rows, "y")
        if (np.abs(labels) != 1).any():
            raise ValueError("The labels y must be -1 or 1.")
        kind = margins.Logistic if isinstance(loss, losses.Logistic) else margins.SquaredHinge
        offsets = _vector(loss.offset, design.n_rows, "offset")[None]
        problem = (_CustomMargins if custom else MarginProblem)(
            design, kind(labels, None), terms, offsets, start
        )
    else:
        raise ParameterError(
            "loss", loss, "a Squared, Logistic or SquaredHinge from pcdm_learn.losses"
        )
    if matrix.gram_norms:
        problem.iterate.step_sizes = matrix.step_sizes(loss.curvature)
    problem.order, problem.null_intercept = matrix.order, None
    return problem


def _vector(values: Any, length: int, name: str) -> Floats:
    vector = check_floats(values, name)
    if vector.shape not in ((), (length,)):
        raise ValueError(f"{name} must have shape ({length},), got {vector.shape}.")
    return np.broadcast_to(vector, length).copy()


def _penalty(matrix: BlockMatrix, penalty: Any) -> Penalty:
    blocks, order = matrix.blocks, matrix.order
    terms: dict[str, Any] = {}
    if isinstance(penalty, penalties.L1):
        terms["l1"] = check_strengths(penalty.alpha, len(order), "alpha")[order]
    elif isinstance(penalty, penalties.ElasticNet):
        alpha = check_number("alpha", penalty.alpha)
        ratio = check_number("l1_ratio", penalty.l1_ratio, 0, 1)
        terms = {"l1": alpha * ratio, "l2": alpha * (1 - ratio)}
    elif isinstance(penalty, penalties.GroupL2):
        terms["strengths"] = check_strengths(penalty.alpha, blocks.count, "alpha")
    elif isinstance(penalty, penalties.Box):
        lower, upper = (np.asarray(bound, dtype=float) for bound in (penalty.lower, penalty.upper))
        fits = {lower.shape, upper.shape} <= {(), order.shape}
        if not (fits and np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
            raise ValueError(f"A Box needs lower <= upper, as numbers or of shape {order.shape}.")
        terms = {
            "lower": np.broadcast_to(lower, order.shape)[order],
            "upper": np.broadcast_to(upper, order.shape)[order],
        }
    elif penalty is not None and not isinstance(penalty, penalties.Custom):
        raise ParameterError("penalty", penalty, "None, or an object from pcdm_learn.penalties")

    custom = isinstance(penalty, penalties.Custom)
    if matrix.gram_norms and (custom or np.any(terms.get("l1", 0)) or "lower" in terms):
        raise ValueError(
            f"{type(penalty).__name__} has no direct prox in a block's Gram norm. Use "
            "block_norm='identity', or no penalty, GroupL2, or an ElasticNet with l1_ratio=0."
        )
    if custom:
        return PythonPenalty(penalty, blocks, order)
    return Penalty(blocks, spectra=matrix.metric(), **terms)
