from .._typing import Floats, Indices
from .proxes import Prox

def likeliest(
    prox: Prox, x: Floats, gradient: Floats, lengths: Floats, kept: Indices, spares: int
) -> Indices: ...
def first_to_move(pulls: Floats, table: Floats, multiples: Floats) -> Indices: ...
