"""Lowers F on a working set: PCDM passes, and between them whichever shortcut pays."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _prices as prices
from .._core.passes import least_score
from .._models.iterate import Iterate
from .._paper.steps import Steps
from .._typing import Floats, Indices, Mask
from .shortcuts.base import Shortcut, Task


def within_margin(scores: Floats, distance: float, margin: float) -> Mask:
    """The blocks that move, or that a few typical moves of the others could set moving."""
    return scores >= least_score(distance, int(np.count_nonzero(scores > 0)), margin)


class Descent:
    """The `allowance` for a shortcut is the work of the passes since the last was paid for.
    That at worst about doubles the time, and saves the ill-conditioned cases.

    A *distance* is the root of a pass's movement: about how far the blocks are from their optima.
    """

    def __init__(
        self, steps: Steps, shortcuts: Sequence[type[Shortcut]], batch_work: float | None = None
    ) -> None:
        """`batch_work` is that of the passes between two decisions."""
        self.steps, self.batch_work = steps, prices.BATCH_WORK if batch_work is None else batch_work
        self.finishers = [kind() for kind in shortcuts if kind.finishes]
        self.long_steps = [kind() for kind in shortcuts if not kind.finishes]
        self.expected_passes: float | None = None  # if the caller knows
        self.spent = self.paid = self.allowance = 0.0
        self.slow = False
        # Finding a price can cost a tenth of a pass, so a refusal stands until this allowance.
        self.ask_at: dict[Shortcut, float] = {}

    @property
    def work(self) -> float:
        """Of its passes and its shortcuts."""
        return self.spent + self.paid

    def start_afresh(self) -> None:
        """The function has changed, so what was learnt of its pace no longer holds."""
        self.slow = False
        self._interrupt(afresh=True)

    def pay(self, cost: float) -> None:
        self.paid, self.allowance = self.paid + cost, min(0.0, self.allowance - cost)
        self.ask_at.clear()

    def note_passes(self, work: float) -> None:
        """That a shortcut took, with this `work` of reading their columns once."""
        self.spent, self.allowance = self.spent + 2 * work, self.allowance + 2 * work
        self._interrupt(afresh=True)

    def run(
        self, iterate: Iterate, blocks: Indices, goal: float, budget: int, start: float = 0.0
    ) -> None:
        """Step on `blocks` until the distance is `goal`, or for `budget` updates. A named v may
        be far above L, so its movements are scaled to agree with the distance at the `start`."""
        steps, previous, scale = self.steps, math.inf, 1.0
        end, shrink_below, shrink_after = steps.updates + budget, math.inf, 0.0
        steps.focus(iterate, blocks)
        self._interrupt(afresh=False)
        self.ask_at.clear()
        # The working set may be wrong, so the whole problem gets a look now and then.
        whole_pass = max(iterate.design.columns.starts[-1] * iterate.x.shape[1], prices.BATCH_WORK)
        most_spent = self.spent + prices.PASSES_A_CHECK * whole_pass
        while steps.updates < end and self.spent < most_spent:
            task = Task(self, iterate, steps.blocks, goal, end - steps.updates)
            if self._try(self.finishers, task):
                return
            distance, passes = self._batch(goal / scale, end)
            if not math.isfinite(distance):
                if steps.options.eso != "adaptive":
                    return
                self._interrupt(afresh=False)  # the steps were undone
                continue
            if previous == math.inf and distance and not steps.has_fixed_v:
                scale = max(1.0, start / distance)
            distance *= scale
            rate = min(1.0, distance / previous) ** (1 / passes) if previous < math.inf else None
            # A pass measures its own middle, and has gone half a pass further.
            if distance * math.sqrt(rate or 1.0) <= goal:
                return
            self.slow = self.slow or (rate or 0) > prices.SLOW_RATE
            previous, kept = distance, steps.blocks
            if distance < shrink_below or self.spent > shrink_after:
                kept = self._shrink(iterate, distance)
                shrink_below = prices.SHRINK_PROGRESS * distance
                shrink_after = prices.SHRINK_DELAY * self.spent
            task = Task(self, iterate, kept, goal, end - steps.updates)
            if taken := self._try(self.long_steps, task):
                self._interrupt(afresh=True, but=taken)
            if kept is not steps.blocks:
                steps.focus(iterate, kept)

    def _try(self, shortcuts: list[Shortcut], task: Task) -> Shortcut | None:
        for shortcut in shortcuts:
            if self.allowance < self.ask_at.get(shortcut, -math.inf) or not shortcut.applies(task):
                continue
            if not (cost := shortcut.cost(task)) <= self.allowance:
                self.ask_at[shortcut] = min(cost, prices.ASK_AGAIN * self.allowance)
                continue
            if shortcut.advance(task) is False:
                self.ask_at[shortcut] = math.inf
            elif not shortcut.ends_pass:
                return shortcut
        return None

    def _interrupt(self, afresh: bool, but: Shortcut | None = None) -> None:
        for shortcut in self.long_steps:
            if shortcut is not but:
                shortcut.interrupt(afresh)

    def _batch(self, goal: float, end: int) -> tuple[float, int]:
        steps, size = self.steps, len(self.steps.blocks)
        cost, start = 2 * steps.pass_cost + prices.UPDATE * size, steps.updates
        passes = max(1, min(int(self.batch_work / cost), prices.BATCH_PASSES))
        movement = steps.sweep(min(passes * size, end - start), goal**2)
        passes = math.ceil((steps.updates - start) / size)
        self.spent += passes * cost
        self.allowance += passes * cost + prices.BATCH_OVERHEAD
        return math.sqrt(movement), passes

    def _shrink(self, iterate: Iterate, distance: float) -> Indices:
        """Leave out the blocks that rest firmly, if they are enough to be worth it."""
        steps, blocks, penalty = self.steps, self.steps.blocks, iterate.penalty
        if not penalty.has_kinks:
            return blocks
        small = steps.pass_cost < prices.SMALL_PASS
        scores = iterate.scores(blocks, penalty.violations(blocks, iterate.x, iterate.seen))
        margin = prices.SMALL_MARGIN if small else 0 if iterate.sparse else prices.BOUND_MARGIN
        kept = blocks[within_margin(scores, distance, margin)]
        share = prices.SHRINK_TO if steps.has_fixed_v and not small else prices.COSTLY_SHRINK_TO
        return kept if steps.fewest_blocks <= len(kept) < share * len(blocks) else blocks
