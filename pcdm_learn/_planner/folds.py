"""The least-squares paths of a search, whose folds' Gram matrices come from that of all rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from threading import local

from .. import _prices as prices
from .._accelerations.group_batch import batch_of
from .._data.hessian import sum_error
from .._data.normal_equations import Rows
from .._loop.batch import Leg
from .._loop.fit import Fit
from .._models.model import Family, Model
from .._paper.options import Options
from .._solution import Batch
from .._typing import Floats, Indices
from .families import route_of_family
from .paths import finish_path


class SharedFolds:
    """`families` are the paths on all rows, which differ only in their penalties."""

    def __init__(
        self,
        families: Sequence[Family | None],
        splits: Sequence[tuple[Indices, Indices]],
        options: Options,
    ) -> None:
        self.families, self.splits = families, splits
        self.routes = [route_of_family(family, options, in_folds=True) for family in families]
        self.latest = local()  # a thread's last fold, which its next family may share
        for family, route in zip(families, self.routes, strict=True):
            if family and route:
                self.rows = Rows(family.features, family.targets, family.features.X.threads)
                _ = self.rows.total
                break

    def follow(
        self,
        fit: Fit,
        split: int,
        index: int,
        model_at: Callable[[float], Model],
        alphas: Floats,
        threads: int,
    ) -> Iterator[tuple[Leg, Floats | None]] | None:
        """A family's path on a fold, unless the sums do not pay for it. `model_at` makes the
        fold's own models if they are needed. With each leg come its mean squared errors on the
        test part, if the sums can tell."""
        family, route = self.families[index], self.routes[index]
        if not (family and route):
            return None
        (train, test), weights = self.splits[split], family.features.weights
        if getattr(self.latest, "split", None) != split:
            self.latest.split, self.latest.sums = split, None
            self.latest.sums = self.rows.on(threads).split(train, test)
        equations, held = self.latest.sums
        seen, unseen = (
            len(rows) if weights is None else weights[rows].sum() for rows in (train, test)
        )
        family = family._replace(strengths=alphas * seen, unit=1 / seen)
        batch = batch_of(family, equations, fit.options).solve()

        def errors(batch: Batch) -> Floats | None:
            losses, sizes = held.losses(self.rows.with_intercepts(batch.coefs, batch.intercepts))
            exact = sum_error(len(test)) * sizes**2 <= prices.GRAM_TOL * losses
            return 2 * losses / unseen if exact.all() else None

        legs = finish_path(fit, batch, route.name, lambda step: model_at(alphas[step]), threads)
        return ((leg, errors(leg.batch)) for leg in legs)
