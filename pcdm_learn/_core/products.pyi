from .._typing import Floats, Indices
from .columns import Columns

def correlate(columns: Columns, subset: Indices, vector: Floats, threads: int) -> Floats: ...
def accumulate(
    columns: Columns,
    subset: Indices,
    factors: Floats,
    weights: Floats | None,
    vector: Floats,
    threads: int,
) -> None: ...
