from collections.abc import Callable

from .._typing import Floats, Indices
from .proxes import Prox

class PythonProx(Prox):
    def __init__(
        self,
        table: Floats,
        block_starts: Indices | None,
        solve: Callable[[Indices, Floats, Floats, Floats], Floats],
        measure: Callable[[Indices, Floats], float],
    ) -> None: ...
