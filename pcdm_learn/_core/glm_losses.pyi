from .._typing import Floats
from .losses import MarginLoss

SMALLEST_Y: float

class TweedieLoss(MarginLoss):
    def __init__(
        self,
        slopes: Floats,
        margins: Floats,
        targets: Floats,
        weights: Floats,
        power: float,
        levels: Floats,
        sizes: Floats,
        ceilings: Floats,
    ) -> None: ...
    def fill(self, order: int) -> float: ...

class HuberLoss(MarginLoss):
    def __init__(
        self, slopes: Floats, margins: Floats, targets: Floats, weights: Floats, delta: float
    ) -> None: ...
