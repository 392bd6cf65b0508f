from .._typing import Floats
from .losses import Loss
from .proxes import Prox

class SquaredInsensitiveLoss(Loss):
    def __init__(
        self,
        slopes: Floats,
        margins: Floats,
        targets: Floats,
        weights: Floats,
        epsilon: float,
        above: float,
        below: float,
    ) -> None: ...

class SkewedProx(Prox):
    def __init__(self, table: Floats, skew: float) -> None: ...
