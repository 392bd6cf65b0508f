from typing import Any

from .._typing import Floats, Indices

def instruction_set() -> str: ...

class Columns:
    values: Any
    rows: Any
    starts: Indices
    shifts: Any
    cuts: Indices
    n_rows: int
    n_columns: int
    n_bands: int
    ones: bool
    threads: int
    def __init__(
        self,
        values: Any,
        rows: Any,
        starts: Indices,
        n_rows: int,
        shifts: Floats | None = None,
        cuts: Indices | None = None,
        ones: bool = False,
        threads: int = 1,
    ) -> None: ...
    def count_entries(self, subset: Indices) -> int: ...
    def take(self, subset: Indices, threads: int) -> Columns: ...
    def shifted(self, shifts: Floats) -> Columns: ...
