"""Stand-ins for the Hessian of a problem on a table, from its diagonal to the whole of it.

Each is a `Solve` of a gradient that is shaped as x.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _prices as prices
from .._core.class_inverse import ClassInverse
from .._core.panels import draw
from .._data.elimination import Elimination
from .._data.hessian import Hessian
from .._data.inverse import invert
from .._data.pivoting import Solve, factor_in_place, solve_factored
from .._data.table import curved_rows
from .._models.losses.softmax import SoftmaxLoss
from .._models.table import SmoothProblem, TableProblem
from .._threads import team_for
from .._typing import Floats, Indices, indices


class Factor:
    """Of a Hessian plus a diagonal, and as much more as its rounding errors demand."""

    def __init__(self, hessian: Floats, added: Floats, dtype: Any = float, lanes: int = 1) -> None:
        self.diagonal = np.maximum(hessian.diagonal() + added, 1e-30)
        damping, failed = 1e-14 if dtype is float else 1e-6, True
        while failed and damping < 1e6:
            factor = hessian.astype(dtype, order="C")
            factor.ravel()[:: len(factor) + 1] = self.diagonal * (1 + damping)
            self.factor, failed = factor.T, not factor_in_place(factor.T, lanes)
            damping *= 30

    def __call__(self, gradient: Floats) -> Floats:
        steps = solve_factored(self.factor, gradient.reshape(len(self.factor), -1))
        return steps.reshape(gradient.shape).astype(float, copy=False)

    @property
    def doubtful(self) -> bool:
        """Whether a pivot is mostly rounding error."""
        return bool((self.factor.diagonal() ** 2 < 1e-12 * self.diagonal).any())


class SparseFactor(Factor):
    """An elimination with the factor of its core."""

    def __init__(self, elimination: Elimination, lanes: int) -> None:
        super().__init__(elimination.take_core(), np.zeros(1), lanes=lanes)
        self.elimination, self.diagonal = elimination, elimination.diagonal[elimination.left]

    def __call__(self, gradient: Floats) -> Floats:
        return self.elimination.solve(super().__call__, gradient)


def diagonal_inverse(problem: TableProblem, weights: Floats, n_coupled: int) -> Solve:
    """Of the centred columns, since the intercept is far from orthogonal to them, with
    the whole Hessian of the `n_coupled` longest. Those slow a diagonal most, if they depend on
    each other as the levels of several factors do."""
    features, l2 = problem.model.features, problem.l2[:, 0]
    table, count = problem.table, problem.n_blocks
    if features.X.sparse and features.weights is None and weights.min() == weights.max():
        sums, squares = weights[0] * features.moments()[0]
    else:
        sums, squares = table.moments(weights)[0]
    total = weights.sum() + l2[-1] + 1e-300 if table.constant else np.inf
    means = np.append(sums / total, [0.0] * table.constant)
    norms = np.maximum(squares - sums * means[:count], 0.0)
    scales = 1 / np.append(norms + l2[:count], [total] * table.constant)
    if n_coupled := n_coupled * (not table.in_bands):
        coupled = np.sort(np.argpartition(norms, -n_coupled)[-n_coupled:])
        hessian = table.gram_of_part(coupled, weights)
        factor = Factor(hessian - np.outer(sums[coupled], means[coupled]), l2[coupled])

    def solve(gradient: Floats) -> Floats:
        pulls = gradient.T - gradient[-1, ..., None] * means
        steps = scales * pulls
        if n_coupled:
            steps[..., coupled] = factor(pulls[..., coupled].T).T
        steps[..., -1] -= steps @ means
        return steps.T

    return solve


class TableHessian(Hessian):
    """`bend` multiplies a move of the margins by their curvatures."""

    def __init__(self, problem: TableProblem, matrix: Floats, bend: Solve) -> None:
        super().__init__(matrix.diagonal(), 0.0, problem.table.n_rows)
        self.problem, self.whole, self.bend = problem, matrix, bend

    def careful_inverse(self, added: Floats) -> Solve:
        """Plus a diagonal. The directions that rounding loses are measured on X."""
        solve = invert(self, added).solve
        return lambda gradient: solve(gradient.ravel()).reshape(gradient.shape)

    def matrix(self) -> Floats:
        return self.whole

    def times(self, vector: Floats) -> Floats:
        return self.times_few(vector[:, None])[:, 0]

    def times_few(self, vectors: Floats) -> Floats:
        table, (width, tasks) = self.problem.table, self.problem.x.shape
        some = vectors.reshape(width, tasks, -1).transpose(0, 2, 1)
        moves = table.times(some.reshape(width, -1)).reshape(-1, tasks, table.n_rows)
        images = table.correlate(np.concatenate([self.bend(each) for each in moves]))
        return images.reshape(some.shape).transpose(0, 2, 1).reshape(self.size, -1)


def largest_entries(matrix: Floats, count: int, most: int) -> tuple[Indices, Indices]:
    """The rows and columns of up to `count` of them, with the `most` largest of a row at most."""
    if not count:
        return indices(0), indices(0)
    large = matrix > np.partition(matrix.ravel(), -count)[-count]
    for row in (np.count_nonzero(large, axis=1) > most).nonzero()[0]:
        large[row] = matrix[row] > np.partition(matrix[row], -most)[-most]
    return divmod(large.ravel().nonzero()[0], matrix.shape[1])


class Curvature:
    """A Hessian comes from `count` rows at most, drawn by their leverage and reweighted."""

    def __init__(self, problem: SmoothProblem) -> None:
        self.problem, self.table, self.loss = problem, problem.table, problem.loss
        self.model = self.loss.curvature_model()

    def of_classes(self) -> Floats:
        return self.loss.exact_curvatures(self.problem.margins, self.problem.slopes)

    def weights(self) -> Floats:
        """Each row's curvature; for several classes, their mean."""
        if self.model is not None:
            return self.model(self.problem.margins)[0]
        curvatures = self.of_classes()
        return curvatures[0] if len(curvatures) == 1 else curvatures.mean(axis=0)

    def sample(self, weights: Floats, count: int) -> tuple[Indices | None, Floats | float]:
        """The rows, and how many each stands for. They are evenly spaced by importance."""
        if count >= np.count_nonzero(weights != 0):
            return curved_rows(weights), 1.0
        return draw(weights, self.problem.leverages, count, prices.FLAT_ROWS)

    def without_idle_rows(self, weights: Floats) -> Floats:
        """Rows far from the boundary have less curvature than the penalty, and far less than the
        others. Between distinct classes most are such. A sparse X gains nothing by it."""
        problem = self.problem
        if problem.costs.always_fresh or self.table.X.sparse:
            return weights
        idle = weights < prices.IDLE_ROW * weights.mean()
        if np.count_nonzero(idle & (weights > 0)) < prices.IDLE_SHARE * len(weights):
            return weights
        least = prices.IDLE_BEND * problem.l2[: problem.n_blocks].min()
        return np.where(idle & (weights * problem.row_norms() < least), 0.0, weights)

    def gram(self, weights: Floats, count: int, dtype: Any) -> Floats:
        rows, shares = self.sample(weights := self.without_idle_rows(weights), count)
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
        # Their products must not underflow. Far-apart classes leave only tiny ones, though.
        least = 1e-15 * (min(self.problem.value / loss.weights.sum(), 1.0) if dtype is float else 1)
        probabilities[probabilities < max(least, 1e-100)] = 0.0
        return self.table.class_gram(rows, shares * loss.weights[part], probabilities, dtype)

    def whole(self, count: int, dtype: Any, added: Floats, careful: bool) -> Solve:
        """Plus a diagonal. With `careful`, one in doubt gets its careful inverse."""
        factor = Factor(hessian := self.hessian(count, dtype), added, dtype, self.table.lanes)
        if not (careful and count == self.table.n_rows and factor.doubtful):
            return self._centred(factor)
        bend = self.loss.bend(self.problem.margins)
        return self._centred(TableHessian(self.problem, hessian, bend).careful_inverse(added))

    def by_class(self, count: int, dtype: Any, added: Floats) -> Solve:
        """Each class's own part of the Hessian."""
        curvatures = self.of_classes()
        solves = [
            Factor(self.gram(weights, count, dtype), l2, dtype, self.table.lanes)
            for weights, l2 in zip(curvatures, added.reshape(-1, len(curvatures)).T, strict=True)
        ]
        return self._centred(
            lambda gradient: np.transpose([f(g) for f, g in zip(solves, gradient.T, strict=True)])
        )

    def shared(self, count: int, dtype: Any, n_own: int) -> Solve:
        """One matrix for all classes, from their mean curvature. Once the classes are told apart,
        a row curves mostly for its own and a few like it. So the `n_own` largest curvatures go to
        their classes alone, which takes single precision. A rare class steps further, by only the
        root of its ratio, since the penalty is the same for all."""
        curvatures, table = self.of_classes(), self.table
        most = math.ceil(prices.OWN_SHARE * table.width)
        classes, rows = own = largest_entries(curvatures, n_own, most)
        taken = (1 - prices.SHARED_ALWAYS) * curvatures[own]
        curvatures[own] -= taken
        hessian = self.gram(curvatures.mean(axis=0), count, dtype)
        factor = Factor(hessian, self.problem.l2[:, 0], dtype, table.lanes)
        totals = curvatures.sum(axis=1)
        scales = (totals / (totals.mean() or 1.0)).clip(1e-3) ** -0.5
        if dtype is float:
            return self._centred(lambda gradient: factor(gradient) * scales)
        starts = np.searchsorted(classes, range(len(scales) + 1))
        parts = factor.factor, table.panels, rows, np.sqrt(taken * scales[classes]), starts
        inverse = ClassInverse(*parts, table.lanes, team_for(table.lanes))

        def solve(gradient: Floats) -> Floats:
            inverse.solve(steps := gradient.T.astype(dtype, order="C"), team_for(table.lanes))
            return steps.T * scales

        return self._centred(solve)

    def diagonal(self, weights: Floats, n_coupled: int = 0) -> Solve:
        return self._centred(diagonal_inverse(self.problem, weights, n_coupled))

    def _centred(self, solve: Solve) -> Solve:
        """A shift that is common to all classes changes no loss, and only adds to the penalty."""

        def centred(gradient: Floats) -> Floats:
            steps = solve(gradient)
            return np.subtract(steps, steps.mean(axis=1, keepdims=True), order="C")

        return solve if self.loss.n_tasks == 1 else centred
