from .._typing import Floats
from .sets import Random
from .step import Stepper

class SmallDual:
    updates: int
    work: float
    def __init__(
        self,
        stepper: Stepper,
        random: Random,
        v: Floats,
        units: Floats,
        gradient: Floats,
        prices: dict[str, float],
    ) -> None: ...
    def descend(self, tol: float, order: int, budget: int) -> None: ...
