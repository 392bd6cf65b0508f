"""Steps through the Gram matrix of a working set, for data with many more rows than that."""

from __future__ import annotations

from .._data.design import DENSE_ENTRY_COST
from .._typing import Indices
from .iterate import GramIterate, Iterate


def gram_columns(iterate: Iterate, blocks: Indices, allowance: float) -> Indices | None:
    """The columns whose Gram matrix should serve `blocks`, if one is worth its cost.

    It must make a pass much cheaper, and cost less than `allowance`. The matrix of all
    columns never goes out of date, so it is preferred when it costs little more.
    """
    design, penalty = iterate.design, iterate.penalty
    choices = [design.all] if design.all_measured else []
    if penalty.prox.scalar and len(blocks) < design.n_columns:
        choices.append(blocks)
    for columns in choices:
        size = len(columns)
        if size**2 > design.columns.starts[-1] / 2:
            continue
        if (
            DENSE_ENTRY_COST * size**2 < design.pass_cost(columns) / 3
            and design.gram_cost(columns) < allowance
        ):
            return columns
    return None


def gram_twin(source: Iterate, columns: Indices) -> GramIterate:
    """The same quadratic on `columns` alone."""
    design, penalty = source.design, source.penalty
    whole = len(columns) == design.n_columns
    hessian = design.whole_gram() if whole else design.gram(columns, keep=True)
    penalty = penalty if whole else penalty.on(columns)
    x, gradient = source.x[columns], source.gradient(columns)
    twin = GramIterate(hessian, penalty, x, gradient, source.loss_value())
    if whole:
        twin.step_sizes = source.step_sizes
    return twin
