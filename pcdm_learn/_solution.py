"""What a problem gives back, in the caller's terms."""

from __future__ import annotations

from typing import NamedTuple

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
