"""Chooses the blocks that matter, between gap checks of the whole problem."""

from __future__ import annotations

import math
import os

import numpy as np

from .._typing import Floats, Indices
from .descent import Descent, within_margin
from .engine import Engine
from .method import EngineMethod
from .momentum import Trail
from .problem import Certificate, Problem

P = lambda k, d: float(os.environ.get(k, d))
TRACE = P("TRACE", 0)


def distance_of(scores: Floats) -> float:
    excess = np.maximum(scores, 0.0)
    return math.sqrt(excess @ excess)


def wanted_reduction(certificate: Certificate, target: float) -> float:
    """The factor on the distance from optimality that should bring the gap under `target`."""
    return min(P("AIM", 0.7) * target / certificate.gap, 0.5) ** (1 / certificate.order) if certificate.gap else 0.0


class WorkingSets(EngineMethod):
    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.descent = Descent(engine)
        # So many blocks cost less to step on than a wrong guess costs to correct.
        self.cheap = int(P("CHEAP", 10000) * problem.n_blocks / problem.design.pass_cost(problem.design.all))

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem = self.problem
        scores = problem.iterate.scores(problem.suspects, problem.pressures)
        distance, reduction = distance_of(scores), wanted_reduction(certificate, target)
        blocks = self.choose(scores, distance, target)
        RED = P("RED", 0.1)
        if len(blocks) < problem.n_blocks or problem.iterate.penalty.has_kinks and len(blocks) > self.cheap:
            # The set is a guess, so go only part of the way, unless little would be left.
            reduction = reduction if reduction > 0.3 * RED else RED
        if TRACE: print(f"round gap {certificate.gap/certificate.objective:.2e} suspects {len(self.problem.suspects)} ws {len(blocks)} dist {distance:.2e} red {reduction:.2e}")
        self.improve(blocks, distance * reduction, distance, budget)

    def improve(self, blocks: Indices, goal: float, distance: float, budget: int) -> None:
        self.descent.run(self.problem.iterate, blocks, max(goal, 1e-6 * distance), budget)

    def choose(self, scores: Floats, distance: float, target: float) -> Indices:
        problem, suspects = self.problem, self.problem.suspects
        penalty = problem.iterate.penalty
        if not penalty.has_kinks or problem.n_blocks <= self.cheap or not distance:
            return problem.blocks.all
        chosen = within_margin(scores, distance, P("MARGIN", 1.0))
        size = found = np.count_nonzero(chosen)
        if penalty.sparse:
            # Far from the optimum most blocks want to move, yet few will stay non-zero.
            support = np.flatnonzero(penalty.nonzero(suspects, problem.iterate.x))
            most = max(10, int(P("GROW", 1) * len(support)), int(P("FIRST", .5) * problem.design.n_rows))
            size = max(min(found, len(support) + most), len(support) + self.cheap)
            scores = scores.copy()
            scores[support] = np.inf
        least = self.engine.smallest_pool
        if least > len(suspects):
            return np.union1d(suspects, np.setdiff1d(problem.blocks.all, suspects)[: least - len(suspects)])
        size = min(max(size, least), len(suspects))
        if size != found:
            chosen = scores >= np.partition(scores, -size)[-size]
        return suspects[chosen]


class PathSteps(WorkingSets):
    """For a penalty that falls step by step. Its solution moves almost linearly, and the set
    and the accuracy that served the last step are nearly right for the next."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        self.trail: Trail | None = None
        self.beta: float | None = None
        self.goal_per_gap: float | None = None

    def next_step(self, beta: float, certified_gap: float) -> None:
        """Call before the penalty changes. `beta` is the coming change over the last one."""
        problem = self.problem
        distance = distance_of(problem.iterate.scores(problem.suspects, problem.pressures))
        if distance and certified_gap:
            self.last = distance, certified_gap
        self.beta = beta
        self.descent.momentum.forget()
        self.descent.slow = False
        if self.trail is None:
            self.trail, self.beta = Trail(problem.iterate), 0.0

    last = None

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        beta, self.beta = self.beta, None
        if beta is None or self.last is None or self.trail is None:
            return super().advance(certificate, target, budget)
        problem = self.problem
        scores = problem.iterate.scores(problem.suspects, problem.pressures)
        distance = distance_of(scores)
        blocks = self.choose(scores, distance, target)
        if self.engine.options.unconstrained:
            self.trail.push(problem.iterate, problem.blocks.all, beta * P("PB", 1))
        goal = self.last[0] * (P("PAIM", 0.5) * target / self.last[1]) ** (1 / certificate.order)
        if TRACE: print(f"path gap {certificate.gap/certificate.objective:.2e} last {self.last[1]/certificate.objective:.2e} suspects {len(self.problem.suspects)} ws {len(blocks)} dist {distance:.2e} goal {goal:.2e}")
        self.improve(blocks, min(goal, distance), distance, budget)
