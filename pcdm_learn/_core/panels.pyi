from .._typing import Floats, Indices
from .columns import Columns
from .losses import Loss

class Panels:
    n_rows: int
    width: int
    def __init__(
        self,
        columns: Columns,
        by_features: bool,
        shifts: Floats | None,
        constant: bool,
        features: Indices | None = None,
    ) -> None: ...
    def products(
        self,
        x: Floats | None,
        margins: Floats | None,
        loss: Loss | None,
        slopes: Floats | None,
        lanes: int,
        threads: int,
    ) -> tuple[float, Floats]: ...
    def combine(self, rows: Indices, factors: Floats, lanes: int, threads: int) -> Floats: ...
    def bend(
        self,
        rows: Indices | None,
        weights: Floats,
        added: Floats,
        lanes: int,
        threads: int,
        x: Floats,
    ) -> Floats: ...
    def squares(
        self, weights: Floats, scales: Floats, lanes: int, threads: int
    ) -> tuple[Floats, Floats]: ...

def draw(
    weights: Floats, leverages: Floats, count: float, floor: float
) -> tuple[Indices, Floats]: ...
