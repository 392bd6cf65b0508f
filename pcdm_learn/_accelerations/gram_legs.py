"""A least-squares path in legs: several penalties on one Gram matrix, and one check for all.

A product of X with many residuals costs only a few products with one, and the Gram matrix grows
more cheaply by many columns at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._core.quadratic import Quadratic
from .._core.screen import first_to_move
from .._data.gram import gram_cost, gram_of
from .._models.penalties.base import BlockPenalty
from .._models.regression import Regression
from .._paper.steps import Progress
from .._solution import Batch
from .._typing import Floats, Indices
from .working_sets import best_of


def has_legs(problem: Regression) -> bool:
    """Whether most columns rest at zero, and add nothing to the gap there."""
    penalty = problem.iterate.penalty
    plain = penalty.prox.scalar and penalty.sparse and problem.model.features.order is None
    return plain and not (penalty.rests_off_zero or len(penalty.flat))


class Survey(NamedTuple):
    """The slopes and sums at each point of a leg, and their `gradients` on the `columns` that are
    not proven to rest throughout."""

    images: list[tuple[Floats, Floats]]
    columns: Indices
    gradients: Floats


class GramLegs:
    """`penalty` is the path's first. `behind` is an earlier multiple of it, with its gradient.

    Among correlated columns it is hard to foresee which will join, and legs are cut short. A leg
    is tried if the share of it that is likely to be `held` would cost more one penalty at a time.
    """

    def __init__(self, problem: Regression, steps: Progress, penalty: BlockPenalty) -> None:
        self.problem, self.steps, self.penalty = problem, steps, penalty
        design = problem.design
        self.longest = prices.longest_leg(design.shape, int(design.columns.starts[-1]))
        self.length, self.held = self.longest // 2, 1.0
        self.alone = 0.0  # the work of the last penalty that no leg took, over its support squared
        self.whole: Quadratic | None = None  # of all columns, which keeps its factor
        self.behind: tuple[float, Floats] | None = None
        self.wanted = design.all[:0]  # the columns that cut the last leg short

    def note_alone(self, work: float) -> None:
        """`work` is that of the passes at such a penalty."""
        self.alone = work / (1 + np.count_nonzero(self.problem.iterate.x)) ** 2
        self.held += prices.LEG_RECOVERY * (1 - self.held)
        self.length = min(self.longest, prices.RETRIED_LEG)

    def run(self, last: float, multiples: Floats) -> Batch | None:
        """From the solution at the multiple `last`."""
        if self.longest < prices.SHORTEST_LEG:
            return None
        for _ in range(prices.LEG_TRIALS):
            part = multiples[: max(self.length, prices.SHORTEST_LEG)]
            members = self.choose(last, part[-1])
            if not self.pays(members, len(part)):
                return None
            self.steps.check_cancelled()
            self.problem.refresh()
            batch = self.certify(last, part, members, *self.solve(part, members))
            if batch or not len(self.wanted):
                return batch
        return None

    def choose(self, last: float, weakest: float) -> Indices:
        """The columns in use, and those whose gradient is heading for the weakest penalty."""
        problem, everything = self.problem, self.problem.design.all
        if self.whole:
            return everything
        gradient, x = problem.gradient, problem.iterate.x
        if self.behind is not None and self.behind[0] > last:
            before, earlier = self.behind
            gradient = gradient + (gradient - earlier) * ((last - weakest) / (before - last))
        penalty = self.penalty.times(prices.LEG_MARGIN * weakest)
        scores = problem.iterate.scores(everything, penalty.violations(everything, x, gradient))
        support = np.flatnonzero(x[:, 0] != 0)
        scores[support] = scores[self.wanted] = np.inf
        likely = np.flatnonzero(scores > 0)
        most = (1 + prices.LEG_SPARES) * len(support) + len(self.wanted) + prices.LEAST_SPARES
        members = best_of(likely, scores[likely], int(most))
        fills = len(everything) <= min(len(members) / prices.LEG_FILL, prices.LARGEST_SPAN)
        return everything if fills else members

    def pays(self, members: Indices, length: int) -> bool:
        design = self.problem.design
        support = int(np.count_nonzero(self.problem.iterate.x))
        cost = prices.leg_cost(len(members), support, length)
        cost += 0 if self.whole else gram_cost(design, members)
        alone = prices.alone_cost(design.pass_cost(members), self.alone * support**2)
        return len(members) > 0 and cost <= self.held * length * alone

    def solve(self, multiples: Floats, members: Indices) -> tuple[Floats, Indices]:
        """The members' coefficients at each multiple, and the sweeps that they took."""
        iterate, options = self.problem.iterate, self.steps.options
        quadratic = self.whole or Quadratic(gram_of(iterate.design, members, keep=True))
        self.whole = quadratic if members is iterate.design.all else None
        points, gradients = np.empty((2, len(multiples), len(members)))
        points[0], gradients[0] = iterate.x[members, 0], iterate.gradient(members)[:, 0]
        table = np.ascontiguousarray(self.penalty.terms(members).T)
        distance = prices.LEG_DISTANCE * min(options.tol, prices.LEG_TOL)
        goals = np.full(len(multiples), distance**2 * iterate.loss_value())
        most = min(options.max_iter, prices.MODEL_ROUNDS)
        rounds = quadratic.minimise_each(table, points, gradients, goals, most, multiples, True)
        return points, rounds

    def certify(
        self, last: float, multiples: Floats, members: Indices, points: Floats, rounds: Indices
    ) -> Batch | None:
        """Return the points up to the first that misses `tol`, and move to the last of those."""
        problem, iterate = self.problem, self.problem.iterate
        survey = self.survey(multiples[-1], members, points)
        objectives, gaps = self.gaps(multiples, members, points, survey)
        count = int(np.append(gaps <= self.steps.options.tol * objectives, False).argmin())
        self.length = min(self.longest, count * 3 // 2 + 1)
        self.held += prices.LEG_LEARNING * (count / len(multiples) - self.held)
        if not count:
            return None
        self.behind = last, problem.gradient.copy()
        iterate.x[members, 0], iterate.moves = points[count - 1], iterate.moves + 1
        iterate.slopes[:], iterate.sums[:] = survey.images[count - 1]
        iterate.replace_penalty(self.penalty.times(multiples[count - 1]))
        problem.note_gradient(survey.columns, survey.gradients[:, count - 1, None])
        coefs, means = np.zeros((count, problem.n_blocks)), problem.design.means
        coefs[:, members] = points = points[:count]
        taken = np.zeros(count) if means is None else points @ means[members]
        results = problem.unit * objectives[:count], problem.unit * gaps[:count]
        epochs = np.ceil(rounds[:count] * len(members) / problem.n_blocks).astype(np.int64)
        found = coefs, problem.target_means - taken, *results
        return Batch(*found, epochs, np.ones(count, bool), self.steps.v)

    def survey(self, weakest: float, members: Indices, points: Floats) -> Survey:
        problem, iterate, design = self.problem, self.problem.iterate, self.problem.design
        moves = points.T - iterate.x[members]
        slopes, sums = design.image(members, moves, weighted=True, interleaved=True)
        slopes += iterate.slopes
        sums += iterate.sums
        images = list(zip(np.ascontiguousarray(slopes)[:, None], sums[:, None], strict=True))
        drift = max(problem.drift_to(*image) for image in images)
        awake = np.zeros(design.n_columns, bool)
        awake[members] = awake[problem.may_wake(self.penalty.times(weakest), drift)] = True
        columns = np.flatnonzero(awake)
        return Survey(images, columns, design.gradient(slopes, sums, columns))

    def gaps(
        self, multiples: Floats, members: Indices, points: Floats, survey: Survey
    ) -> tuple[Floats, Floats]:
        """The objectives and the gaps, to which only the columns that would move add. Any of
        those outside the set are `wanted` in the next."""
        images, columns, gradients = survey
        table = np.ascontiguousarray(self.penalty.terms(columns).T)
        firsts = first_to_move(gradients, table, multiples)
        firsts[columns.searchsorted(members)] = -1
        moving = np.flatnonzero(firsts < len(multiples))
        missed = moving[firsts[moving] >= 0]
        self.wanted = columns[best_of(missed, -firsts[missed].astype(float), len(members))]
        x = np.zeros((len(multiples), len(moving)))
        x[:, firsts[moving] < 0] = points
        losses = np.array([self.problem.design.square(*image) / 2 for image in images])
        pulls = np.divide(gradients[moving].T, multiples[:, None], order="C")
        found = self.penalty.on(columns[moving]).prox.gaps(x, pulls, losses / multiples)
        penalties, gaps = found * multiples
        return losses + penalties, np.maximum(gaps, 0.0)
