"""What conjugate gradients leave of a random vector tells of a Hessian's null space."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._typing import Floats, Indices, Mask
from .conjugate_gradients import ConjugateGradients
from .hessian import Hessian, sum_error
from .pivoting import Solve

FALL = 1e-9  # of the gradient, in each of two solves; a third would reach what it looks for
VANISHED = 1e-5  # length of the vector, and so the chance that its part in any direction is less
INVOLVED = 1e-7  # part that a column must keep to count as dependent
TIE = 1e-10  # relative difference of two entries that count as equal
LEAST_TIED = 3  # columns; among very many, two may tie by chance


def _iterate(hessian: Hessian, vector: Floats, precondition: Solve) -> Iterator[None]:
    """Take what the Hessian sees out of the `vector`, in place."""
    floor = np.sqrt(hessian.diagonal) / sum_error(hessian.n_rows)  # about its first product
    for _ in range(2):
        gradient, floor = hessian.times(vector), FALL * floor
        gains = ConjugateGradients.of(hessian, precondition).gains(vector, gradient, sys.maxsize)
        while (np.abs(gradient) > floor).any() and next(gains, None) is not None:
            if np.linalg.norm(vector * hessian.noise) <= VANISHED:
                vector[:] = 0.0
                return
            yield


class Probe:
    """The `vector` starts at about 1 in units of each column's rounding error."""

    has_ended = False

    def __init__(self, hessian: Hessian, precondition: Solve | None = None) -> None:
        self.hessian, self.iterations = hessian, 0
        draws = np.random.default_rng(0).normal(size=hessian.size)
        self.vector = draws * (hessian.diagonal > 0) / hessian.noise
        self._steps = _iterate(hessian, self.vector, precondition or hessian.preconditioner())

    def run(self, count: int) -> Probe:
        """Go on until it has ended, or has taken `count` iterations in all."""
        self.iterations += sum(1 for _ in islice(self._steps, max(count - self.iterations, 0)))
        self.has_ended = self.iterations < count
        return self

    def hides_nothing(self) -> bool:
        """Whether each direction is either long enough for its gradient to show, or mere rounding
        error. Between the two lies, say, the difference of two time stamps: its gradient looks like
        noise, and yet it may gain much. The vector keeps its part in that."""
        return self.has_ended and bool(self.vector @ self.hessian.times(self.vector) <= 1)

    def dependent(self) -> Mask:
        """The columns that some null direction involves; more, if it has not ended."""
        return np.abs(self.vector) * self.hessian.noise > INVOLVED

    def ties(self) -> Indices:
        """Numbers the groups of columns on which every null direction is constant, such as the
        levels of a category. Group 0 holds the columns that none involves."""
        columns = np.flatnonzero(self.dependent())
        columns = columns[np.argsort(self.vector[columns], kind="stable")]
        values = self.vector[columns]
        first = np.diff(values, prepend=-np.inf) > TIE * np.abs(values)
        runs = np.cumsum(first)
        first |= np.bincount(runs)[runs] < LEAST_TIED
        groups = np.zeros(self.hessian.size, np.int64)
        groups[columns] = np.cumsum(first)
        return groups
