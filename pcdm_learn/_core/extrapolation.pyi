from .._typing import Floats, Indices
from .proxes import Prox

def push(now: Floats, before: Floats, beta: float) -> None: ...
def push_within(
    prox: Prox, blocks: Indices, x: Floats, before: Floats, beta: float
) -> tuple[float, Indices, Floats]: ...
