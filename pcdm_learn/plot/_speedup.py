"""The measured gain in iterations from a larger τ, over the theory's prediction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.groups import parse_groups
from .._paper.eso import PROVEN
from .._paper.options import tau_of
from .._typing import MatrixLike
from .._validation import is_integer
from ..theory import speedup
from ._search import Curve


def draw_speedup(ax: Any, curves: Sequence[Curve], A: MatrixLike, blocks: Any) -> list[Any]:
    """Each curve is relative to its own smallest τ."""
    groups = 1 if blocks is None else blocks
    count = None if A is None else parse_groups(groups, np.shape(A)[1], "blocks")[0].count
    lines, predicted = [], False
    for number, (label, eso, given, iterations) in enumerate(curves):
        if count is None and len(set(map(is_integer, given))) > 1:
            raise ValueError("The search has τ both as counts and as fractions, so give A.")
        taus = np.array(given if count is None else [tau_of(tau, count) for tau in given])
        order, colour = np.argsort(taus), f"C{number % 10}"
        taus, gains = taus[order], iterations[order[0]] / iterations[order]
        lines += ax.plot(taus, gains, "o-", color=colour, label=label or "measured")
        if count and eso in PROVEN:
            fine = np.unique(np.append(np.geomspace(taus[0], taus[-1], 40).astype(int), taus))
            factors = speedup(A, fine := fine[fine >= taus[0]], eso, blocks=blocks)
            lines += ax.plot(fine, factors / factors[0], "--", color=colour)
            predicted = True
    ax.set(xlabel="τ", ylabel="speed-up in iterations", xscale="log", yscale="log")
    if predicted:
        ax.plot([], [], "k--", label="theory")
    if lines:
        ax.legend(fontsize="small")
    return lines
