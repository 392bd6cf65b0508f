"""The same model on fewer features: without the empty ones, which are most of a hashed text's, or
in the span of a few samples, where their Gram matrix would lose that."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.blocks import Blocks
from .._data.data import Data
from .._data.features import Features
from .._data.rotation import Rotation
from .._models.model import Model
from .._models.penalties.base import BlockPenalty
from .._models.selection import Kept, Rotated, Selection
from .._paper.options import Options
from .shapes import shape_of


def narrowed(model: Model, options: Options) -> Model:
    """Under one penalty for all, what is left out stays at zero and adds nothing to the gap."""
    features, penalty, start = model.features, model.penalty, model.start
    alike = type(penalty) is BlockPenalty and len(penalty.table) == 1 and penalty.admits_zero
    named = options.steps_given or model.blocks == "features" or features.order is not None
    if named or not alike or penalty.blocks.starts is not None:
        return model
    rotates = not features.X.sparse and _needs_rotation(model)
    found = _rotated(model) if rotates else without_empty(features)
    if found is None:
        return model
    features, selection = found
    l1, l2, _, lower, upper = penalty.table[0]
    blocks = Blocks(features.X.shape[1])
    penalty = BlockPenalty(blocks, penalty.n_tasks, l1=l1, l2=l2, lower=lower, upper=upper)
    start = start and start._replace(coef=selection.reduce(start.coef))
    return model._replace(features=features, penalty=penalty, start=start, selection=selection)


def without_empty(features: Features) -> tuple[Features, Selection] | None:
    """If a sparse X has enough empty features for that to pay."""
    return features.remember("filled", lambda: _filled(features)) if features.X.sparse else None


def _filled(features: Features) -> tuple[Features, Selection] | None:
    X, width = features.X, features.X.shape[1]
    if width < prices.WIDE_FEATURES or X.n_entries > prices.THIN_COLUMN * width:
        return None
    if not 0 < len(kept := X.filled_features()) <= prices.FILLED_SHARE * width:
        return None
    part = Data(X.without_empty_features(kept), X.threads)
    same = Features(part, features.weights, features.intercept, features.constant)
    return same, Kept(kept, width)


def _needs_rotation(model: Model) -> bool:
    features, loss, alpha = model.features, model.loss, model.penalty.ridge
    rows, columns = features.X.shape
    if not (rows < min(columns, prices.LARGEST_SPAN + 1) and isinstance(features.X, Data)):
        return False
    if alpha:
        limit = prices.NOISY_DUAL_CONDITION if loss.interpolates else prices.LOST_CONDITION
        return shape_of(model).sample_norm() > limit * alpha
    if alpha is None or not loss.quadratic:
        return False
    norms = features.spread().norms  # the longest, one a sample, may hide all others
    return bool(
        rows * norms.sum() > prices.LOST_CONDITION * np.sort(norms)[: columns + 1 - rows].sum()
    )


def _rotated(model: Model) -> tuple[Features, Selection] | None:
    """Only a penalty keeps a fit from following a direction that is made of rounding errors."""
    features = model.features
    rotation = features.remember("rotation", lambda: Rotation(features))
    if not (model.penalty.ridge or rotation.is_sharp):
        return None
    v = model.loss.typical_curvature * features.spread().norms
    return rotation.features, Rotated(rotation, v)
