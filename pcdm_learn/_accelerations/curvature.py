"""Stand-ins for the Hessian of a problem on a table, from its diagonal to the whole of it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _prices as prices
from .._core.panels import draw
from .._data.hessian import Hessian
from .._data.inverse import invert
from .._models.losses.softmax import SoftmaxLoss
from .._models.table import SmoothProblem
from .._typing import Floats, Indices

Solve = Callable[[Floats], Floats]  # multiplies a gradient, shaped as x, by an inverse


def factorise(hessian: Floats, added: Floats, dtype: Any) -> Solve:
    """Of the Hessian plus a diagonal, and as much more as its rounding errors demand."""
    potrf, potrs = get_lapack_funcs(("potrf", "potrs"), dtype=dtype)
    diagonal = np.maximum(hessian.diagonal() + added, 1e-30)
    damping = 1e-14 if dtype is float else 1e-6
    while True:
        factor = hessian.astype(dtype)
        factor.ravel()[:: len(factor) + 1] = diagonal * (1 + damping)
        factor, failed = potrf(factor.T, lower=True, overwrite_a=True, clean=False)
        if not failed or damping > 1e6:
            break
        damping *= 30

    def solve(gradient: Floats) -> Floats:
        steps = potrs(factor, gradient.reshape(len(factor), -1), lower=True)[0]
        return steps.reshape(gradient.shape).astype(float, copy=False)

    return solve


class TableHessian(Hessian):
    def __init__(self, problem: SmoothProblem, matrix: Floats) -> None:
        super().__init__(matrix.diagonal(), 0.0, problem.table.n_rows)
        self.problem, self.whole, self.bend = problem, matrix, problem.loss.bend(problem.margins)

    def matrix(self) -> Floats:
        return self.whole

    def times(self, vector: Floats) -> Floats:
        table = self.problem.table
        return table.correlate(self.bend(table.times(vector.reshape(table.width, -1)))).ravel()


class Curvature:
    """A Hessian comes from `count` rows at most, drawn by their leverage and reweighted."""

    def __init__(self, problem: SmoothProblem) -> None:
        self.problem, self.table, self.loss = problem, problem.table, problem.loss

    def weights(self) -> Floats:
        """Each row's curvature; for several classes, their mean."""
        curvatures = self.loss.exact_curvatures(self.problem.margins, self.problem.slopes)
        return curvatures[0] if len(curvatures) == 1 else curvatures.mean(axis=0)

    @cached_property
    def leverages(self) -> Floats:
        """Roughly: each row's squared norm, were the columns of length 1."""
        norms = self.problem.norms
        if norms.max() < prices.LIKE_NORMS * norms.min():
            return self.problem.row_norms + norms.mean() / self.table.n_rows
        scales = 1 / np.where(norms, norms, np.inf)
        return self.table.moments(None, scales)[1] + 1 / self.table.n_rows

    def sample(self, weights: Floats, count: int) -> tuple[Indices | None, Floats | float]:
        """The rows, and how many each stands for. They are evenly spaced by importance."""
        if count >= (curved := np.count_nonzero(weights)):
            return weights.nonzero()[0] if curved < 0.9 * len(weights) else None, 1.0
        return draw(weights, self.leverages, count)

    def gram(self, weights: Floats, count: int, dtype: Any) -> Floats:
        rows, shares = self.sample(weights, count)
        return self.table.gram(rows, shares * (weights if rows is None else weights[rows]), dtype)

    def hessian(self, count: int, dtype: Any) -> Floats:
        loss = self.loss
        if not isinstance(loss, SoftmaxLoss):
            return self.gram(self.weights(), count, dtype)
        rows, shares = None, 1.0
        if count < loss.n_rows:
            rows, shares = self.sample(self.weights(), count)  # type: ignore[assignment]
        part = slice(None) if rows is None else rows
        probabilities = loss.probabilities(self.problem.margins[:, part])
        probabilities[probabilities < 1e-15] = 0.0  # or their products would underflow
        return self.table.class_gram(rows, shares * loss.weights[part], probabilities, dtype)

    def whole(self, count: int, dtype: Any) -> Solve:
        return self._centred(factorise(self.hessian(count, dtype), self.problem.l2.ravel(), dtype))

    def careful(self) -> Solve:
        """Of the whole Hessian, with the directions that its matrix loses measured on X."""
        hessian = TableHessian(self.problem, self.hessian(self.table.n_rows, float))
        inverse = invert(hessian, self.problem.l2.ravel())
        return self._centred(
            lambda gradient: inverse.solve(gradient.ravel()).reshape(gradient.shape)
        )

    def by_class(self, count: int, dtype: Any) -> Solve:
        """Each class's own part of the Hessian."""
        curvatures = self.loss.exact_curvatures(self.problem.margins, self.problem.slopes)
        solves = [
            factorise(self.gram(weights, count, dtype), l2, dtype)
            for weights, l2 in zip(curvatures, self.problem.l2.T, strict=True)
        ]
        return self._centred(
            lambda gradient: np.transpose([f(g) for f, g in zip(solves, gradient.T, strict=True)])
        )

    def diagonal(self) -> Solve:
        """That of the centred columns, since the intercept is far from orthogonal to them."""
        weights, l2 = self.weights(), self.problem.l2[:, :1]
        sums, squares = self.table.moments(weights)[0][:, :, None]
        if not self.table.constant:
            scales = 1 / (squares + l2)
            return self._centred(lambda gradient: scales * gradient)
        total = weights.sum() + l2[-1, 0] + 1e-300
        means = sums / total
        scales = 1 / (np.maximum(squares - sums * means, 0.0) + l2[:-1])

        def solve(gradient: Floats) -> Floats:
            steps = scales * (gradient[:-1] - means * gradient[-1])
            return np.vstack([steps, gradient[-1] / (total) - means.T @ steps])

        return self._centred(solve)

    def _centred(self, solve: Solve) -> Solve:
        """A shift that is common to all classes changes no loss, and only adds to the penalty."""

        def centred(gradient: Floats) -> Floats:
            steps = solve(gradient)
            return np.subtract(steps, steps.mean(axis=1, keepdims=True), order="C")

        return solve if self.loss.n_tasks == 1 else centred
