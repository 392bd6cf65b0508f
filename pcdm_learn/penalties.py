"""The separable terms Σ Ψᵢ(xᵢ) that :func:`~pcdm_learn.solve` takes. None means no penalty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

__all__ = ["L1", "Box", "Custom", "ElasticNet", "GroupL2", "Penalty"]


class Penalty:
    """The base of the penalties below; not for subclassing. For your own, use `Custom`."""


@dataclass(frozen=True, eq=False)
class L1(Penalty):
    """``Σ alpha |x|``.

    Parameters
    ----------
    alpha : float or array-like of shape (n_columns,)
        Non-negative strengths. An infinite one holds its part of x at zero.
    """

    alpha: Any


@dataclass(frozen=True, eq=False)
class ElasticNet(Penalty):
    """``alpha (l1_ratio ‖x‖₁ + (1 - l1_ratio) ‖x‖² / 2)``.

    Parameters
    ----------
    alpha : float
        The strength.
    l1_ratio : float, default=0.5
        The share of the L1 part, from 0 (ridge) to 1.
    """

    alpha: float
    l1_ratio: float = 0.5


@dataclass(frozen=True, eq=False)
class Box(Penalty):
    """The constraint ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array-like of shape (n_columns,)
        The bounds, which may be infinite.
    """

    lower: Any = -np.inf
    upper: Any = np.inf


@dataclass(frozen=True, eq=False)
class GroupL2(Penalty):
    """``Σ alpha ‖xᵢ‖`` over the blocks of the problem.

    Parameters
    ----------
    alpha : float or array-like of shape (n_blocks,)
        Non-negative strengths. An infinite one holds its part of x at zero.
    """

    alpha: Any


@dataclass(frozen=True, eq=False)
class Custom(Penalty):
    """Your own convex, separable penalty, in Python.

    It is called once an iteration, on one thread and under the GIL, so it is much slower
    than the built-in ones unless τ is large. Its conjugate is unknown, so a run is
    certified only if A has up to 4000 columns, none of which depends on the others.
    Otherwise it stops at a stationary point, and its gap is infinite.

    Parameters
    ----------
    prox : callable
        ``prox(z, step, columns)`` returns the x that minimises ``Ψ(x) + Σ (x - z)² / (2 step)``.
        All are arrays over the coordinates of some whole blocks, block by block; `columns`
        are their columns of A.
    value : callable
        ``value(x, columns)`` returns Ψ on those coordinates, as its terms or their sum.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdm_learn import losses, penalties, solve
    >>> ridge = penalties.Custom(lambda z, step, _: z / (1 + step), lambda x, _: x**2 / 2)
    >>> solve(np.eye(2), losses.Squared([2, 4]), ridge).x.round(3).tolist()
    [1.0, 2.0]
    """

    prox: Callable[..., Any]
    value: Callable[..., Any]
