"""The same model without its empty features, which are most of a hashed text's."""

from __future__ import annotations

from .. import _prices as prices
from .._data.blocks import Blocks
from .._data.data import Data
from .._data.features import Features
from .._models.model import Model, Selection
from .._models.penalties.base import BlockPenalty
from .._paper.options import Options


def narrowed(model: Model, options: Options) -> Model:
    """Under one penalty for all, their coefficients are zero, and add nothing to the gap."""
    features, penalty, start = model.features, model.penalty, model.start
    alike = type(penalty) is BlockPenalty and len(penalty.table) == 1 and penalty.admits_zero
    named = options.steps_given or model.blocks == "features" or features.order is not None
    if named or not (alike and features.X.sparse) or penalty.blocks.starts is not None:
        return model
    if (found := features.remember("filled", lambda: _filled(features))) is None:
        return model
    features, selection = found
    l1, l2, _, lower, upper = penalty.table[0]
    blocks = Blocks(features.X.shape[1])
    penalty = BlockPenalty(blocks, penalty.n_tasks, l1=l1, l2=l2, lower=lower, upper=upper)
    start = start and start._replace(coef=start.coef[..., selection.kept].copy())
    return model._replace(features=features, penalty=penalty, start=start, selection=selection)


def _filled(features: Features) -> tuple[Features, Selection] | None:
    X, width = features.X, features.X.shape[1]
    if width < prices.WIDE_FEATURES or X.n_entries > prices.THIN_COLUMN * width:
        return None
    if not 0 < len(kept := X.filled_features()) <= prices.FILLED_SHARE * width:
        return None
    part = Data(X.without_empty_features(kept), X.threads)
    same = Features(part, features.weights, features.intercept, features.constant)
    return same, Selection(kept, width)
