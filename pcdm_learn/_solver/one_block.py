"""All coordinates as one block, with the Hessian as its norm: a step is an exact solve.

A further step corrects the rounding error of the last one against the data itself.
"""

from __future__ import annotations

import numpy as np

from .._data.design import FLOP_COST, Design
from .engine import Engine
from .inverses import invert, invert_rows
from .method import EngineMethod
from .problem import Certificate, Problem

LARGEST_BLOCK = 4000
REFINE_ABOVE = 1e4  # the condition number from which one solve loses digits that matter


def block_cost(design: Design) -> float:
    size = design.n_columns
    if size > LARGEST_BLOCK:
        return np.inf
    return design.gram_cost(design.all) + FLOP_COST * size**3 / 3


class OneBlock(EngineMethod):
    """For a quadratic problem with no kinks. With `rows`, the design of the transpose, an
    unpenalised problem of more columns than rows is solved through the rows' Gram matrix."""

    def __init__(self, problem: Problem, engine: Engine, rows: Design | None = None) -> None:
        super().__init__(problem, engine)
        self.rows = rows

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, engine, iterate = self.problem, self.engine, self.problem.iterate
        design, n_blocks, rows = problem.design, problem.n_blocks, self.rows
        _, l2, linear, _, _ = iterate.penalty.terms(design.all)
        if rows is None:
            key = "inverse", l2.tobytes()
            inverse, condition = design.remember(key, lambda: invert(design, l2))
        else:
            inverse, condition = design.remember("rows", lambda: invert_rows(design, rows))
        gradient = problem.gradient
        for step in range(min(1 if condition < REFINE_ABOVE else 3, max(1, budget // n_blocks))):
            if rows is not None:
                residual = iterate.slopes + design.low_rank_slopes(iterate.sums)
                change = design.gradient(inverse(residual[0])[None], 0 * iterate.sums, design.all)
            else:
                gradient = iterate.gradient(design.all) if step else gradient
                change = inverse(gradient[:, 0] + l2 * iterate.x[:, 0] + linear)[:, None]
            iterate.restart_at(iterate.x - change)
            engine.updates += n_blocks
            engine.iterations += 1
