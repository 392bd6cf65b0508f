from .._typing import Floats, Indices
from .sets import Random
from .step import Stepper

def least_score(distance: float, moving: int, margin: float) -> float: ...
def last_reduction(ratio: float, order: int) -> float: ...
def part_way(reduction: float, share: float) -> float: ...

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
