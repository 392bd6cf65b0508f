from .._typing import Floats, Indices
from .proxes import Prox

class GroupProx(Prox):
    def __init__(
        self, table: Floats, block_starts: Indices | None, n_tasks: int, strengths: Floats
    ) -> None: ...

class WeightedGroupProx(GroupProx):
    def __init__(
        self,
        table: Floats,
        block_starts: Indices | None,
        n_tasks: int,
        strengths: Floats,
        scales: Floats,
    ) -> None: ...
    def step(self, x: Floats, gradient: Floats, v: Floats) -> Floats: ...

class MetricProx(GroupProx):
    def __init__(
        self,
        table: Floats,
        block_starts: Indices | None,
        strengths: Floats,
        eigenvalues: Floats,
        vectors: Floats,
        offsets: Indices,
    ) -> None: ...
