from typing import Any

from .._typing import Floats, Indices
from .panels import Panels

class ClassInverse:
    def __init__(
        self,
        factor: Any,
        X: Panels,
        rows: Indices,
        roots: Floats,
        starts: Indices,
        lanes: int,
        threads: int,
    ) -> None: ...
    def solve(self, rights: Any, threads: int) -> None: ...
