from .._typing import Floats, Indices
from .proxes import Prox

class EntropyProx(Prox): ...

class SimplexProx(Prox):
    def __init__(self, table: Floats, n_tasks: int, costs: Floats, labels: Indices) -> None: ...
