"""The norm of a quasi-Newton step: what it makes of a gradient, and what it learns from a step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, dger

from .. import _prices as prices
from .._core.proxes import Prox
from .._core.quadratic import Quadratic
from .._data.pivoting import Solve
from .._models.penalties.base import smooth_piece
from .._models.table import SmoothProblem
from .._typing import Floats
from .curvature import Curvature


class Norm(ABC):
    """Where the loss is flat, nothing but `damping` holds a step back. It rises after a step
    that was far too long, and falls after a whole one, as in Levenberg's method."""

    def __init__(self, problem: SmoothProblem) -> None:
        self.problem, self.damping = problem, 0.0
        self.pairs: deque[Any] = deque(maxlen=prices.REMEMBERED_STEPS)  # of moves and their effects

    @cached_property
    def largest(self) -> Floats:
        """The most curvature that each coordinate is likely to have."""
        problem = self.problem
        squares = np.append(problem.norms, problem.loss.weights.sum())[: len(problem.x)]
        return np.repeat(problem.loss.typical_curvature * squares, problem.x.shape[1])

    def judge(self, length: float) -> None:
        """Take in what share of the last move was any good."""
        if not length:
            self.pairs.clear()
        if length < prices.FAILED_STEP:
            self.damping = max(30 * self.damping, (length or 1e-6) * prices.FIRST_DAMPING, 1e-24)
        elif length >= 1:
            self.damping *= 0.1 * (self.damping > 1e-24)

    @abstractmethod
    def propose(self, last_decrease: float) -> tuple[Floats, float, float]:
        """A move, and the slope and curvature of a bound on the penalty along it."""

    @abstractmethod
    def learn(self, move: Floats, change: Floats) -> None:
        """Take in the `change` of the loss's gradient over a move, as BFGS does."""


class InverseNorm(Norm):
    """For a penalty without kinks: an inverse, corrected by the last few steps (L-BFGS)."""

    solve: Solve
    scale_steps = 0  # for which its scale still serves, since measuring that takes another solve

    def drop_inverse(self) -> None:
        """To make room for the next."""
        vars(self).pop("solve", None)
        self.scale_steps = 0

    def propose(self, last_decrease: float) -> tuple[Floats, float, float]:
        problem, shares = self.problem, []
        shape, rest = problem.x.shape, (problem.gradient + problem.l2 * problem.x).ravel()
        for step, change, product in reversed(self.pairs):
            shares.append(step @ rest / product)
            daxpy(change, rest, a=-shares[-1])
        move = -self.solve(rest.reshape(shape)).ravel()
        if self.pairs:
            _, change, product = self.pairs[-1]
            if not self.scale_steps or len(self.pairs) == 1:
                self.scale = product / np.vdot(change, self.solve(change.reshape(shape)))
                self.scale_steps = prices.SCALE_STEPS
            self.scale_steps -= 1
            move *= self.scale
        for step, change, product in self.pairs:
            daxpy(step, move, a=-shares.pop() - change @ move / product)
        return move.reshape(shape), *problem.l2_along(move.reshape(shape))

    def learn(self, move: Floats, change: Floats) -> None:
        change = change + self.problem.l2 * move
        if (product := float(np.vdot(move, change))) > 1e-300:
            self.pairs.append((move.ravel(), change.ravel(), product))


class KinkedNorm(Norm):
    """For a penalty with kinks: a quadratic model, which is minimised with the penalty."""

    whole = True  # whether its Hessian is

    @abstractmethod
    def renew(self, curvature: Curvature, count: int) -> None:
        """From so many rows."""

    @abstractmethod
    def minimise(self, terms: Floats, start: Floats, goal: float) -> Floats:
        """See `Quadratic.minimise`. The `start` stands for x."""

    def propose(self, last_decrease: float) -> tuple[Floats, float, float]:
        problem, x, terms = self.problem, self.problem.x.ravel(), self.problem.terms
        start, goal = x, prices.MODEL_GOAL * min(last_decrease, problem.value)
        if last_decrease < 1e-12 * problem.value:
            start, terms = 0 * x, _about(terms, x)
        end = self.minimise(terms, start, goal)
        return (end - start).reshape(problem.x.shape), self.rise(terms, start, end), 0.0

    def rise(self, terms: Floats, start: Floats, end: Floats) -> float:
        """The penalty is convex, so it stays below its chord."""
        problem = self.problem
        prox = problem.prox if terms is problem.terms else Prox(terms)
        return prox.value(problem.penalised, end) - prox.value(problem.penalised, start)


class HessianNorm(KinkedNorm):
    """One matrix, which BFGS updates while that is cheap."""

    def __init__(self, problem: SmoothProblem) -> None:
        super().__init__(problem)
        self.hessian = np.empty((0, 0))
        self.quadratic: Quadratic | None = None

    def renew(self, curvature: Curvature, count: int) -> None:
        hessian = curvature.hessian(count, float)
        hessian.ravel()[:: len(hessian) + 1] += 1e-20 * self.largest
        self.hessian, self.quadratic = hessian, None

    def minimise(self, terms: Floats, start: Floats, goal: float) -> Floats:
        if self.quadratic is None:
            added = np.diag(self.damping * self.largest) if self.damping else None
            self.quadratic = Quadratic(
                self.hessian if added is None else self.hessian + added, 1e-15
            )
        end, gradient = start.copy(), self.problem.gradient.flatten()
        self.quadratic.minimise(terms, end, gradient, goal, prices.MODEL_ROUNDS)
        return end

    def learn(self, move: Floats, change: Floats) -> None:
        move, change, problem = move.ravel(), change.ravel(), self.problem
        product = float(move @ change)
        pays = problem.costs.update_pays(int(np.count_nonzero(problem.x)))
        if not (pays and product > 1e-18 * problem.value):
            return
        image = self.hessian @ move
        if 0.1 * product < (expected := float(image @ move)) < 10 * product:
            # A loss that has flattened along the move has mostly done so in other directions too.
            if (scale := (product / expected) ** 0.5) < 1:
                self.hessian *= scale
            for vector, factor in (change, 1 / product), (image, -min(scale, 1) / expected):
                self.hessian = dger(factor, vector, vector, a=self.hessian.T, overwrite_a=True).T
            self.quadratic = None

    def judge(self, length: float) -> None:
        before = self.damping
        super().judge(length)
        if self.damping != before:
            self.quadratic = None


def _about(terms: Floats, x: Floats) -> Floats:
    """The penalty of a move from x that crosses no kink. Such a move keeps all its digits."""
    l1, l2, linear = terms.T[:3]
    lower, upper = smooth_piece(terms.T, x)
    lower, upper = np.where(x, [lower, upper], terms.T[3:]) - x
    return np.column_stack([l1 * (x == 0), l2, linear + l1 * np.sign(x) + l2 * x, lower, upper])
