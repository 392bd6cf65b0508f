"""The "adaptive" ESO: v = βL from β = 1, which has no proof, under a safeguard."""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._models.iterate import Iterate
from .._paper.steps import Steps
from .._typing import Floats, Indices


class GuardedSteps(Steps):
    """Steps are checked, and undone if they did harm. The safeguard then raises `beta`, or
    lowers `most_tau` if τ is the solver's to choose."""

    beta, most_tau = 1.0, 2**62
    guarded: bool

    def focus(self, iterate: Iterate, blocks: Indices) -> None:
        self.proven: Floats | None = None
        super().focus(iterate, blocks)

    def largest_tau(self, lanes: int) -> int:
        return self.most_tau

    def eso_vector(self) -> Floats:
        v, self.guarded = self.beta * self.sizes.lipschitz(self.blocks), self.tau > 1
        if self.beta == 1:
            return v
        if self.proven is None:
            self.proven = self.sizes.vector("fr", self.sampling, self.blocks)
        self.guarded = self.guarded and bool((v < self.proven).any())
        return np.minimum(v, self.proven)

    def call_work(self) -> float:
        return prices.GUARDED_CALL_WORK if self.guarded else super().call_work()

    def take(self, updates: int, enough: float) -> tuple[float, float]:
        if not self.guarded:
            return super().take(updates, enough)
        iterate, columns = self.iterate, self.iterate.blocks.columns(self.blocks)
        start, before = iterate.x.take(columns, axis=0), iterate.loss_value()
        total, last = super().take(updates, enough)
        change, size = iterate.penalty.change(self.blocks, start, iterate.x)
        decrease = before - iterate.loss_value() - change + 1e-12 * (abs(before) + size)
        if not 0 <= decrease < math.inf:
            iterate.x[columns] = start
            iterate.restart_at(iterate.x)
            total = last = math.inf
        if not decrease >= prices.LEAST_DECREASE * total or math.isinf(total):
            if self.named_sampling is None:  # smaller sets cost less than shorter steps
                self.most_tau = self.tau // 2
                self.focus(iterate, self.blocks)
            else:
                self.beta *= 2
                self.set_v()
        return total, last
