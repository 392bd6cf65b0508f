"""Runs from a batch of solved models, told to the callbacks as if each had run alone."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._models.obstacles import Obstacle
from .._solution import Batch, Solution
from .fit import Fit
from .run import Check, Run
from .stopping import Outcome


class Replay:
    """Each member has a check at its end, and one at its start if the batch knows of that.
    `first` is the index of the first among the fit's problems."""

    def __init__(self, fit: Fit, batch: Batch, route: str, first: int = 0) -> None:
        self.fit, self.batch, self.route, self.first = fit, batch, route, first
        self.elapsed, self.epochs = time.perf_counter() - fit.started, batch.epochs.tolist()
        ends = batch.began or batch[:4], batch[:4]
        self.points = [[part.tolist() if part.ndim == 1 else part for part in end] for end in ends]

    def run(self, member: int) -> Run:
        fit, history, outcome, last = self.fit, [], Outcome.CERTIFIED, self.epochs[member]
        for epoch in (0, last) if last and self.batch.began else (last,):
            coefs, intercepts, objectives, gaps = self.points[epoch == last]
            solution = Solution(coefs[member], intercepts[member])
            check = Check(epoch, epoch, self.elapsed, objectives[member], gaps[member])
            if fit.watched:
                copy = solution._replace(coef=solution.coef.copy())
                told = self.first + member, *check[:2], *check[3:], self.route
                seconds, _ = fit.report(*told, lambda: copy)  # noqa: B023
                check = check._replace(time=seconds)
            history.append(check)
            if fit.stopped and epoch < last:
                outcome = Outcome.STOPPED
                break
        steps = self.route, 1, fit.options.eso, self.batch.v
        return Run(
            solution, check.objective, check.dual_gap, outcome, epoch, *steps, history, Obstacle()
        )


class Leg(NamedTuple):
    """The next models of a path, and the runs of those that did not converge."""

    batch: Batch
    short: Sequence[Run] = ()


def joined(legs: Iterable[Leg], count: int, stopped: Callable[[], bool] = bool) -> Leg:
    """A path of `count` models at most. No leg is kept, so none is held twice."""
    arrays: list[Any] = []
    runs: list[Run] = []
    done = 0
    for batch, short in legs:
        arrays = arrays or [np.zeros((count, *part.shape[1:]), part.dtype) for part in batch[:6]]
        rows = slice(done, done := done + len(batch.gaps))
        for array, part in zip(arrays, batch[:6], strict=True):
            array[rows] = np.reshape(part, array[rows].shape)
        runs.extend(short)
        if stopped():
            break
    return Leg(Batch._make([*(array[:done] for array in arrays), batch.v, ()]), runs)


def leg_of(run: Run) -> Leg:
    coef, intercept, _ = run.solution
    rest = (np.array([each]) for each in (intercept, run.objective, run.gap, run.epochs))
    batch = Batch._make([coef[None], *rest, np.array([run.converged]), run.v, ()])
    return Leg(batch, () if run.converged else [run.summary()])
