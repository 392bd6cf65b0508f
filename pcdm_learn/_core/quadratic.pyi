from .._typing import Floats, Indices

class Quadratic:
    def __init__(self, hessian: Floats, damping: float = ...) -> None: ...
    def minimise(
        self,
        table: Floats,
        x: Floats,
        gradient: Floats,
        goal: float,
        most_rounds: int,
    ) -> int: ...
    def descend(self, table: Floats, x: Floats, gradient: Floats, most_drops: int) -> int: ...
    def followed(self, table: Floats, x: Floats) -> Floats: ...
    def minimise_each(
        self,
        table: Floats,
        x: Floats,
        gradients: Floats,
        goals: Floats,
        most_rounds: int,
        strengths: Floats,
        chained: bool,
    ) -> Indices: ...
