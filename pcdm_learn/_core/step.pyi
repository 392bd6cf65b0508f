from enum import IntEnum

from .._typing import Floats, Indices
from .columns import Columns
from .losses import Loss
from .proxes import Prox

class Monotone(IntEnum):
    FREE = 0
    STRICT = 1
    LEVELSET = 2

class Stepper:
    monotone: int
    least_shared: int
    overlaps: Floats | None
    norms: Floats | None
    stalled: float
    def __init__(
        self,
        columns: Columns,
        loss: Loss,
        prox: Prox,
        x: Floats,
        seen: Floats,
        factors: Floats,
        mix: Floats,
        sums: Floats,
    ) -> None: ...
    def run(
        self,
        members: Indices,
        bounds: Indices,
        v: Floats,
        lanes: int,
        threads: int,
        pass_size: int,
        enough: float,
    ) -> tuple[int, float, float]: ...
