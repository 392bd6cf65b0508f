"""Lowers F on a working set: PCDM passes, and between them whatever pays."""

from __future__ import annotations

import math

import numpy as np

from .._typing import Floats, Indices, Mask
from .engine import Engine
from .face import Face
from .gram_steps import gram_columns, gram_twin
from .group_face import GroupFace
from .iterate import Iterate, QuadraticIterate
from .momentum import Momentum
from .row_space import RowSpace

# Costs are in sparse entries visited; see `Design.pass_cost`.
UPDATE_COST = 50
PYTHON_COST = 100_000  # of the decisions between two batches of passes
BATCH_COST = 250_000
SMALL_PASS = 10_000
SLOW_RATE = 0.6  # of the distance, from one pass to the next
GROUP_STEPS = 5  # that a group face takes, since each ends where the first block drops out
PATIENT_EPOCHS = 30  # past these, one step's price will do: epochs are limited, however cheap
GRAM_PASSES = 25  # what a Gram matrix may cost when many passes are to come


def within_margin(scores: Floats, distance: float, margin: float) -> Mask:
    """The blocks that move, or that a few typical moves of the others could set moving."""
    return scores >= -margin * distance / math.sqrt(1 + np.count_nonzero(scores > 0))


class Descent:
    """Exact solves are rented, not bought: one is tried once the passes since the last have
    cost as much. That at worst about doubles the time, and saves the ill-conditioned cases.

    Distances are roots of Σ v h² over a pass, which is about how far the blocks are from
    their own optima. Where the user specified the steps, only the shrinking remains.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.automatic = engine, engine.options.automatic
        self.gram_passes: float | None = None  # what a Gram matrix may cost, if the caller knows
        self.spent = self.credit = 0.0
        self.momentum, self.row_space = Momentum(), RowSpace()
        self.start_afresh()

    def start_afresh(self) -> None:
        """The function has changed, so what was learnt of its pace no longer holds."""
        self.slow = False
        self.momentum.forget()

    def run(self, iterate: Iterate, blocks: Indices, goal: float, budget: int) -> None:
        """Step on `blocks` until the distance is `goal`, or for `budget` updates."""
        engine, previous = self.engine, math.inf
        end, shrunk_at, shrunk_after = engine.updates + budget, math.inf, 0.0
        engine.focus(iterate, blocks)
        self.momentum.rebase()
        # The working set may be wrong, so the whole problem gets a look now and then.
        most_spent = self.spent + 50 * max(iterate.design.columns.starts[-1], BATCH_COST)
        while engine.updates < end and self.spent < most_spent:
            if self.automatic and self._run_on_twin(iterate, goal, end - engine.updates):
                return
            distance, passes = self._batch(goal, end)
            if not math.isfinite(distance):
                if engine.options.eso != "adaptive":
                    return
                self.momentum.rebase()  # the steps were undone
                continue
            rate = min(1.0, distance / previous) ** (1 / passes) if previous < math.inf else None
            # A pass measures its own middle, and has gone half a pass further.
            if distance * math.sqrt(rate or 1.0) <= goal:
                return
            self.slow = self.slow or (rate or 0) > SLOW_RATE
            previous, kept = distance, engine.blocks
            if distance < 0.8 * shrunk_at or self.spent > 1.3 * shrunk_after:
                kept = self._shrink(iterate, distance)
                shrunk_at, shrunk_after = distance, self.spent
            if self.automatic and not self._leap(iterate, kept) and self.slow:
                self.momentum.push(iterate, engine.blocks, kept)
            if kept is not engine.blocks:
                engine.focus(iterate, kept)

    def _batch(self, goal: float, end: int) -> tuple[float, int]:
        engine, size = self.engine, len(self.engine.blocks)
        cost, start = 2 * engine.pass_cost + UPDATE_COST * size, engine.updates
        passes = max(1, min(int(BATCH_COST / cost), 30))
        movement = engine.sweep(min(passes * size, end - start), goal**2)
        passes = math.ceil((engine.updates - start) / size)
        self.spent += passes * cost
        self.credit += passes * cost + PYTHON_COST
        return math.sqrt(movement), passes

    def _run_on_twin(self, iterate: Iterate, goal: float, budget: int) -> bool:
        """Finish on a cheaper form of the working set, if there is one."""
        blocks, pass_cost, design = self.engine.blocks, self.engine.pass_cost, iterate.design
        if pass_cost < 2 * SMALL_PASS or not isinstance(iterate, QuadraticIterate):
            return False
        passes = GRAM_PASSES if self.slow else self.gram_passes
        if passes is None:
            passes = GRAM_PASSES * (1 if 2 * len(blocks) > design.n_columns else 0.25)
        columns = gram_columns(iterate, blocks, self.credit + passes * pass_cost)
        if columns is not None:
            twin = gram_twin(iterate, columns)
            # Accuracy is cheap here, and a check of the whole problem is not.
            self.run(twin, twin.blocks.all, goal * (1e-3 if columns is design.all else 0.3), budget)
            iterate.move_to(columns, twin.x)
            return True
        if self.slow and iterate.dual and design.n_columns > max(2000, 4 * len(blocks)):
            compact = iterate.compact(blocks)
            self.run(compact, compact.blocks.all, goal, budget)
            iterate.adopt(compact, blocks)
            return True
        return False

    def _shrink(self, iterate: Iterate, distance: float) -> Indices:
        """Leave out the blocks that rest firmly, if they are enough to be worth a new ESO."""
        engine, blocks, penalty = self.engine, self.engine.blocks, iterate.penalty
        if not penalty.has_kinks:
            return blocks
        small = engine.pass_cost < SMALL_PASS
        scores = iterate.scores(blocks, penalty.pressures(blocks, iterate.x, iterate.seen))
        kept = blocks[within_margin(scores, distance, 10 if small else 0 if penalty.sparse else 2)]
        most = (0.95 if self.automatic and not small else 0.5) * len(blocks)
        return kept if engine.smallest_pool <= len(kept) < most else blocks

    def _leap(self, iterate: Iterate, blocks: Indices) -> bool:
        """Take one long step by linear algebra, if the passes have earned it."""
        if RowSpace.applies_to(iterate, len(blocks)):
            affordable = self.row_space.tried or RowSpace.price(iterate, blocks) <= self.spent
            if not (self.slow and affordable):
                return False
            self.row_space.step(iterate, blocks)
        else:
            if not iterate.quadratic or Face.least_cost(len(blocks) // 3) > self.credit:
                return False
            grouped = iterate.penalty.strengths is not None
            face = (GroupFace if grouped else Face)(iterate, blocks)
            early = self.engine.updates < PATIENT_EPOCHS * self.engine.n_blocks
            cost = face.cost() * (GROUP_STEPS if grouped and early else 1)
            if cost > 1.2 * self.credit:
                return False
            self.credit = min(0.0, self.credit - cost - face.solve(self.credit))
        self.momentum.forget()
        return True
