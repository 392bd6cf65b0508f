"""Newton's step on rounded hinges: by a factor of their Hessian, or by conjugate gradients."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from .. import _prices as prices
from .._core.panels import draw
from .._data.conjugate_gradients import ConjugateGradients
from .._data.pivoting import Solve
from .._typing import Floats
from .curvature import Factor, diagonal_inverse
from .heavy_columns import heavy_columns
from .rounded_hinges import RoundedHinges
from .truncated_newton import is_spent

LEAST_LEFT = 1e-7  # share of a column's largest sum of squares, below which it is rounding error


class HingeNorm(ABC):
    """`scale` times `solve` is about the inverse of the last step's Hessian."""

    solve: Solve
    scale: float
    spent = 0.0  # on conjugate gradients
    settling_steps = 0  # that may follow once the gap is met, for x to become what the dual implies

    def __init__(self, rounded: RoundedHinges) -> None:
        self.rounded, self.problem, self.table = rounded, rounded.problem, rounded.table

    @abstractmethod
    def propose(self, pull: Floats, most_epochs: float) -> tuple[Floats, float]:
        """The move against that gradient, and the epochs that it counts for."""

    def gain(self, pull: Floats) -> float:
        """About what another step would."""
        return 0.5 * self.scale * float(pull[:, 0] @ self.solve(pull[:, 0]))


class FactoredNorm(HingeNorm):
    """`gram` is that of the curved rows, and follows their turns. While those rows are many,
    there is none, and a sample stands in for them."""

    gram: Floats | None = None
    settling_steps = prices.SETTLING_STEPS
    n_draws = 0  # of such samples

    def propose(self, pull: Floats, most_epochs: float) -> tuple[Floats, float]:
        envelope, count = self.rounded.envelope, self.problem.costs.sample_size(self.n_draws, True)
        self.scale, added = envelope.width, envelope.width * self.problem.l2[:, 0]
        gram = self.updated_gram(added, min(count, envelope.n_curved))
        self.solve = Factor(
            self.fresh_gram(count) if gram is None else gram, added, lanes=self.table.lanes
        )
        self.rounded.turns.clear()
        return -self.scale * self.solve(pull), 1.0

    def updated_gram(self, added: Floats, most_rows: int) -> Floats | None:
        """None if that takes more rows, or if too much has cancelled."""
        turns = self.rounded.turns
        if self.gram is None or sum(len(rows) for rows, _ in turns) > most_rows:
            return None
        rows, changes = map(np.concatenate, zip(*turns, strict=True))
        if len(rows):
            self.gram += self.table.signed_gram(rows, changes)
        self.largest: Floats = np.maximum(self.largest, self.gram.diagonal())
        sound = (self.gram.diagonal() + added >= LEAST_LEFT * self.largest).all()
        return self.gram if sound else None

    def fresh_gram(self, count: int) -> Floats:
        """From about `count` rows, if many more are curved."""
        weights, self.gram = self.rounded.curvatures(), None
        if len(rows := np.flatnonzero(weights != 0)) > 1.5 * count:
            rows, shares = draw(weights, self.problem.leverages, count, prices.FLAT_ROWS)
            self.n_draws += 1
            return self.table.gram(rows, shares * weights[rows])
        self.gram = self.table.gram(rows, weights[rows])
        self.largest = self.gram.diagonal().copy()
        return self.gram


class IterativeNorm(HingeNorm):
    """For a sparse X, of which a product reads only the curved rows. The longest columns are solved
    for together, so a raw number beside text, which ties a dual's samples, does no harm here."""

    def __init__(self, rounded: RoundedHinges) -> None:
        super().__init__(rounded)
        self.heavy = heavy_columns(self.problem.norms)

    def propose(self, pull: Floats, most_epochs: float) -> tuple[Floats, float]:
        table, l2, envelope = self.table, self.problem.l2[:, 0], self.rounded.envelope
        weights = self.rounded.curvatures() / envelope.width
        share = min(envelope.n_curved / table.n_rows, 1.0)
        product = prices.product_cost(*table.X.shape, table.X.n_entries, share)
        coupled = prices.coupled_columns(table.width, product)
        self.solve = diagonal_inverse(self.problem, weights, coupled)
        self.rounded.turns.clear()
        solver = ConjugateGradients(table.bend(weights, l2), self.solve, len(l2))
        most = math.ceil(min(most_epochs * prices.ITERATIONS_AN_EPOCH, prices.QUASI_NEWTON_STEPS))
        move, rest, total = np.zeros(len(l2)), pull[:, 0].copy(), 0.0
        for gain in solver.gains(move, rest, most):
            total += gain
            if is_spent(solver.iterations, gain, total):
                break
        self.spent += (1 + solver.iterations) * product + 3 * table.X.n_entries
        if len(heavy := self.heavy):
            hessian = table.gram_of_part(heavy, weights)
            move[heavy] -= Factor(hessian, l2[heavy])(rest[heavy])
        self.scale = 2 * total / (float(pull[:, 0] @ self.solve(pull[:, 0])) + 1e-300)
        return move[:, None], (1 + solver.iterations) / prices.ITERATIONS_AN_EPOCH
