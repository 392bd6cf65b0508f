"""Steps on the blocks that matter, between gap checks of the whole problem."""

from __future__ import annotations

import math
import os

import numpy as np

from .._typing import Floats, Indices
from .engine import Engine
from .face import Face
from .iterate import GramIterate, Iterate
from .method import EngineMethod
from .momentum import Momentum
from .problem import Certificate, Problem

P = lambda k, d: float(os.environ.get(k, d))
TRACE = P("TRACE", 0)
BATCH_WORK = P("BW", 150_000)  # steps between two decisions in Python, which cost a third of this
AIM = P("AIM", 0.7)
SHRINK = P("SH", 1.0)
MOM = P("MOM", 1)
RED = P("RED", 0.1)
GROW = P("GROW", 1)
FIRST = P("FIRST", 0.5)
MSTART = P("MSTART", 0.6)
FACE = P("FACE", 1)


class WorkingSets(EngineMethod):
    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.inverse_reach = 1 / np.maximum(problem.reach, 1e-75)
        self.credit = 0.0  # work spent on steps and not yet matched by an exact solve
        self.spent = 0.0

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        blocks, distance, outside = self.choose()
        wanted = (AIM * target / certificate.gap) ** (1 / certificate.order) if certificate.gap else 0
        reduction = max(wanted, RED)
        if wanted > 0.3 * RED or not self.problem.iterate.penalty.has_kinks:
            reduction = wanted
        if TRACE: print(f"round gap {certificate.gap/certificate.objective:.2e} suspects {len(self.problem.suspects)} ws {len(blocks)} dist {distance:.2e} out {outside:.2e} red {reduction:.2e}")
        self.improve(self.problem.iterate, blocks, distance * reduction, budget)

    def choose(self):
        problem = self.problem
        suspects, penalty = problem.suspects, problem.iterate.penalty
        scores = problem.pressures * self.inverse_reach[suspects]
        excess = np.maximum(scores, 0)
        distance = math.sqrt(excess @ excess)
        chosen = scores >= -P("MARGIN", 0.0) * excess.max(initial=0)
        outside = 0.0
        if penalty.sparse:
            support = penalty.nonzero(suspects, problem.iterate.x)
            n_support = np.count_nonzero(support)
            size = n_support + max(10, int(GROW * n_support), int(FIRST * problem.design.n_rows))
            if np.count_nonzero(chosen) > size:
                ranks = np.where(support, np.inf, scores)
                chosen = ranks >= np.partition(ranks, -size)[-size]
                outside = math.sqrt(excess[~chosen] @ excess[~chosen])
        blocks = suspects[chosen]
        missing = self.engine.smallest_pool - len(blocks)
        if missing > 0:
            ranks = np.full(problem.n_blocks, -np.inf)
            ranks[suspects] = np.where(chosen, np.inf, scores)
            blocks = np.sort(np.argsort(-ranks, kind="stable")[: self.engine.smallest_pool])
        return blocks, distance, outside

    def improve(self, iterate: Iterate, blocks: Indices, goal: float, budget: int) -> None:
        engine, design = self.engine, iterate.design
        free = engine.options.unconstrained
        if free and design.n_columns**2 <= design.columns.starts[-1] and (
            design.knows("gram") or design.gram_cost(design.all) < self.spent + 12 * design.pass_cost(design.all)
        ):
            twin = GramIterate(iterate, iterate.gradient(design.all))
            self.descend(twin, iterate.blocks.all, goal * 1e-3, budget)
            iterate.restart_at(twin.x)
        else:
            self.descend(iterate, blocks, goal, budget)

    def descend(self, iterate: Iterate, blocks: Indices, goal: float, budget: int) -> None:
        engine, penalty = self.engine, iterate.penalty
        free = engine.options.unconstrained
        end = engine.updates + budget
        engine.focus(iterate, blocks)
        work, most_work = 0.0, max(50 * iterate.design.pass_cost(iterate.design.all), 20 * BATCH_WORK)
        momentum, previous, pushing = Momentum(iterate), math.inf, False
        while True:
            passes = max(1, min(int(BATCH_WORK / (engine.pass_cost + 30 * len(blocks))), 30))
            movement = engine.sweep(min(passes * len(blocks), end - engine.updates))
            distance = math.sqrt(movement / passes)
            cost = passes * (2 * engine.pass_cost + 30 * len(blocks))
            work += cost
            self.spent += cost
            self.credit += cost
            if TRACE > 1: print(f"   n {len(blocks)} x{passes} cost {engine.pass_cost:.0f} tau {engine.tau} dist {distance:.2e} goal {goal:.2e} {momentum.count}")
            rate = min(1, distance / previous) if previous < math.inf and previous > 0 else 1
            if distance * rate**0.5 <= goal or engine.updates >= end or work > most_work:
                return
            if not math.isfinite(movement):
                if not self.safe:
                    return
                momentum.reset()
                continue
            pushing = pushing or MSTART * previous < distance
            previous = distance
            if penalty.has_kinks:
                scores = penalty.pressures(blocks, iterate.x, iterate.seen) * self.inverse_reach[blocks]
                kept = blocks[scores >= -SHRINK * P("SK", 3) * distance / math.sqrt(len(blocks))]
                if engine.smallest_pool <= len(kept) < (0.97 if free else 0.5) * len(blocks):
                    blocks = kept
                    engine.focus(iterate, blocks)
            if free and FACE and Face.applies_to(iterate) and self.credit > 200_000:
                face = Face(iterate, blocks)
                if face.cost() <= FACE * self.credit:
                    self.credit -= face.cost() + face.solve(self.credit)
                    self.credit = min(self.credit, 0)
                    if TRACE > 1: print("   face", len(face.free), face.cost(), self.credit)
                    momentum.reset()
                    continue
            if free and MOM and pushing:
                momentum.push(blocks)
