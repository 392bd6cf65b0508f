from typing import Any

from .._typing import Floats, Indices
from .columns import Columns

def transpose(
    columns: Columns, subset: Indices, dtype: Any, threads: int, ones: bool = False
) -> Columns: ...
def gram_of_rows(
    rows: Columns,
    subset: Indices,
    weights: Floats | None,
    lanes: int,
    threads: int,
    constant: bool = False,
) -> Floats: ...
def gram_of_part(
    rows: Columns, kept: Indices, weights: Floats, lanes: int, threads: int
) -> Floats: ...
def cross(
    few: Columns, many: Columns, weights: Floats | None, lanes: int, threads: int
) -> Floats: ...
def symmetric_sum(parts: Any) -> Floats: ...
def block_grams(
    columns: Columns, firsts: Indices, size: int, weights: Floats | None, threads: int
) -> Floats: ...
def submatrix(G: Floats, places: Indices) -> Floats: ...
def with_unit_diagonal(G: Floats, scale: Floats) -> Floats: ...
