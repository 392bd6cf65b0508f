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
from .row_space import RowSpace

P = lambda k, d: float(os.environ.get(k, d))
TRACE = P("TRACE", 0)


class WorkingSets(EngineMethod):
    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.inverse_reach = np.divide(1, problem.reach, out=np.ones(problem.n_blocks), where=problem.reach > 0)
        self.credit = 0.0  # work spent on steps and not yet matched by an exact solve
        self.spent = 0.0
        self.momentum = Momentum()
        self.row_space = RowSpace()
        self.slow = False

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        blocks, distance, outside = self.choose()
        wanted = (P("AIM", 0.7) * target / certificate.gap) ** (1 / certificate.order) if certificate.gap else 0
        RED = P("RED", 0.1)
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
        chosen = scores >= -P("MARGIN", 3.0) * distance / math.sqrt(1 + np.count_nonzero(excess))
        outside = 0.0
        if penalty.sparse:
            support = penalty.nonzero(suspects, problem.iterate.x)
            n_support = np.count_nonzero(support)
            cheap = int(P("CHEAP", 10000) * problem.n_blocks / problem.design.pass_cost(problem.design.all))
            size = n_support + max(10, cheap, int(P("GROW", 1) * n_support), int(P("FIRST", .5) * problem.design.n_rows))
            if len(suspects) <= n_support + cheap:
                chosen[:] = True
            elif np.count_nonzero(chosen) > size or np.count_nonzero(chosen) < n_support + cheap:
                size = size if np.count_nonzero(chosen) > size else n_support + cheap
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
            design.knows("gram") or design.gram_cost(design.all) < self.spent + P("GRAM",16) * design.pass_cost(design.all)
        ):
            twin = GramIterate(iterate, iterate.gradient(design.all))
            self.descend(twin, iterate.blocks.all, goal * 1e-3, budget)
            iterate.restart_at(twin.x)
        else:
            self.descend(iterate, blocks, goal, budget)

    def descend(self, iterate: Iterate, working: Indices, goal: float, budget: int) -> None:
        engine, penalty, momentum = self.engine, iterate.penalty, self.momentum
        free = engine.options.unconstrained
        end = engine.updates + budget
        BATCH_WORK = P("BW", 100_000)
        blocks = working
        engine.focus(iterate, blocks)
        work, most_work = 0.0, max(50 * iterate.design.pass_cost(iterate.design.all), 50 * BATCH_WORK)
        previous = math.inf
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
                momentum.forget()
                continue
            self.slow = self.slow or P("MSTART", .6) * previous < distance
            previous = distance
            if penalty.has_kinks and engine.pass_cost > P("CHEAP", 10000):
                scores = penalty.pressures(blocks, iterate.x, iterate.seen) * self.inverse_reach[blocks]
                kept = blocks[scores >= -P("SK", 3) * distance / math.sqrt(1 + np.count_nonzero(scores > 0))]
                if engine.smallest_pool <= len(kept) < (0.95 if free else 0.5) * len(blocks):
                    blocks = kept
                    engine.focus(iterate, blocks)
            if not free:
                continue
            if self.slow and RowSpace.applies_to(iterate) and len(blocks) > iterate.design.n_rows:
                price = RowSpace.cost(iterate, engine.pass_cost, len(blocks)) / P("RS", 5)
                if 4 * price <= self.credit:
                    self.credit -= price * self.row_space.step(iterate, blocks)
                    momentum.forget()
                    continue
            elif Face.applies_to(iterate) and self.credit > 100_000:
                face = Face(iterate, blocks)
                if face.cost() <= P("FACE", 1.5) * self.credit:
                    self.credit -= face.cost() + face.solve(self.credit)
                    self.credit = min(self.credit, 0)
                    if TRACE > 1: print("   face", len(face.free), face.cost(), self.credit)
                    momentum.forget()
                    continue
            if P("MOM", 1) and self.slow:
                momentum.push(iterate, working)
