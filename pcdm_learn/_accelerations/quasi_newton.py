"""All features as one block, whose norm stands in for the Hessian.

Where the Hessian costs little more than a pass, this is Newton's method. Otherwise the norm is
kept for some steps, and refreshed when that is cheaper than going on at the pace observed.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._data.pivoting import Solve
from .._models.problem import Certificate
from .._models.table import SmoothProblem
from .._paper.algorithm import Method
from .._paper.steps import Progress
from .._typing import EPSILON, Floats, indices
from .class_shift import best_shifted
from .curvature import Curvature, SparseFactor
from .heavy_columns import heavy_columns, newton_move
from .norms import HessianNorm, InverseNorm, KinkedNorm
from .table_step import TableStep
from .truncated_newton import TruncatedNewton


class QuasiNewton(Method[SmoothProblem]):
    kinked_norm: type[KinkedNorm] = HessianNorm

    def __init__(self, problem: SmoothProblem, steps: Progress) -> None:
        super().__init__(problem, steps)
        self.curvature, self.kinks = Curvature(problem), problem.penalty.has_kinks
        self.costs = problem.costs
        self.norm = self.kinked_norm(problem) if self.kinks else InverseNorm(problem)
        self.line = TableStep(problem)
        plain = not (self.kinks or self.costs.always_fresh)
        self.heavy = heavy_columns(problem.norms) if plain else indices(0)
        self.sparse = math.inf if self.kinks else self.costs.elimination  # its price
        truncates = plain and self.costs.truncates
        self.truncated = TruncatedNewton(self.curvature, self.heavy) if truncates else None
        self.refreshes, self.age = 0, 0.0  # and the work since the last, in steps
        self.spent, self.caution = 0.0, 1.0
        self.start_afresh()

    @property
    def has_exact_heir(self) -> bool:  # type: ignore[override]
        return self.kinks and self.has_fallback

    def start_afresh(self) -> None:
        """Forget the pace."""
        self.pace: list[tuple[float, float]] = []  # the age, and a measure of what was left then
        self.hessians = self.stalls = 0
        self.excess = self.least = self.line.decrease = math.inf

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        if self.is_beaten():
            return self.hand_over()
        if not self.spent and self.problem.is_bad_start(certificate.objective):
            self.problem.start_at_null()
        if (estimate := self.problem.estimate()[1]) < certificate.gap < 100 * target:
            self.caution = min(certificate.gap / max(estimate, 1e-300), 100)
        self.descend(prices.CHECK_FALL * min(certificate.gap, estimate), budget)
        if isinstance(self.norm, HessianNorm):
            self.shift_classes()

    def shift_classes(self) -> None:
        """Damping hides the common shift of a huge column from the steps. No margin need move."""
        problem, count = self.problem, self.problem.n_blocks
        if (tasks := problem.x.shape[1]) > 1:
            terms = problem.terms[: count * tasks : tasks].T[:, :, None]
            problem.x = np.vstack([best_shifted(problem.x[:count], terms), problem.x[count:]])

    def descend(self, enough: float, budget: int) -> None:
        """Step until the gap seems to meet `tol`, or to be `enough`."""
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        objective = problem.objective()
        for _ in range(prices.QUASI_NEWTON_STEPS):
            steps.check_cancelled()
            share = 1 if self.refresh() else prices.ITERATIONS_AN_EPOCH
            before, passes = objective, 1
            if self.truncated is None:
                self.step(before, *self.norm.propose(self.line.decrease))
            else:
                aim = prices.AIM * steps.options.tol * objective / self.caution
                most = max(1, (end - steps.updates) * share // problem.n_blocks - 1)
                passes += self.truncated_step(self.truncated, before, aim, most)
            steps.iterations += passes
            steps.updates = min(end, steps.updates + math.ceil(passes * problem.n_blocks / share))
            objective, gap = problem.estimate()
            if len(self.heavy) and self.settle_heavy(objective):
                objective, gap = problem.estimate()
            gap = problem.left_to_gain(gap, self.line.decrease)
            self.pace.append((self.age, gap if self.truncated else self.line.decrease))
            gained = before - objective > 4 * EPSILON * before or gap < self.least / 2
            self.stalls, self.least = 0 if gained else self.stalls + 1, min(self.least, gap)
            problem.stuck = self.stalls > prices.MOST_STALLS
            self.excess = self.caution * gap / max(steps.options.tol * objective, 1e-300)
            if self.excess <= 1 or gap <= enough or problem.stuck or steps.updates >= end:
                return
            if self.is_beaten():
                return

    def is_beaten(self) -> bool:
        """Whether to hand over."""
        if self.problem.has_served(self.excess <= 1 or self.is_halfway):
            return True
        stuck = self.has_exact_heir and self.problem.stuck
        return stuck or (self.has_fallback and (self.is_late or self.spent > self.patience))

    def truncated_step(self, newton: TruncatedNewton, before: float, aim: float, most: int) -> int:
        """Return its iterations. They pause when a refresh may have come due."""
        costs = self.costs
        price = min(costs.refresh(costs.sample_size(0, True), True), self.sparse) / costs.step
        due = max(price / prices.REFRESH_ADVANCE - self.age, self.age / 2, 2.0)
        self.pace = self.pace or [(self.age, self.problem.estimate()[1])]
        move = newton.propose(aim, min(most, prices.QUASI_NEWTON_STEPS), due * costs.step)
        work = newton.iterations * newton.product
        self.spent, self.age = self.spent + work, self.age + work / costs.step
        self.step(before, move, *self.problem.l2_along(move))
        return newton.iterations

    def settle_heavy(self, objective: float) -> bool:
        """If they alone keep the gap from meeting `tol`."""
        problem, x, l2 = self.problem, self.problem.x, self.problem.l2[: self.problem.n_blocks]
        gaps = ((problem.gradient + problem.l2 * x)[: len(l2)] ** 2 / (2 * l2)).sum(axis=1)
        whole, gaps[self.heavy] = gaps.sum(), 0.0
        if not self.caution * gaps.sum() < self.steps.options.tol * objective < whole:
            return False
        move = newton_move(problem, self.heavy)
        self.line.mark()
        problem.x = x + move
        problem.evaluate(move)
        if not problem.objective() <= objective * (1 + 64 * EPSILON):
            self.line.go_back()
        return True

    def refresh(self) -> bool:
        """Renew the norm if that pays, and say whether a Hessian was built."""
        costs, norm, count, whole = self.costs, self.norm, self.problem.table.n_rows, True
        dense = sparse = math.inf
        if not costs.always_fresh:
            worth = math.inf if self.is_stalling() else self.spent
            whole = self.kinked_norm.whole if self.kinks else costs.whole_pays(worth)
            count = costs.sample_size(self.refreshes, whole)
            dense = costs.refresh(count, whole)
            # Its price is a guess at first, so the pace must call for it.
            if self.refreshes or self.age:
                sparse = self.sparse
            if not self.is_due(min(dense, sparse) / costs.step):
                bare = not (self.refreshes or self.truncated) and self.age in prices.STAND_IN_STEPS
                if bare and isinstance(norm, InverseNorm):
                    norm.drop_inverse()
                    norm.solve = self.stand_in()
                return False
        if isinstance(norm, KinkedNorm):
            norm.renew(self.curvature, count)
        else:
            dtype = self.precision(costs.size if whole else costs.width)
            added = self.problem.l2.ravel() + (norm.damping and norm.damping * norm.largest)
            if sparse < dense:
                if (solve := self.by_elimination(added, dense)) is None:
                    return self.refresh()
                norm.solve = solve
            elif whole:
                norm.drop_inverse()
                norm.solve = self.curvature.whole(count, dtype, added, self.is_struggling())
            else:
                norm.solve = self.curvature.by_class(count, dtype, added)
            norm.pairs.clear()
        self.refreshes, self.hessians = self.refreshes + 1, self.hessians + whole
        if self.hessians == prices.DENSE_FACTORS and dense <= self.sparse < math.inf:
            self.sparse = self.problem.model.features.elimination_cost(dense)
        self.age, self.pace, self.truncated = 0.0, [], None
        return True

    def by_elimination(self, added: Floats, dense: float) -> Solve | None:
        """None if its price, which only now is known, is not worth paying."""
        most = min(dense, max(self.sparse, prices.REFRESH_ADVANCE * self.spent))
        features = self.problem.model.features
        self.sparse, elimination = features.eliminate(self.curvature.weights(), added, most)
        if elimination:
            factor = SparseFactor(elimination, self.problem.table.lanes)
            if not (factor.doubtful and dense < math.inf and self.is_struggling()):
                return factor
            self.sparse = math.inf  # only a dense factor can be careful
        self.sparse = max(self.sparse, 2 * most)  # so that all tries cost little more than the last
        return None

    def stand_in(self) -> Solve:
        """For a Hessian that is not yet worth its price."""
        costs, count = self.costs, self.costs.sample_size(0, False)
        if costs.shared_pays(count, self.age):
            dtype = self.precision(costs.width)
            n_own = 0 if dtype is float else costs.own_rows(self.age)
            return self.curvature.shared(count, dtype, n_own)
        return self.curvature.diagonal(self.curvature.weights(), costs.coupled * (self.age > 0))

    def precision(self, size: int) -> type:
        coarse = self.refreshes < prices.SINGLE_FACTORS and self.problem.norms.max() < 1e20
        return np.float32 if size >= prices.SINGLE_SIZE and coarse else float

    def is_struggling(self) -> bool:
        return self.hessians >= prices.CAREFUL_FACTORS or self.stalls > 1

    def is_stalling(self) -> bool:
        """Then a better norm is worth any price, or the run would end."""
        return self.stalls > 2

    def is_due(self, price: float) -> bool:
        """For a refresh that costs `price` steps."""
        if not self.refreshes and not self.age:
            return self.kinks or price <= prices.FIRST_FACTOR_STEPS
        if self.refreshes and (self.is_stalling() or self.line.length < prices.FAILED_STEP):
            return price < math.inf
        return self.age * prices.REFRESH_ADVANCE >= price and self.steps_left() > price

    def steps_left(self) -> float:
        """At the recent pace, beyond those that a fresh Hessian would need too."""
        if len(self.pace) < 2:
            return 0.0
        *earlier, (now, little) = self.pace[-6:]
        then, much = next((point for point in earlier if point[0] >= now - 5), earlier[-1])
        rate = math.log(max(much, 1e-300) / max(little, 1e-300)) / (now - then)
        rate /= 2 if self.kinks else 1  # there the gap goes as the root of the decrease
        return math.log(max(self.excess, 1.0)) * (1 / max(rate, 1e-3) - 1 / prices.FRESH_RATE)

    def step(self, before: float, move: Floats, rise: float, bend: float) -> None:
        """See `TableStep.take`."""
        gradient = self.problem.gradient
        self.line.take(before, move, rise, bend)
        self.spent, self.age = self.spent + self.costs.step, self.age + 1
        self.norm.judge(self.line.length)
        if self.line.length:
            self.learn(self.line.length * move, gradient)

    def learn(self, move: Floats, earlier_gradient: Floats) -> None:
        """Unless the next step takes the Hessian itself."""
        if not ((self.costs.always_fresh and self.kinked_norm.whole) or self.truncated):
            self.norm.learn(move, self.problem.gradient - earlier_gradient)
