from .._typing import Floats, Indices
from .columns import Columns

def row_sums(
    columns: Columns, subset: Indices, owners: Indices | None, squares: bool, threads: int
) -> Floats: ...
def touched_sums(
    columns: Columns, subset: Indices, owners: Indices | None, factors: Floats
) -> Floats: ...
def part_sums(
    columns: Columns, subset: Indices, owners: Indices, bounds: Indices, weights: Floats
) -> tuple[Floats, Floats]: ...
