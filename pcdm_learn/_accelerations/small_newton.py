"""Proximal Newton on few samples: the working set is one block, with its Hessian as the norm.

It has no cure for bad conditioning, nor for a set that grows large, and no gap for flat columns:
there it hands over.

A path goes in legs. A leg is solved on one set. A look at X then shows at which of its
penalties no other column would move: there the leg's dual point, and so its gap, holds for all.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._core.screen import first_to_move, likeliest
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._models.small import SmallProblem
from .._paper.algorithm import Method, Weaker
from .._solution import Batch
from .._typing import Floats, Indices
from .continuation import next_multiple
from .working_sets import best_of


class SmallNewton(Method[SmallProblem]):
    leg = prices.FIRST_LEG  # the length of the next
    multiple = math.inf  # of the penalty, in the last round

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps = self.problem, self.steps
        if problem.is_bad_start(certificate.objective):
            problem.start_at_null()
            certificate = problem.certify(0.0)
        missed = problem.misses_columns
        self.multiple = self.next_multiple() if missed else 1.0
        if missed and not self.choose(problem.gradient / self.multiple):
            return self.hand_over()
        guess = missed and len(problem.members) < problem.n_blocks
        point, size = problem.point, max(len(problem.members), 1)
        left = point.estimate if problem.flat else certificate.gap
        goal = max(target, left * (prices.GUESS_FALL if guess else prices.CHECK_FALL))
        before, most = point.steps, min(math.ceil(budget / size), prices.SMALL_STEPS)
        if self.multiple > 1:
            point.descend_at(self.multiple, prices.GUESS_FALL, most)
        else:
            point.descend(goal, most)
        steps.iterations += point.steps - before
        steps.updates += min(budget, (point.steps - before) * size)
        near = (point.estimate <= target and not guess) or self.is_halfway
        if point.stuck or steps.iterations >= prices.SMALL_STEPS or problem.has_served(near):
            self.hand_over()

    def next_multiple(self) -> float:
        problem, design = self.problem, self.problem.design
        if self.multiple == 1 or problem.n_blocks <= prices.LEAST_SPARES:
            return 1.0
        weak = prices.staged_below(design.shape, design.dense, problem.model.loss.quadratic)
        point = problem.violators, problem.spread_out(problem.packed)[:, None], problem.gradient
        return next_multiple(self.multiple, weak, problem.penalty, *point)

    def choose(self, gradient: Floats, wanted: Indices | None = None) -> bool:
        """The columns in use, those `wanted`, and those most likely to join them. Return
        whether they are few enough."""
        problem, penalty = self.problem, self.problem.penalty
        members, x = problem.design.all, problem.spread_out(problem.packed)
        if penalty.sparse and problem.n_blocks > prices.LEAST_SPARES:
            kept = problem.members[problem.packed[:-1] != 0]
            kept = kept if wanted is None else np.union1d(kept, wanted)
            spares = int(max(prices.LEAST_SPARES, prices.SPARES * len(kept)))
            members = likeliest(penalty.prox, x, gradient, problem.lengths, kept, spares)
        if few := len(members) <= prices.LARGEST_SMALL_SET:
            problem.focus(members, x, problem.packed[-1])
        return few

    def run_ahead(self, penalty: BlockPenalty, last: float, multiples: Floats) -> Batch | None:
        problem, options = self.problem, self.steps.options
        most = min(options.max_iter, prices.SMALL_STEPS)
        gradient, wanted = problem.gradient, None
        while self.choose(gradient, wanted):
            self.steps.check_cancelled()
            whole = len(problem.members) == problem.n_blocks
            part = multiples if whole else multiples[: self.leg]
            points, duals, results = problem.point.follow(
                part, min(options.tol, prices.LEG_TOL), most
            )
            if not (count := len(points)):
                break
            if not whole:
                others, gradient = problem.may_wake(duals / part[:count, None])
                pulls = problem.design.correlate(duals, others)
                firsts = first_to_move(pulls, np.ascontiguousarray(penalty.terms(others).T), part)
                count = int(firsts.min(initial=count))
                problem.gradient, self.leg = gradient, count * 3 // 2 + prices.FIRST_LEG // 4
                if not count:  # then the set only grows
                    at_once = firsts == 0
                    spoilers = best_of(others[at_once], np.abs(pulls[at_once, 0]), prices.SPOILERS)
                    wanted = np.union1d(problem.members, spoilers)
                    continue
            problem.packed[:], points = points[min(count, len(points) - 1)], points[:count]
            objectives, gaps, steps = (results[:count] * [problem.unit, problem.unit, 1]).T
            epochs = np.ceil(steps * len(problem.members) / problem.n_blocks).astype(np.int64)
            found = problem.spread_out(points), problem.intercepts(points), objectives, gaps
            return Batch(*found, epochs, np.ones(count, bool), self.steps.v)
        return None

    def step_to(self, weaker: Weaker) -> bool:
        """A penalty that no leg could take is one for the fallback."""
        if len(weaker.model.penalty.flat):
            return False
        self.problem.model = weaker.model
        self.hand_over()
        return True
