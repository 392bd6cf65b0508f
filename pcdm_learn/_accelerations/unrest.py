"""Which coordinates keep moving when the others have settled."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._typing import Floats, Indices


class Unrest:
    """Each one's share of the movement. Those that are solved for come to rest, so their past
    counts too."""

    def __init__(self, size: int) -> None:
        self.shares = np.zeros(size)

    def most(self, among: Indices, movements: Floats, count: int, share: float) -> Indices:
        """After these `movements`, the `count` that lead; or none, if they hold less than `share`
        of all."""
        self.shares *= prices.UNREST_KEPT
        self.shares[among] += movements / (movements.sum() + 1e-300)
        shares = self.shares[among]
        most = np.argpartition(shares, -count)[-count:] if len(among) > count else among[:0]
        return np.sort(among[most]) if shares[most].sum() > share * shares.sum() else among[:0]
