"""What in the data keeps a fit from converging, in words for its warning."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .. import _prices as prices
from .._data.design import Design
from .._data.hessian import GramHessian
from .._typing import Floats, Indices

SEPARABLE = (
    "the classes are separable, so without a penalty the coefficients grow for ever. It stopped "
    "at ones that separate them. Add a penalty, such as a finite C."
)


def _mention(feature: Any) -> str:
    return f"<feature {feature}>"


def with_names(obstacle: str, names: Any) -> str:
    """Call the features that it mentions by their `names`, or else by their indices."""
    return re.sub(
        r"<feature (\d+)>", lambda at: at[1] if names is None else repr(names[int(at[1])]), obstacle
    )


def empty_category(columns: Indices, order: Indices | None) -> str:
    features = sorted((columns if order is None else order[columns]).tolist())
    listed = ", ".join(map(_mention, features[:20]))
    return (
        f"features [{listed}]{' and more' * (len(features) > 20)} separate some samples "
        "whose y is 0 from all others, as a category with no claims does. Without a penalty "
        "their coefficients run off for ever, and it stopped once that no longer mattered. "
        "Penalise or bound them, or merge the category with another."
    )


def large_feature(mean_squares: Floats) -> str:
    """A step on a sample is as short as its largest feature demands."""
    feature = int(mean_squares.argmax())
    if (size := mean_squares[feature] ** 0.5) < 100:
        return ""
    return (
        f"Feature {_mention(feature)} has values of about {size:.1e}, which makes the problem "
        "ill-conditioned. Centre and scale the features, as StandardScaler does."
    )


def parallel_features(design: Design, order: Indices | None) -> str:
    """Coordinate steps creep along the valley between two nearly equal columns."""
    if design.n_columns > prices.SMALL_FACTOR or not design.columns.starts[-1]:
        return ""
    hessian, lengths = GramHessian(design, design.all), np.sqrt(design.norms) + 1e-140
    cosines = np.triu(hessian.matrix() / lengths / lengths[:, None], 1)
    pair = list(np.unravel_index(np.abs(cosines).argmax(), cosines.shape))
    apart = np.zeros(design.n_columns)
    apart[pair] = np.array([1, -np.sign(cosines[tuple(pair)])]) / lengths[pair]
    distance = abs(apart @ hessian.times(apart)) ** 0.5
    if not np.abs(apart) @ hessian.noise < distance < 1e-2:
        return ""
    one, other = map(_mention, sorted(pair if order is None else order[pair]))
    return (
        f"Features {one} and {other} point the same way to within {distance:.0e}, which makes "
        "the problem ill-conditioned. Centre them, or replace one by their difference."
    )
