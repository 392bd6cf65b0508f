"""A problem as an estimator states it."""

from __future__ import annotations

from typing import Literal, NamedTuple

from .._data.features import Features
from .._solution import Solution
from .losses.base import RowLoss
from .penalties.base import BlockPenalty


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
