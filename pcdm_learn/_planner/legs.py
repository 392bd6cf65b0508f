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
from .._loop.batch import Leg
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
        legs = list(follow(fit.quiet(), model_at, family, alphas, self.threads))
        parts = [
            np.concatenate(part) for part in zip(*(leg.batch[:6] for leg in legs), strict=True)
        ]
        batch, short = (
            Batch(*parts, (), legs[0].batch.v),
            [run for leg in legs for run in leg.short],
        )  # type: ignore[call-arg]
        margins = Table(features.X, False, None, 1).times(batch.coefs.T)
        return Leg(batch, short), margins + batch.intercepts[:, None]

    def follow(self, follow: Follow, fit: Fit, alphas: Floats) -> Iterator[Leg]:
        width, length, done = self.table.width, prices.FIRST_LEG, 0
        intercept = self.loss.null_model(self.model.features.intercept)[0]
        start = Solution(np.zeros(width), intercept)
        if self.model.start is not None:
            start = start._replace(coef=self.model.start.coef.ravel())
        ranks = self.thresholds(np.full((1, self.table.n_rows), intercept))[0]
        kept = start.coef != 0
        while done < len(alphas):
            spare = prices.LEG_SPARES + np.count_nonzero(start.coef) // 2
            ranks[kept] = -1.0
            kept[np.argpartition(ranks, -min(spare, width))[-spare:]] = True
            columns, part = kept.nonzero()[0], alphas[done : done + length]
            (batch, short), margins = self.solve(follow, fit, columns, start, part)
            thresholds = self.thresholds(margins)
            ranks = thresholds[-1].copy()
            thresholds[:, columns] = 0.0
            count = int(np.append((thresholds > part[:, None]).any(axis=1), True).argmax())
            coefs = np.zeros((min(count + 1, len(part)), width))
            coefs[:, columns] = batch.coefs[: len(coefs)]
            start, length = (
                Solution(coefs[-1], batch.intercepts[len(coefs) - 1]),
                count * 3 // 2 + 4,
            )
            if count < len(part):
                ranks = np.maximum(ranks / part[-1], 2 * thresholds[count] / part[count])
            if not count:  # the set only grows until the leg gets under way
                continue
            kept = start.coef != 0
            kept[columns] |= batch.coefs[count:].any(axis=0)
            found = Batch(coefs[:count], *(each[:count] for each in batch[1:6]), (), batch.v)  # type: ignore[call-arg]
            for index in range(count if fit.watched else 0):
                solution = partial(Solution, coefs[index].copy(), found.intercepts[index])
                check = found.epochs[index], found.epochs[index], found.objectives[index]
                fit.report(done + index, *check, found.gaps[index], "legs", solution)
                if fit.stopped:
                    found = Batch(*(each[: index + 1] for each in found[:6]), (), batch.v)  # type: ignore[call-arg]
                    break
            done += count
            yield Leg(found, short[: np.count_nonzero(~found.converged)])
