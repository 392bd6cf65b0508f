from .._typing import Floats
from .passes import Passes

class SmallDual(Passes):
    def descend(
        self, gradient: Floats, tol: float, order: int, aim: float, reduction: float, budget: int
    ) -> None: ...
