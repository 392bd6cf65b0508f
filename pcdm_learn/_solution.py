"""What a problem gives back, in the caller's terms."""

from __future__ import annotations

from typing import NamedTuple

from ._typing import Floats


class Solution(NamedTuple):
    coef: Floats
    intercept: Floats | float
    dual: Floats | None = None
