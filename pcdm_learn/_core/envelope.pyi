from typing import TypeAlias

from .._typing import Floats, Indices

_Changes: TypeAlias = tuple[Indices, Floats]

class Envelope:
    width: float
    gap: float
    reward: float
    n_curved: int
    def __init__(
        self,
        signs: Floats,
        levels: Floats,
        costs: Floats,
        centres: Floats,
        points: Floats,
        moves: Floats,
        width: float,
        lanes: int,
    ) -> None: ...
    def look_along(self, reach: float, threads: int) -> None: ...
    def rise(self, length: float) -> float: ...
    def move(self, length: float, threads: int) -> tuple[_Changes, _Changes]: ...
    def recentre(self, width: float, threads: int) -> tuple[_Changes, _Changes]: ...
