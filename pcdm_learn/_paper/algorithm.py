"""Algorithm 1 as a method, and the interface that the accelerated methods share with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from .. import _prices as prices
from .._models.problem import BlockProblem, Certificate, Problem
from .steps import Progress, Steps

P = TypeVar("P", bound=Problem)
B = TypeVar("B", bound=BlockProblem)


class Method(ABC, Generic[P]):
    """What happens between two gap checks. `steps` counts its work."""

    route = ""
    stops_when_slow = False  # whether a perfect fit within `tol` is not worth polishing

    def __init__(self, problem: P, steps: Progress) -> None:
        self.problem, self.steps = problem, steps

    @abstractmethod
    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        """Work toward a gap of `target`, for at most `budget` block updates."""


class BlockMethod(Method[B]):
    steps: Steps


class PCDM(BlockMethod[BlockProblem]):
    """Steps on all blocks, and nothing else."""

    def __init__(self, problem: BlockProblem, steps: Steps) -> None:
        super().__init__(problem, steps)
        steps.focus(problem.iterate, problem.blocks.all)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        steps, n_blocks = self.steps, self.problem.n_blocks
        if steps.options.check_every is None:
            # A check costs about half an epoch, so they thin out as the run grows long.
            epochs = steps.updates // n_blocks
            goal = epochs + min(prices.CHECK_EPOCHS, 1 + epochs // 5)
            budget = min(budget, goal * n_blocks - steps.updates)
        steps.sweep(budget)
