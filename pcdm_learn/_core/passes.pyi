from .._typing import Floats, Indices
from .sets import Random
from .step import Stepper

class Passes:
    updates: int
    work: float
    def __init__(
        self,
        stepper: Stepper,
        random: Random,
        v: Floats,
        units: Floats,
        inverse_weights: Floats | None,
        blocks: Indices,
        policy: dict[str, float],
    ) -> None: ...
    def solve(self, goal: float, budget: int) -> bool: ...
