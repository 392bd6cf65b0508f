from enum import IntFlag

from .._typing import Floats, Indices
from .columns import Columns

class Fault(IntFlag):
    UNSORTED = 1
    DUPLICATES = 2
    OUT_OF_RANGE = 4

def are_ones(columns: Columns, threads: int) -> bool: ...
def scan(
    columns: Columns, edges: Indices, chunks: Indices, threads: int
) -> tuple[int, Indices, Floats]: ...
def partition(columns: Columns, edges: Indices, chunks: Indices, threads: int) -> Columns: ...
def moments(
    columns: Columns, subset: Indices, weights: Floats | None, anchor: int, threads: int
) -> Floats: ...
