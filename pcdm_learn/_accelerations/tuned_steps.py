"""The steps that the solver takes when the user names none."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.common_part import common_part
from .._models.iterate import Iterate
from .._typing import Floats, Indices
from .guarded_steps import GuardedSteps


class TunedSteps(GuardedSteps):
    """v = L on shuffled sets. What a dual's samples have in common is solved for within each set."""

    has_fixed_v = True

    def focus(self, iterate: Iterate, blocks: Indices) -> None:
        self.rates: Floats | None = None
        shared = iterate.dual and iterate.x.shape[1] == 1
        self.common = common_part(iterate.design) if shared else None
        super().focus(iterate, blocks)

    def _choose_tau(self, lanes: int) -> int:
        """Samples that move together can trade weight without moving along what they share."""
        tau = super()._choose_tau(lanes)
        if self.common and self.common.share > self.least_share():
            most = min(self.most_tau, len(self.blocks) // prices.LEAST_SETS)
            tau = max(tau, min(prices.COUPLED_SET, most))
        return tau

    def least_share(self) -> float:
        """That pays for sets on one thread. Short columns go faster alone, and so do dense ones,
        which then stay in the cache."""
        long = self.pass_cost > prices.LONG_SAMPLE * len(self.blocks)
        return prices.COMMON_SHARES[long and not self.iterate.design.dense]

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
            self.current_v, self.overlaps, self.guarded = self.iterate.own_v, None, self.tau > 1
            if self.common and self.tau > 1:
                self.overlaps, self.current_v = self.common.split
        else:
            super().set_v()
