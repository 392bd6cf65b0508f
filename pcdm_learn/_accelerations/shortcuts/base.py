"""The interface of a shortcut: does it apply, what would it cost, advance."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal, NamedTuple

from ..._models.iterate import Iterate
from ..._typing import Indices

if TYPE_CHECKING:
    from ..descent import Descent


class Task(NamedTuple):
    """Lower F on `blocks` until the distance is `goal`, within `budget` block updates."""

    descent: Descent
    iterate: Iterate
    blocks: Indices
    goal: float
    budget: int


class Shortcut(ABC):
    """A descent takes the first that applies and costs no more than its `allowance`."""

    finishes = False  # whether it does the whole task, and not one step between two passes
    ends_pass = False  # whether its step counts as part of a pass, and so interrupts no other

    @abstractmethod
    def applies(self, task: Task) -> bool: ...

    def cost(self, task: Task) -> float:
        """In work, less that of any passes which it replaces."""
        return -math.inf

    @abstractmethod
    def advance(self, task: Task) -> Literal[False] | None:
        """False if it finds that it cannot help after all."""

    def interrupt(self, afresh: bool) -> None:  # noqa: B027
        """x has jumped, or the blocks have changed; `afresh`, so has the pace of the descent."""
