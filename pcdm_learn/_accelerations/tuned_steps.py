"""The steps that the solver takes when the user names none."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.common_part import common_parts, leading_direction
from .._models.iterate import Iterate
from .._typing import Floats, Indices
from .guarded_steps import GuardedSteps


class TunedSteps(GuardedSteps):
    """v = L on shuffled sets. Where the columns have much in common, that part leaves v, and is
    solved for within each set: its blocks can then trade weight in long steps."""

    has_fixed_v = True
    phases: Floats | None = None

    def focus(self, iterate: Iterate, blocks: Indices) -> None:
        self.rates: Floats | None = None
        super().focus(iterate, blocks)

    def common_share(self) -> float:
        """0 where the steps could not use it, or it is not worth finding."""
        iterate, design = self.iterate, self.iterate.design
        single = iterate.quadratic and iterate.blocks.starts is None and iterate.x.shape[1] == 1
        large = self.pass_cost > prices.COMMON_WORK and len(self.blocks) > prices.COMMON_BLOCKS
        known = design.all_measured and not design.is_gram
        return leading_direction(design).share if single and large and known else 0.0

    def coupling_pays_alone(self) -> bool:
        """Even on one thread."""
        length = None if self.iterate.design.dense else self.pass_cost / len(self.blocks)
        return self.common_share() > prices.least_common_share(length)

    @property
    def coupled(self) -> bool:
        if self.tau == 1:
            return False
        return self.common_share() * self.tau > prices.OVERSHOOT or self.coupling_pays_alone()

    def _choose_tau(self, lanes: int) -> int:
        least = min(prices.COUPLED_SET, self.most_tau, len(self.blocks) // prices.LEAST_SETS)
        return max(super()._choose_tau(lanes), least if self.coupling_pays_alone() else 1)

    def favour(self, conditions: Floats) -> None:
        """Until the next `focus`, visit the blocks in proportion to their condition numbers.
        The passes needed then go with the mean of those, and not with the largest."""
        if self.phases is None:  # they outlast a focus, so that rare visits stay evenly spaced
            self.phases = self.random.uniform(len(conditions))
        self.rates = np.minimum(conditions, prices.MOST_VISITS * conditions.mean())
        self.rates /= self.rates.mean()

    def draw(self, updates: int) -> tuple[Indices, Indices]:
        if self.rates is None or self.phases is None:
            return super().draw(updates)
        return self.random.at_rates(self.blocks, self.rates, self.phases, self.tau, updates)

    def set_v(self) -> None:
        self.overlaps, self.guarded = None, self.tau > 1
        if self.coupled:
            self.overlaps, self.current_v = common_parts(self.iterate.design)
        elif self.iterate.blocks.starts is None:
            self.current_v = self.iterate.own_v
        else:
            super().set_v()
