"""A stand-in on a table for a problem with flat columns, which get a trace of an L2 penalty.

Its steps come near the solution far sooner than steps on blocks. But its gap says nothing of the
true problem, so another method must finish.
"""

from __future__ import annotations

import math

from .. import _prices as prices
from .model import Model
from .penalties.base import BlockPenalty
from .problem import Certificate
from .table import SmoothProblem


class RidgedProblem(SmoothProblem):
    def terms_of(self, model: Model) -> BlockPenalty:
        shortest = self.norms.min(initial=math.inf, where=self.norms > 0)
        entry = self.norms.sum() / max(self.table.X.n_entries, 1) or 1.0
        trace = prices.TRACE_RIDGE * model.loss.typical_curvature * min(shortest, entry)
        l1, l2, linear, lower, upper = model.penalty.table.T
        terms = {"l1": l1, "l2": l2 + trace, "linear": linear, "lower": lower, "upper": upper}
        return BlockPenalty(model.penalty.blocks, model.penalty.n_tasks, **terms)

    def certify(self, tol: float) -> Certificate:
        """No objective is negative."""
        true = self.model.penalty
        objective = self.value + true.value(true.blocks.all, self.x[: self.n_blocks])
        return Certificate(objective, objective, objective, objective)

    def rounding_ratio(self) -> float:
        return math.inf  # where it is stuck, it hands over

    def left_to_gain(self, gap: float, decrease: float) -> float:
        """Under so weak a penalty, its own gap closes long after the objective has settled."""
        return min(gap, prices.STEPS_LEFT * decrease)

    def has_served(self, done: bool) -> bool:
        separated = self.model.penalty.ridge == 0 and self.loss.separates(self.margins, False)
        return done or self.stuck or separated
