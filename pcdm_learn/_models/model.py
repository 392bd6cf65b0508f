"""A problem as an estimator states it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

from .._data.features import Features
from .._solution import Solution
from .._typing import Floats
from .losses.base import RowLoss
from .penalties.base import BlockPenalty
from .selection import Selection


class Model(NamedTuple):
    """Minimise ``unit · (loss(Xw + b) + penalty(w))``.

    `blocks` is set where the caller's interface says what the blocks are. An `anchored` start
    is the caller's point of reference: it is never dropped, nor replaced by w = 0.
    """

    features: Features
    loss: RowLoss
    penalty: BlockPenalty
    unit: float = 1.0
    start: Solution | None = None
    blocks: Literal["features", "samples"] | None = None
    anchored: bool = False
    siblings: int = 1  # models of the fit, this one too, that differ only in their targets
    selection: Selection = Selection()


class Family(NamedTuple):
    """Least-squares models on the same features, at multiples of one penalty.

    `targets` and any `starts` have a row a member. One row for many is a path, on which each
    member starts from the one before. Under a penalty of several tasks, all rows are one target.
    """

    features: Features
    targets: Floats
    penalty: BlockPenalty
    strengths: Floats
    unit: float = 1.0
    starts: Floats | None = None


class Models(NamedTuple):
    """The models of one fit, each made on demand, and the same as a family if they are one."""

    at: Callable[[int], Model]
    size: int
    family: Family | None = None
