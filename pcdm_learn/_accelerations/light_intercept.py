"""Named steps on the dual of an SVM, under a model in which its intercept weighs less.

The intercept's constant feature is in every sample, so it alone adds τ times its square to v.
Yet it only holds the sum of the dual variables in place. The steps therefore see a share of its
curvature, as in the method of multipliers, and one exact step then restores that sum.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._data.design import Design
from .._models.iterate import Iterate, QuadraticIterate
from .._typing import Floats, Indices
from .working_sets import SetSolver


def _lightened(iterate: Iterate, share: float) -> Iterate:
    """It has the same gradient at x."""
    given = iterate.design
    norms = given.norms - (1 - share) * given.factors[:, 0] ** 2
    design = Design(given.columns, norms, None, given.factors, share * given.mix)
    model = QuadraticIterate(design, iterate.penalty, iterate.x.copy(), iterate.vectors)
    model.sums[:] = model.base_sums[:] = iterate.sums / share
    model.dual = True
    return model


def _update_multiplier(model: Iterate) -> None:
    """Centre the model on the intercept that it has reached."""
    step = model.x.T @ model.design.factors - model.design.mix * model.sums
    model.sums += step
    model.base_sums += step


class LightInterceptSolver(SetSolver):
    """Once a model has failed to lower F, the steps are on F itself."""

    @cached_property
    def pays(self) -> bool:
        """Whether most of what τ adds to v is the intercept's."""
        steps, design = self.steps, self.problem.design
        given = steps.options.monotone or steps.options.v is not None
        if given or not (design.has_constant_row and steps.safe):
            return False
        own = design.factors[0, 0] ** 2 / design.norms.mean()
        return bool(own > prices.HEAVY_INTERCEPT * steps.sizes.growth(design.all))

    @cached_property
    def overlap(self) -> float:
        """The squared mean of the samples that restore the sum; at first, of all."""
        count = self.problem.n_blocks
        return self.squared_mean(self.problem.blocks.all, np.full(count, 1 / count))

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        iterate, end = self.problem.iterate, self.steps.updates + budget
        if (share := self.share()) <= prices.LIGHT_INTERCEPT:
            model, start = _lightened(iterate, share), iterate.x[blocks]
            before, goal, left = iterate.value(blocks), reduction * distance, distance
            if (near := prices.MULTIPLIER_LEAD * goal) < distance:
                self.descent.run(model, blocks, near, budget, distance)
                _update_multiplier(model)
                left = near
            self.descent.run(model, blocks, goal, end - self.steps.updates, left)
            iterate.move_to(blocks, model.x[blocks])
            iterate.moves += 1
            self.restore_sum(blocks)
            if iterate.value(blocks) <= before:
                return
            self.pays = False
            iterate.move_to(blocks, start)
        super().improve(blocks, distance, reduction, end - self.steps.updates)

    def share(self) -> float:
        """A lighter intercept would stray so far that restoring it would undo the steps."""
        if self.steps.tau * prices.LIGHT_INTERCEPT < 1 or not self.pays:
            return 1.0
        least = prices.INTERCEPT_OVERLAP * self.overlap / self.problem.design.factors[0, 0] ** 2
        return max(1 / self.steps.tau, least)

    def squared_mean(self, samples: Indices, shares: Floats) -> float:
        (mean,), _ = self.problem.design.image(samples, shares[:, None], weighted=False)
        return float(mean @ mean)

    def restore_sum(self, blocks: Indices) -> None:
        """Each sample takes a share by its room, up to the nearest kink."""
        iterate, design = self.problem.iterate, self.problem.design
        x, (lower, upper) = iterate.x[blocks, 0], iterate.penalty.smooth_piece(blocks, iterate.x)
        room = np.minimum(np.minimum(x - lower, upper - x), np.abs(x))
        free, x, room = blocks[room > 0], x[room > 0], room[room > 0]
        if not len(free):
            return
        l1, l2, linear = iterate.penalty.terms(free)[:3]
        shares = room / room.sum()
        slope = shares @ (iterate.gradient(free)[:, 0] + l1 * np.sign(x) + l2 * x + linear)
        self.overlap = self.squared_mean(free, shares)
        bend = self.overlap + design.factors[0, 0] ** 2 + l2 @ shares**2
        iterate.move_to(free, (x - np.clip(shares * slope / bend, -room, room))[:, None])
