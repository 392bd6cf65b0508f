"""Algorithm 1 as a method, and the interface that the accelerated methods share with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from .. import _prices as prices
from .._models.model import Model
from .._models.penalties.base import BlockPenalty
from .._models.problem import BlockProblem, Certificate, Problem
from .._solution import Batch
from .._typing import Floats
from .steps import Progress, Steps

P = TypeVar("P", bound=Problem)
B = TypeVar("B", bound=BlockProblem)


class Weaker(NamedTuple):
    """The next model of a path, which has a start only if the last run blew up. `beta` is this
    change of the penalty over the one before, and the others are that run's results."""

    model: Model
    beta: float
    objective: float
    gap: float


class Method(ABC, Generic[P]):
    """What happens between two gap checks. `steps` counts its work."""

    route = ""
    stops_when_slow = False  # whether a perfect fit within `tol` is not worth polishing
    mostly_compiled = False  # whether even a small run leaves the GIL free for much of its time
    has_exact_heir = False  # whether it hands over before it settles for less than `tol`
    fallback: Callable[[Model], Method]  # the planner's next choice, if this one may hand over
    patience: float  # and the work that it may spend before that
    successor: Method | None = None

    def __init__(self, problem: P, steps: Progress) -> None:
        self.problem, self.steps = problem, steps

    @property
    def latest(self) -> Method:
        return self.successor.latest if self.successor else self

    @property
    def epochs(self) -> float:
        return self.steps.updates / self.problem.n_blocks

    @property
    def epochs_left(self) -> float:
        return self.steps.options.max_iter - self.epochs

    @property
    def is_halfway(self) -> bool:
        return 2 * self.epochs_left < self.steps.options.max_iter

    @property
    def has_fallback(self) -> bool:
        return hasattr(self, "fallback")

    @property
    def late_epochs(self) -> int:
        """After which it should hand over, at any cost."""
        return prices.SLOW_EPOCHS

    @property
    def is_late(self) -> bool:
        return self.epochs >= self.late_epochs

    def fall_back_on(self, fallback: Callable[[Model], Method], patience: float) -> None:
        self.fallback, self.patience = fallback, patience

    @abstractmethod
    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        """Work toward a gap of `target`, for at most `budget` block updates."""

    def run_ahead(self, penalty: BlockPenalty, last: float, multiples: Floats) -> Batch | None:
        """From the `last` multiple of a path's first `penalty`, solve and certify the next of the
        falling `multiples`, and any more that it can, if that is quicker than a run for each."""
        return None

    def step_to(self, weaker: Weaker) -> bool:
        """Move along a path with all that has been learnt, or say that it cannot."""
        return self.problem.take_penalty(weaker.model)

    def hand_over(self, choice: Callable[[Model], Method] | None = None) -> None:
        """Let the `fallback`, or another `choice`, go on from this point."""
        start, begin = self.problem.solution(), choice or self.fallback
        heir = self.successor = begin(self.problem.model._replace(start=start))
        updates = self.steps.updates * heir.problem.n_blocks
        heir.steps.updates = -(-updates // self.problem.n_blocks)  # up, or epochs would run back
        heir.steps.iterations = self.steps.iterations
        heir.route = f"{self.route} + {heir.route}"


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
