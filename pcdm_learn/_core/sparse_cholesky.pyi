from typing import Any

from .._typing import Floats, Indices
from .columns import Columns

class Symmetric:
    columns: Any
    diagonal: Any
    n_entries: int
    def degrees(self) -> Indices: ...
    def unconnected(self, order: Indices, floors: Floats, room: float) -> tuple[Any, int, int]: ...
    def split(self, states: Any, fill: int) -> tuple[Symmetric, Symmetric]: ...
    def dense(self) -> Floats: ...

def gram(
    columns: Columns,
    rows: Columns,
    constant: bool,
    weights: Floats | None,
    added: Floats,
    room: int,
) -> Symmetric | None: ...
def forward(rounds: list[Symmetric], vectors: Floats) -> None: ...
def backward(rounds: list[Symmetric], vectors: Floats) -> None: ...
