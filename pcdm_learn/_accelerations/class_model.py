"""One class's part of a quadratic model of the softmax loss.

Given the other classes, it is weighted least squares, with a free intercept centred out.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._core.class_rows import ClassRows
from .._core.extrapolation import push_within
from .._core.quadratic import Quadratic
from .._data.gram import gram_of
from .._models.iterate import QuadraticIterate
from .._typing import Floats, Indices
from .shortcuts.active_set import terms_on
from .tuned_steps import TunedSteps


class ClassModel:
    """Some `blocks` of the iterate move, and the intercept does by `shift`. A visit is a pass of
    `steps`, or without those an exact solve."""

    def __init__(
        self, iterate: QuadraticIterate, blocks: Indices, rows: ClassRows, steps: TunedSteps | None
    ) -> None:
        self.iterate, self.blocks, self.rows, self.steps = iterate, blocks, rows, steps
        self.start, self.earlier = iterate.x[blocks, 0], iterate.x.flatten()
        self.shift = self.earlier_shift = 0.0
        if len(blocks) and steps is not None:
            steps.focus(iterate, blocks)
        elif len(blocks):
            self.quadratic = Quadratic(gram_of(iterate.design, blocks), prices.SOLVE_DAMPING)

    def value(self) -> float:
        """Since the start."""
        change, _ = self.iterate.penalty.change(self.blocks, self.start, self.iterate.x)
        return self.rows.value(self.iterate.base[0]) + change

    def look(self) -> Floats:
        """Take in what the other classes have done, and return the slopes."""
        iterate = self.iterate
        self.rows.find_slopes(iterate.base[0])
        iterate.origin[:], iterate.vectors[:] = iterate.x, iterate.base
        return iterate.base

    def follow(self, shift: float) -> None:
        """Let the others see the moves since the last `look`, and one of the intercept."""
        self.rows.follow(self.iterate.base[0], self.iterate.vectors[0], shift)
        self.shift += shift

    def visit(self) -> float:
        """Return the movement."""
        iterate, slopes, movement = self.iterate, self.look(), 0.0
        if iterate.sums.size:
            total = -iterate.design.mix.item()
            iterate.sums[:] = iterate.base_sums[:] = step = float(slopes.sum()) / total
            movement = total * step * step  # a power would raise on overflow
        if len(self.blocks):
            movement += self.solve() if self.steps is None else self.steps.sweep(len(self.blocks))
        self.follow(-float(iterate.sums.sum()))
        return movement

    def solve(self) -> float:
        """A sweep finds the active set."""
        table, start, first = terms_on(self.iterate, self.blocks)
        x, gradient = start.copy(), first.copy()
        self.quadratic.minimise(table, x, gradient, 0.0, 1)
        self.quadratic.descend(table, x, gradient, prices.RESTLESS_DROPS)
        self.iterate.move_to(self.blocks, x[:, None])
        return float(np.vdot(x - start, gradient - first))

    def push(self, beta: float) -> None:
        """Go on by `beta` times the move since the last push, as far as the kinks allow."""
        design, prox, shift = self.iterate.design, self.iterate.penalty.prox, 0.0
        _, stopped, cuts = push_within(prox, self.blocks, self.iterate.x[:, 0], self.earlier, beta)
        if len(stopped) and beta:
            design.accumulate(stopped, cuts / -beta, self.rows.earlier[None], weighted=False)
            shift = -float((cuts.T @ design.factors[stopped]).sum())  # the intercept's answer
        self.rows.push(beta, shift)
        shift += beta * (self.shift - self.earlier_shift)
        self.shift, self.earlier_shift = self.shift + shift, self.shift
