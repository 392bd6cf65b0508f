"""The steps that the solver takes when the user names none."""

from __future__ import annotations

from dataclasses import dataclass

from .. import _prices as prices
from .._core.sets import Random
from .._typing import Indices
from ..sampling import Sampling, Shuffled
from .guarded_steps import GuardedSteps


@dataclass(frozen=True)
class Windowed(Shuffled):
    """A shuffle that keeps neighbours close in time, so that their memory pages are found once."""

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        windows = len(blocks) / prices.WINDOW_BLOCKS
        run = 16 if windows >= 4 else 4 if windows >= 1 else 1
        # Runs are dealt out in turns: neighbours in a row would act like a slow, cyclic order.
        return random.shuffles(blocks, self.largest_size(len(blocks)), updates, run, 16)


class TunedSteps(GuardedSteps):
    """v = L on nearly shuffled sets, with a constant feature's coupling solved within each set."""

    chained = has_fixed_v = True

    def sampling_for(self, tau: int) -> Sampling:
        return Windowed(tau)

    def set_v(self) -> None:
        if self.iterate.blocks.starts is None:
            self.current_v, self.guarded = self.iterate.own_v, self.tau > 1
        else:
            super().set_v()
