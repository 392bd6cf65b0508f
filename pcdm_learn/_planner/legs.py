"""The path of a sparse model on few samples of many features, a leg of penalties at a time.

A leg is solved on a copy of the likely columns. One product with X then shows at which of its
penalties no other column would move: there the leg's dual point, and so its gap, holds for all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .. import _prices as prices
from .._data.table import Table
from .._loop.batch import Leg, joined
from .._loop.fit import Fit
from .._models.model import Family, Model
from .._models.penalties.base import L1
from .._solution import Batch, Solution
from .._typing import Floats, Indices

Follow = Callable[[Fit, Callable[[float], Model], Family | None, Floats, int], Iterator[Leg]]


class Legs:
    def __init__(
        self, model_at: Callable[[float], Model], family: Family | None, threads: int
    ) -> None:
        self.model_at, self.family, self.threads = model_at, family, threads
        self.model = model_at(1.0)
        features, loss = self.model.features, self.model.loss.of_margins()
        assert loss is not None
        self.loss, self.table = loss, Table(features.X, False, features.spread().shifts, threads)

    def thresholds(self, margins: Floats) -> Floats:
        """For each row of margins and each column at zero, the penalty at which it would move."""
        slopes, table = self.loss.slopes(margins), self.model.penalty.table
        if self.model.loss.quadratic and self.model.features.intercept:
            slopes -= (
                slopes.sum(axis=1, keepdims=True) / self.loss.weights.sum() * self.loss.weights
            )
        elif self.model.features.intercept:
            slopes = np.vstack([self.loss.balance(row[None]) for row in slopes])
        pulls = self.table.correlate(slopes).T
        if self.model.penalty.bounded:
            pulls *= np.where(pulls > 0, table[:, -2], table[:, -1]) != 0
        pulls = np.abs(pulls, out=pulls)
        return np.multiply(pulls, 1 / table[:, L1], out=pulls)

    def solve(
        self, follow: Follow, fit: Fit, columns: Indices, start: Solution, alphas: Floats
    ) -> tuple[Leg, Floats]:
        """The leg on some columns, and its margins."""
        features = self.model.features.take(columns)
        start, family = start._replace(coef=start.coef[columns]), self.family

        def model_at(alpha: float) -> Model:
            model = self.model_at(alpha)
            return model._replace(features=features, penalty=model.penalty.on(columns), start=start)

        if family is not None:
            penalty, strengths = family.penalty.on(columns), alphas / family.unit
            family = Family(features, family.targets, penalty, strengths, family.unit, start.coef)
        leg = joined(follow(fit.quiet(), model_at, family, alphas, self.threads))
        return leg, leg.batch.coefs @ features.X.dense().T + leg.batch.intercepts[:, None]

    def follow(self, follow: Follow, fit: Fit, alphas: Floats) -> Iterator[Leg]:
        width, length, done = self.table.width, prices.FIRST_LEG, 0
        intercept = self.loss.null_model(self.model.features.intercept)[0]
        given = self.model.start
        start = Solution(np.zeros(width) if given is None else given.coef.ravel(), intercept)
        ranks = self.thresholds(np.full((1, self.table.n_rows), intercept))[0]
        kept = start.coef != 0
        while done < len(alphas):
            spares = min(width, prices.LEG_SPARES + int(np.count_nonzero(start.coef)) // 2)
            ranks[kept] = -1.0
            kept[np.argpartition(ranks, -spares)[-spares:]] = True
            columns, part = kept.nonzero()[0], alphas[done : done + length]
            (batch, short), margins = self.solve(follow, fit, columns, start, part)
            thresholds = self.thresholds(margins)
            ranks = thresholds[-1] / part[-1]
            thresholds[:, columns] = 0.0
            count = int(np.append((thresholds > part[:, None]).any(axis=1), True).argmax())
            if count < len(part):  # what spoilt the leg comes first
                ranks = np.maximum(ranks, 2 * thresholds[count] / part[count])
            coefs = np.zeros((min(count + 1, len(part)), width))
            coefs[:, columns] = batch.coefs[: len(coefs)]
            start = Solution(coefs[-1], batch.intercepts[len(coefs) - 1])
            length = count * 3 // 2 + prices.FIRST_LEG // 4
            if count:  # or else the set only grows
                kept = start.coef != 0
                kept[columns] |= batch.coefs[count:].any(axis=0)
                found = _reported(fit, batch._replace(coefs=coefs).first(count), done)
                yield Leg(found, short[: int(np.count_nonzero(~found.converged))])
                done += count


def _reported(fit: Fit, batch: Batch, first: int) -> Batch:
    """As far as the callbacks let it go."""
    for k, epochs in enumerate(batch.epochs.tolist() if fit.watched else ()):
        solution = partial(Solution, batch.coefs[k].copy(), batch.intercepts[k])
        fit.report(first + k, epochs, epochs, batch.objectives[k], batch.gaps[k], "legs", solution)
        if fit.stopped:
            return batch.first(k + 1)
    return batch
