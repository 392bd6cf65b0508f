"""The smooth terms f(Ax) that :func:`~pcdm_learn.solve` takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

__all__ = ["Logistic", "Loss", "Squared", "SquaredHinge"]


class Loss:
    """The base of the losses below; not for subclassing.

    Attributes
    ----------
    curvature : float
        A bound on the second derivative. It multiplies every ESO of ``½‖Ax - b‖²``.
    """

    curvature: ClassVar[float] = 1.0


@dataclass(frozen=True, eq=False)
class Squared(Loss):
    """``½‖Ax - b‖²``.

    Parameters
    ----------
    b : array-like of shape (n_rows,)
        The right-hand side.
    """

    b: Any


@dataclass(frozen=True, eq=False)
class Logistic(Loss):
    """``Σ log(1 + exp(-y (Ax + offset)))``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Labels, -1 or 1.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax.
    """

    curvature: ClassVar[float] = 0.25
    y: Any
    offset: Any = 0.0


@dataclass(frozen=True, eq=False)
class SquaredHinge(Loss):
    """``½ Σ max(0, 1 - y (Ax + offset))²``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Labels, -1 or 1.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax.
    """

    y: Any
    offset: Any = 0.0
