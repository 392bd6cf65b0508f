"""The form in which a fit holds X."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import _prices as prices
from .._data.checks import check_matrix
from .._data.packing import Background, may_pack, pack
from .._loop.fit import Fit
from .._typing import Floats, MatrixLike


def stored(
    fit: Fit,
    X: Any,
    free_intercept: bool,
    weights: Sequence[Floats | None],
    many: bool,
    relative: bool = False,
) -> MatrixLike:
    """X is from `check_matrix`, unless it `may_pack`. It serves `many` targets or penalties, or
    one. Any levels that are taken off it become the fit's background.

    Named steps keep X as it is, since their ESO depends on its form.
    """
    if not may_pack(X):
        return X
    least = prices.PACKED_FAMILY if many else prices.PACKED_ENTRIES
    if not fit.options.steps_given and X.size >= least:
        # Rows with next to no weight could set the levels far from all that count.
        alike = all(w is None or w.min() >= prices.LIGHTEST_ROW * w.max() for w in weights)
        if found := pack(X, free_intercept and alike, fit.options.n_jobs):
            fit.background = Background(found[1], relative)
            return found[0]
    return check_matrix(X)
