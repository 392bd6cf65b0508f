"""Lowers F on a working set: PCDM passes, and between them whatever pays."""

from __future__ import annotations

import math
import os

import numpy as np

from .._typing import Floats, Indices
from .engine import Engine
from .face import Face
from .group_face import GroupFace
from .iterate import GramIterate, Iterate
from .momentum import Momentum
from .row_space import RowSpace

P = lambda k, d: float(os.environ.get(k, d))
TRACE = P("TRACE", 0)
UPDATE_COST = 50


def gram_pays(iterate: Iterate, passes: float, spent: float = 0.0) -> bool:
    """Whether the whole Gram matrix is smaller than the data, and cheaper than `passes`."""
    design = iterate.design
    if not iterate.quadratic or isinstance(iterate, GramIterate) or not design.whole:
        return False
    if design.n_columns**2 > design.columns.starts[-1] / 2:
        return False
    return design.gram_cost(design.all) < spent + passes * design.pass_cost(design.all)


def within_margin(scores: Floats, distance: float, margin: float) -> np.ndarray:
    """The blocks that move, or that a few typical moves of the others could set moving."""
    return scores >= -margin * distance / math.sqrt(1 + np.count_nonzero(scores > 0))


class Descent:
    """Exact solves are rented, not bought: one is tried once the passes since the last have
    cost as much. That never more than doubles the time, and saves the ill-conditioned cases.

    Distances are roots of Σ v h² over a pass, which is about how far the blocks are from
    their own optima.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.free = engine, engine.options.unconstrained
        self.spent = self.credit = 0.0
        self.slow = False
        self.momentum, self.row_space = Momentum(), RowSpace()

    def run(self, iterate: Iterate, blocks: Indices, goal: float, budget: int) -> None:
        """Step on `blocks` until the distance is `goal`, or for `budget` updates."""
        engine, design = self.engine, iterate.design
        BATCH_WORK = P("BW", 100_000)
        end, previous = engine.updates + budget, math.inf
        engine.focus(iterate, blocks)
        self.momentum.rebase()
        # The working set may be wrong, so the whole problem gets a look now and then.
        most_spent = self.spent + 50 * max(design.columns.starts[-1], BATCH_WORK)
        while engine.updates < end and self.spent < most_spent:
            if self.free and gram_pays(iterate, P("GRAM", 20), self.spent):
                twin = GramIterate.of(iterate)
                self.run(twin, iterate.blocks.all, goal * 1e-3, end - engine.updates)
                iterate.restart_at(twin.x)
                return
            cost = 2 * engine.pass_cost + UPDATE_COST * len(engine.blocks)
            passes = max(1, min(int(BATCH_WORK / cost), 20))
            movement = engine.sweep(min(passes * len(engine.blocks), end - engine.updates))
            self.spent += passes * cost
            self.credit += passes * cost
            if not math.isfinite(movement):
                if engine.options.eso != "adaptive":
                    return
                self.momentum.rebase()
                continue
            distance = math.sqrt(movement / passes)
            if TRACE > 1: print(f"   n {len(engine.blocks)} x{passes} cost {engine.pass_cost:.0f} tau {engine.tau} dist {distance:.2e} goal {goal:.2e} {self.momentum.count}")
            rate = min(1.0, distance / previous) if 0 < previous < math.inf else 1.0
            # A pass measures its own middle, and has gone half a pass further.
            if distance * math.sqrt(rate) <= goal:
                return
            self.slow, previous = self.slow or distance > P("MSTART", .6) * previous, distance
            kept = self._shrink(iterate, distance)
            if self.free:
                self._leap(iterate, kept)
            if kept is not engine.blocks:
                engine.focus(iterate, kept)

    def _shrink(self, iterate: Iterate, distance: float) -> Indices:
        """Leave out the blocks that rest firmly, if they are enough to be worth a new ESO."""
        engine, blocks = self.engine, self.engine.blocks
        if not iterate.penalty.has_kinks:
            return blocks
        scores = iterate.scores(blocks, iterate.penalty.pressures(blocks, iterate.x, iterate.seen))
        kept = blocks[within_margin(scores, distance, P("SK", 2) if engine.pass_cost > P("CHEAP", 10000) else P("SKC", 10))]
        most = (0.95 if self.free and engine.pass_cost > P("CHEAP", 10000) else 0.5) * len(blocks)
        return kept if engine.smallest_pool <= len(kept) < most else blocks

    def _leap(self, iterate: Iterate, kept: Indices) -> None:
        engine = self.engine
        if RowSpace.applies_to(iterate, len(kept)):
            price = RowSpace.cost(iterate, engine.pass_cost * len(kept) / len(engine.blocks), len(kept)) / P("RS", 5)
            if self.slow and P("RS0", 4) * price <= self.credit:
                self.credit -= price * self.row_space.step(iterate, kept)
                self.momentum.forget()
                return
        elif iterate.quadratic and Face.least_cost(len(kept) // 3) <= P("FACE", 2) * self.credit:
            face = (Face if iterate.penalty.strengths is None else GroupFace)(iterate, kept)
            cost = face.cost()
            if cost <= P("FACE", 2) * self.credit:
                self.credit = min(0.0, self.credit - cost - face.solve(self.credit))
                if TRACE > 1: print("   face", cost, self.credit)
                self.momentum.forget()
                return
        if self.slow and P("MOM", 1):
            self.momentum.push(iterate, engine.blocks, kept)
