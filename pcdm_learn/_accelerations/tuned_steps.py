"""The steps that the solver takes when the user names none."""

from __future__ import annotations

from .guarded_steps import GuardedSteps


class TunedSteps(GuardedSteps):
    """v = L on shuffled sets, with a constant feature's coupling solved within each set."""

    chained = has_fixed_v = True

    def set_v(self) -> None:
        if self.iterate.blocks.starts is None:
            self.current_v, self.guarded = self.iterate.own_v, self.tau > 1
        else:
            super().set_v()
