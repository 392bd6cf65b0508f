"""What the planner is told of the data."""

from __future__ import annotations

from .._accelerations.interior_point import interior_pays
from .._data.features import Features
from .._data.inverse import elimination_cost
from .._models.model import Model
from .._models.penalties.base import L2
from .routes import Shape


def shape_of_features(features: Features, weight: float | None = None) -> Shape:
    """`weight` is the mean of the loss's weights."""
    X = features.X
    weight = features.total_weight / X.shape[0] if weight is None else weight
    return Shape(
        *X.shape,
        X.n_entries if X.sparse else None,
        X.by_features,
        sample_norm=lambda: float(weight * X.stored.squares.sum()) / X.shape[0],
        typical_share=lambda: X.typical_square / float(X.samples.squares.mean() + 1e-300),
        light_share=features.light_share,
        far_off_centre=lambda: not features.dual(),
        interior_pays=lambda rival: interior_pays(features, rival),
        huge_means=features.has_huge_means,
    )


def shape_of(model: Model) -> Shape:
    features, weights = model.features, model.loss.given_weights
    l2 = model.penalty.table[:, L2]
    shape = shape_of_features(features, 1.0 if weights is None else weights.mean())
    return shape._replace(
        blocks=model.blocks,
        n_targets=model.siblings,
        elimination_cost=lambda rival: elimination_cost(features.primal(), l2, rival),
    )
