"""The choice of an elastic net's α and `l1_ratio` along paths, for any loss of one target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import column_or_1d

from .. import _prices as prices
from .._data.data import Data
from .._data.sides import primal_design
from .._loop.fit import Fit
from .._loop.run import Run
from .._models.losses.base import RowLoss
from .._planner.folds import SharedFolds
from .._planner.paths import follow_path
from .._solution import Batch
from .._typing import Floats, MatrixLike
from .elastic_net import ElasticNet
from .folds import CrossValidated, Folds, check_ratios, take_rows, take_weights
from .lasso import ElasticNetModel
from .net_grid import alpha_grids
from .net_penalty import NetOptions, NetPenalty


class ElasticNetSearch(CrossValidated, ElasticNetModel):
    _path_name: str  # of the attribute with the folds' mean deviances
    alphas: Any
    eps: float
    alpha_: float
    l1_ratio_: float
    alphas_: Floats

    def _check_parameters(self) -> None:
        check_ratios("l1_ratio", self.l1_ratio)

    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Any:
        return column_or_1d(super()._check_targets(y, weights, n_samples), warn=True)

    def _penalty(self) -> tuple[float, float]:
        return self.alpha_, self.l1_ratio_

    def _search(self, fit: Fit, folds: Folds) -> None:
        X, data, y, weights, splits = folds[:5]
        ratios, options = check_ratios("l1_ratio", self.l1_ratio), NetOptions.of(self)
        whole, loss = NetPenalty(data, weights, options, any(ratios)), self._loss(y, weights)
        nets = [ElasticNet(whole, loss, ratio) for ratio in ratios]
        grids = alpha_grids(fit, whole, loss, self.alphas, self.eps, ratios)
        families = [
            None if options.standardize else net.family(grid)  # each fold has its own penalty
            for net, grid in zip(nets, grids, strict=True)
        ]
        shared = SharedFolds(families, splits, fit.options)

        def fold(
            fit: Fit, split: int, ratio: int, threads: int
        ) -> Iterator[tuple[Floats, Sequence[Run]]]:
            (train, test), grid = splits[split], grids[ratio]
            seen, unseen = take_weights(weights, train), take_weights(weights, test)

            @cache
            def net() -> ElasticNet:
                part = Data(take_rows(X, train), threads)
                penalty = NetPenalty(part, seen, options, ratios[ratio] > 0)
                return ElasticNet(penalty, self._loss(y, seen, train), ratios[ratio])

            by_data = cache(lambda: _deviances(take_rows(X, test), self._loss(y, unseen, test)))
            legs = shared.follow(fit, split, ratio, lambda a: net().at(a), grid, threads)
            if legs is None:
                own = follow_path(fit, net().at, net().family(grid), grid, threads)
                legs = ((leg, None) for leg in own)
            for (batch, short), errors in legs:
                yield by_data()(batch) if errors is None else errors, short

        errors = self._losses(fit, folds, fold, grids.shape)
        ratio, step = self._choose(errors)
        self.alpha_, self.l1_ratio_ = float(grids[ratio, step]), ratios[ratio]
        setattr(self, self._path_name, errors[0] if len(ratios) == 1 else errors)
        self.alphas_ = grids[0] if len(ratios) == 1 or np.ndim(self.alphas) else grids


def _deviances(X: MatrixLike, loss: RowLoss) -> Callable[[Batch], Floats]:
    """The mean of twice the loss, for each model of a batch."""
    share = 2 / loss.weights.sum()
    if not sp.issparse(X) and X.size <= prices.SMALL_TEST_PART:
        return lambda batch: share * loss.values(batch.coefs @ X.T + batch.intercepts[:, None])
    design = primal_design(Data(X, 1))

    def loss_of(coef: Floats, intercept: float) -> float:
        support, scores = np.flatnonzero(coef != 0), np.full((1, loss.n_rows), intercept)
        design.accumulate(support, coef[support, None], scores, weighted=False)
        return loss.values(scores)[0]

    return lambda batch: share * np.array([*map(loss_of, batch.coefs, batch.intercepts)])
