"""The steps that the solver takes when the user names none."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._models.iterate import Iterate
from .._typing import Floats, Indices
from .guarded_steps import GuardedSteps


class TunedSteps(GuardedSteps):
    """v = L on shuffled sets, with a constant feature's coupling solved within each set."""

    chained = has_fixed_v = True

    def focus(self, iterate: Iterate, blocks: Indices) -> None:
        self.rates: Floats | None = None
        super().focus(iterate, blocks)

    def favour(self, conditions: Floats) -> None:
        """Until the next `focus`, visit the blocks in proportion to their condition numbers.
        The passes needed then go with the mean of those, and not with the largest."""
        if self.rates is None:
            self.phases = self.random.uniform(len(conditions))
        self.rates = np.minimum(conditions, prices.MOST_VISITS * conditions.mean())
        self.rates /= self.rates.mean()

    def draw(self, updates: int) -> tuple[Indices, Indices]:
        if self.rates is None:
            return super().draw(updates)
        return self.random.at_rates(self.blocks, self.rates, self.phases, self.tau, updates)

    def set_v(self) -> None:
        if self.iterate.blocks.starts is None:
            self.current_v, self.guarded = self.iterate.own_v, self.tau > 1
        else:
            super().set_v()
