"""A true gap where the penalty of some columns is lost in the rounding error of their gradient.

Two raw time stamps are such. The last digits of their coefficients move the gradient by more than
an L1 penalty allows, and the whole dual point would have to shrink by as much. So their penalty is
replaced by its tangent, which lies below it, and the dual point is projected as if they had none.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .. import _prices as prices
from .._typing import EPSILON, Floats, Indices
from .penalties.base import BlockPenalty
from .problem import STALLED_RATIO, Certificate, NewtonStep
from .unpenalised import MARGIN, MOST_ROUNDS, Search

if TYPE_CHECKING:
    from .primal import PrimalProblem

NOISE = 4  # times the rounding error of one term, for that of a sum
MOST_HALVINGS = 10
PROGRESS = 0.9  # of the least gap so far


class Tangent:
    """Of the penalty on some blocks, at the problem's point. `tilt` is its slope."""

    def __init__(self, problem: PrimalProblem, blocks: Indices) -> None:
        self.problem, self.blocks, self.columns = problem, blocks, problem.blocks.columns(blocks)
        self.penalty, self.x = problem.iterate.penalty, problem.iterate.x
        self.tilt = self.penalty.subgradient(self.columns, self.x, problem.gradient)

    def cancelled(self) -> Floats:
        """The gradient, were it optimal on these blocks."""
        gradient = self.problem.gradient.copy()
        gradient[self.columns] = -self.tilt
        return gradient

    def gap_of_others(self) -> float:
        every, loss_gap = self.problem.blocks.all, self.problem.loss_gap
        return self.penalty.gap(every, self.x, self.cancelled(), loss_gap)[0]

    def project(self, target: float) -> tuple[float, NewtonStep | None]:
        """The gap at the projected dual point, or infinity, and the step that leads there."""
        problem, penalty, search = self.problem, self.penalty, Search(0)
        search.target = target
        projection = problem.project(self.columns, search, self.tilt)
        if projection.cosine and projection.null is not None:
            self.level_along(projection.null)
            projection = problem.project(self.columns, search, self.tilt)
        gradient, step = projection.gradient, self.guarded(projection.step)
        if projection.cosine or penalty.along_rays(gradient[penalty.flat], penalty.flat).any():
            return math.inf, step
        gap, _ = penalty.gap(problem.blocks.all, self.x, gradient, projection.loss_gap)
        # The objective itself is made of terms that cancel.
        error = NOISE * EPSILON * problem.size_of_terms() * problem.slopes_norm()
        return MARGIN * gap + error, step

    def level_along(self, null: Floats) -> None:
        """No gradient has a slope where the loss is level. Coordinates at zero take up the
        difference if they can; if that leaves the tangent too steep, it shrinks."""
        shape, rows = self.tilt.shape, len(null)
        give = np.where(self.x[self.columns].reshape(rows, -1).any(axis=1), 1e-4, 1.0)[:, None]
        shares = give * np.linalg.pinv((give * null).T, 1e-10)
        for _ in range(MOST_ROUNDS):
            tilt = self.penalty.subgradient(self.columns, self.x, self.cancelled())
            self.tilt = tilt - (shares @ (null.T @ tilt.reshape(rows, -1))).reshape(shape)
        self.tilt *= self.penalty.feasible_scale(self.blocks, self.x, self.cancelled())

    def guarded(self, step: NewtonStep) -> NewtonStep | None:
        """The share of a step on the tangent that gains most under the true penalty."""
        x, best = self.x.copy(), None
        before, rise = self.penalty.value(self.blocks, x), float(np.vdot(self.tilt, step.steps))
        for share in 0.5 ** np.arange(MOST_HALVINGS):
            x[self.columns] = self.x[self.columns] + share * step.steps
            excess = self.penalty.value(self.blocks, x) - before - share * rise
            if (gain := share * (2 - share) * step.gain - excess) > (best.gain if best else 0.0):
                best = NewtonStep(
                    self.columns, share * step.steps, share * step.intercept_steps, gain
                )
            elif best:
                break
        return best


class Faint:
    """Looks for a few such columns whenever the gap falls slowly, and for any number once the run
    `is_stuck` at rounding level."""

    def __init__(self, penalty: BlockPenalty) -> None:
        self.penalty, self.tol, self.target = penalty, 0.0, 0.0
        self.is_present = self.is_stuck = False
        self.has_step = False  # that would gain more than the target
        self.last = math.inf  # the estimate of the last check
        self.least = math.inf  # of the projected gaps
        self.dear_tries = MOST_ROUNDS  # on many columns, that may be in vain

    def certify(self, problem: PrimalProblem, plain: Certificate, tol: float) -> Certificate:
        self.tol, self.target = tol, tol * abs(plain.objective)
        ignored = self.has_step and problem.newton_step is not None  # as named steps do
        slow = self.is_present or 2 * plain.estimate > self.last
        wide = 0 < self.target < plain.estimate < math.inf
        tangent = self.tangent(problem) if slow and wide else None
        self.is_present, self.has_step, self.last = tangent is not None, False, plain.estimate
        if not (tangent and (self.is_stuck or 2 * tangent.gap_of_others() < plain.estimate)):
            return plain
        gap, step = tangent.project(self.target)
        in_vain, self.least = not gap < PROGRESS * self.least, min(self.least, gap)
        self.dear_tries -= in_vain and len(tangent.columns) > prices.MOST_HEAVY
        if step:
            problem.newton_step, self.has_step = step, step.gain > self.target and not ignored
        return plain._replace(gap=min(gap, plain.gap), estimate=min(gap, plain.estimate))

    def has_hope(self, problem: PrimalProblem) -> bool:
        """For a run that would end for rounding errors."""
        if self.has_step or self.is_stuck or not self.target:
            return self.has_step
        self.is_stuck = True
        self.is_present = self.tangent(problem) is not None
        return self.is_present

    def tangent(self, problem: PrimalProblem) -> Tangent | None:
        """On the blocks that may be in use, and whose rounding error could keep the gap wide."""
        iterate, penalty, blocks = problem.iterate, self.penalty, problem.unscreened
        if not penalty.compiled:
            return None
        noise = (STALLED_RATIO if self.is_stuck else NOISE) * EPSILON * problem.size_of_terms()
        errors = noise * iterate.lengths[blocks]
        tolerated = penalty.tolerated(blocks, self.tol, self.target)
        blocks = blocks[errors > np.maximum(tolerated, -problem.violations)]
        if not len(blocks):
            return None
        if np.isin(columns := problem.blocks.columns(blocks), penalty.flat).all():
            return None
        dear = problem.design.n_rows if self.is_stuck and self.dear_tries else 0
        fits = (
            len(columns) <= max(dear, prices.MOST_HEAVY)
            and problem.projection_cost(columns) < math.inf
        )
        return Tangent(problem, blocks) if fits else None
