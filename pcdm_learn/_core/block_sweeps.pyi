from .._typing import Floats
from .proxes import Prox

class BlockSweeps:
    work: float
    def __init__(self, hessian: Floats, prox: Prox, n_blocks: int) -> None: ...
    def run(
        self,
        x: Floats,
        gradient: Floats,
        loss: float,
        strength: float,
        tol: float,
        goal: float,
        most_sweeps: int,
        most_work: float,
    ) -> tuple[int, float]: ...
