from .._typing import Floats, Indices
from .columns import Columns
from .losses import Loss

def correlate(columns: Columns, subset: Indices, vectors: Floats, threads: int) -> Floats: ...
def accumulate(
    columns: Columns,
    subset: Indices,
    factors: Floats,
    weights: Floats | None,
    vector: Floats,
    threads: int,
) -> None: ...
def in_bands(
    columns: Columns,
    edges: Indices,
    constant: bool,
    x: Floats | None,
    margins: Floats | None,
    loss: Loss | None,
    slopes: Floats | None,
    threads: int,
) -> tuple[float, Floats]: ...
def correlate_each(columns: Columns, subset: Indices, vectors: Floats, threads: int) -> Floats: ...
def accumulate_each(
    columns: Columns,
    subset: Indices,
    factors: Floats,
    weights: Floats | None,
    vectors: Floats,
    threads: int,
) -> None: ...
