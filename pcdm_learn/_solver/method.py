"""Methods: what happens between two gap checks. The plain one is the paper's."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._typing import Floats
from .engine import Engine
from .problem import Certificate, Problem


class Method(ABC):
    """`updates` and `iterations` count its work; `safe` says that it cannot diverge."""

    updates: int
    iterations: int
    overshoot = 0  # updates past the last budget, because sets are not cut short
    safe = True

    @abstractmethod
    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        """Work toward a gap of `target`, for at most `budget` block updates."""

    @abstractmethod
    def steps_taken(self) -> tuple[int, str, Floats]:
        """The τ, the name of the ESO, and the v."""


class EngineMethod(Method):
    def __init__(self, problem: Problem, engine: Engine) -> None:
        self.problem, self.engine = problem, engine
        self.safe = engine.options.eso not in ("bkbg", "custom") or bool(engine.options.monotone)

    @property
    def updates(self) -> int:  # type: ignore[override]
        return self.engine.updates

    @property
    def iterations(self) -> int:  # type: ignore[override]
        return self.engine.iterations

    @property
    def overshoot(self) -> int:  # type: ignore[override]
        return self.engine.overshoot

    def steps_taken(self) -> tuple[int, str, Floats]:
        return self.engine.tau, self.engine.options.eso, self.engine.v


class Plain(EngineMethod):
    """Algorithm 1, on all blocks."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        super().__init__(problem, engine)
        engine.focus(problem.iterate, problem.blocks.all)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        engine, n_blocks = self.engine, self.problem.n_blocks
        if engine.options.check_every is None:
            # A check costs about half an epoch, so they thin out as the run grows long.
            epochs = engine.updates // n_blocks
            budget = min(budget, (epochs + min(10, 1 + epochs // 5)) * n_blocks - engine.updates)
        engine.sweep(budget)
