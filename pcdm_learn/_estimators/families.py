"""The families of a generalised linear model: their losses, links and valid targets."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import column_or_1d

from .._data.checks import check_targets
from .._models.losses.base import RowLoss
from .._models.losses.huber import HuberLoss
from .._models.losses.squared import SquaredLoss
from .._models.losses.tweedie import TweedieLoss
from .._typing import ALL, Floats, Indices
from .._validation import check_choice, check_number

NAMES = ("poisson", "gamma", "tweedie", "gaussian", "huber")


class Response(NamedTuple):
    y: Floats
    offset: Floats | float = 0.0

    @classmethod
    def checked(cls, y: Any, n_samples: int) -> Response:
        return cls(column_or_1d(check_targets(y, n_samples), warn=True))


class Distribution(NamedTuple):
    """A Tweedie `power`, with a log link; or else Huber's `delta`, infinite for the Gaussian."""

    power: float | None = None
    delta: float = np.inf

    @classmethod
    def checked(cls, family: Any, power: Any, delta: Any) -> Distribution:
        name = check_choice("family", family, NAMES)
        if name == "tweedie":
            return cls(check_number("power", power, 1, 2))
        if name == "huber":
            return cls(delta=check_number("delta", delta, above=True))
        return cls({"poisson": 1.0, "gamma": 2.0}.get(name))

    def loss(
        self, response: Response, weights: Floats | None, rows: Indices | slice = ALL
    ) -> RowLoss:
        """Of some `rows`, whose `weights` are given."""
        y, offset = response
        y, offset = np.ascontiguousarray(y[rows]), offset if np.ndim(offset) == 0 else offset[rows]  # type: ignore[index]
        if self.power is not None:
            return TweedieLoss(y, weights, offset, self.power)
        if self.delta < np.inf:
            return HuberLoss(y - offset, weights, self.delta)
        return SquaredLoss((y - offset)[None], weights)

    def mean(self, scores: Floats) -> Floats:
        return scores if self.power is None else np.exp(scores)
