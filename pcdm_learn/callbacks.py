"""What a fit shows of itself while it runs.

A callback is any callable. It gets a :class:`FitState` at every gap check, on the thread
that called ``fit``, and stops the fit by returning a true value.

Examples
--------
>>> from sklearn.datasets import load_diabetes
>>> from pcdm_learn import PCDMLasso
>>> gaps = []
>>> X, y = load_diabetes(return_X_y=True)
>>> model = PCDMLasso(0.1).fit(X, y, callback=lambda state: gaps.append(state.dual_gap))
>>> gaps[-1] == model.dual_gap_
True
"""

from __future__ import annotations

import sys
from collections.abc import Callable

from ._solution import Solution
from ._typing import Floats

__all__ = ["FitState"]


class FitState:
    """The state of a fit at one gap check.

    Attributes
    ----------
    epoch : float
        Block updates so far, divided by the number of blocks.
    iteration : int
        Sets drawn so far.
    time : float
        Seconds since the fit began, less the time spent in callbacks.
    objective, dual_gap : float
        For the current coefficients, in the units of the model's objective.
    problem : int
        The index of the class or target that is being fitted.
    """

    def __init__(
        self,
        epoch: float,
        iteration: int,
        time: float,
        objective: float,
        dual_gap: float,
        problem: int,
        solution: Callable[[], Solution],
    ) -> None:
        self.epoch, self.iteration, self.time = epoch, iteration, time
        self.objective, self.dual_gap, self.problem = objective, dual_gap, problem
        self._fetch: Callable[[], Solution] | None = solution
        self._fetched: Solution | None = None

    @property
    def _solution(self) -> Solution:
        if self._fetched is None:
            assert self._fetch is not None
            self._fetched = self._fetch()
        return self._fetched

    @property
    def coef(self) -> Floats:
        """A copy of the current problem's coefficients, made on demand."""
        return self._solution.coef

    @property
    def intercept(self) -> Floats | float:
        """The intercept that goes with `coef`."""
        return self._solution.intercept

    def _expire(self) -> None:
        """The fit moves on. If a callback kept this state, its coefficients are copied now."""
        if not hasattr(sys, "getrefcount") or sys.getrefcount(self) > _UNKEPT_REFERENCES:
            _ = self._solution
        self._fetch = None

    def __repr__(self) -> str:
        return (
            f"FitState(problem={self.problem}, epoch={self.epoch:.4g}, "
            f"objective={self.objective:.6g}, dual_gap={self.dual_gap:.3g})"
        )


def _count_unkept_references() -> int:
    """How many references an object has inside its own method, which varies with Python."""

    class Probe:
        def count(self) -> int:
            return sys.getrefcount(self) if hasattr(sys, "getrefcount") else 0

    probe = Probe()
    return probe.count()


_UNKEPT_REFERENCES = _count_unkept_references()
