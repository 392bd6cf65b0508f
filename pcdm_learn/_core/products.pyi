from .._typing import Floats, Indices
from .columns import Columns

def correlate(columns: Columns, subset: Indices, vectors: Floats, threads: int) -> Floats: ...
def accumulate(
    columns: Columns,
    subset: Indices,
    factors: Floats,
    weights: Floats | None,
    vector: Floats,
    threads: int,
) -> None: ...
def correlate_each(columns: Columns, subset: Indices, vectors: Floats, threads: int) -> Floats: ...
def accumulate_each(
    columns: Columns,
    subset: Indices,
    factors: Floats,
    weights: Floats | None,
    vectors: Floats,
    threads: int,
) -> None: ...
