"""What in the data keeps a fit from converging, in words for its warning."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _prices as prices
from .._data.design import Design
from .._data.hessian import GramHessian
from .._typing import Floats, Indices


class Obstacle(NamedTuple):
    """`text` has a pair of braces for each of the `features`."""

    text: str = ""
    features: tuple[int, ...] = ()

    def told(self, names: Any) -> str:
        """With the features called by their `names`, or else by their indices."""
        return self.text.format(*(k if names is None else repr(names[k]) for k in self.features))


SEPARABLE = Obstacle(
    "the classes are separable, so without a penalty the coefficients grow for ever. It stopped "
    "at ones that separate them. Add a penalty, such as a finite C."
)


def empty_category(columns: Indices, order: Indices | None) -> Obstacle:
    features = sorted((columns if order is None else order[columns]).tolist())
    listed = ", ".join("{}" for _ in features[:20])
    return Obstacle(
        f"features [{listed}]{' and more' * (len(features) > 20)} separate some samples "
        "whose y is 0 from all others, as a category with no claims does. Without a penalty "
        "their coefficients run off for ever, and it stopped once that no longer mattered. "
        "Penalise or bound them, or merge the category with another.",
        tuple(features[:20]),
    )


def large_feature(mean_squares: Floats) -> Obstacle:
    """A step on a sample is as short as its largest feature demands."""
    feature = int(mean_squares.argmax())
    if (size := mean_squares[feature] ** 0.5) < 100:
        return Obstacle()
    return Obstacle(
        f"Feature {{}} has values of about {size:.1e}, which makes the problem "
        "ill-conditioned. Centre and scale the features, as StandardScaler does.",
        (feature,),
    )


def parallel_features(design: Design, order: Indices | None) -> Obstacle:
    """Coordinate steps creep along the valley between two nearly equal columns."""
    if design.n_columns > prices.SMALL_FACTOR or not design.columns.starts[-1]:
        return Obstacle()
    hessian, lengths = GramHessian(design, design.all), np.sqrt(design.norms) + 1e-140
    cosines = np.triu(hessian.matrix() / lengths / lengths[:, None], 1)
    pair = list(np.unravel_index(np.abs(cosines).argmax(), cosines.shape))
    apart = np.zeros(design.n_columns)
    apart[pair] = np.array([1, -np.sign(cosines[tuple(pair)])]) / lengths[pair]
    distance = abs(apart @ hessian.times(apart)) ** 0.5
    if not np.abs(apart) @ hessian.noise < distance < 1e-2:
        return Obstacle()
    return Obstacle(
        f"Features {{}} and {{}} point the same way to within {distance:.0e}, which makes "
        "the problem ill-conditioned. Centre them, or replace one by their difference.",
        tuple(sorted(map(int, pair if order is None else order[pair]))),
    )
