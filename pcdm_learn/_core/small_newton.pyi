from .._typing import Floats
from .small_table import SmallTable

class NewtonPoint:
    objective: float
    estimate: float
    steps: int
    stuck: bool
    def __init__(self, table: SmallTable, terms: Floats, x: Floats, flat: bool) -> None: ...
    def descend(self, goal: float, most_steps: int) -> None: ...
    def descend_at(self, multiple: float, fall: float, most_steps: int) -> None: ...
    def follow(
        self, multiples: Floats, tol: float, most_steps: int
    ) -> tuple[Floats, Floats, Floats]: ...
