"""What a problem gives back, in the caller's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._typing import Floats, Indices, Mask


class Solution(NamedTuple):
    coef: Floats
    intercept: Floats | float
    dual: Floats | None = None


class Batch(NamedTuple):
    """Several solved models, a row each. `began` holds the first four at their starts."""

    coefs: Floats
    intercepts: Floats
    objectives: Floats
    gaps: Floats
    epochs: Indices
    converged: Mask
    v: Floats
    began: tuple[Floats, ...] = ()

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        if len(batches) == 1:
            return batches[0]
        parts = zip(*(batch[:6] for batch in batches), strict=True)
        return cls._make([*map(np.concatenate, parts), batches[0].v, ()])
