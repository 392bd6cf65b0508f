"""Runs from a batch of solved models, told to the callbacks as if each had run alone."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._solution import Batch, Solution
from .._typing import Floats
from .fit import Fit
from .run import Check, Run
from .stopping import Outcome


class Replay:
    """Each member has a check at its start, and one at its end."""

    def __init__(self, fit: Fit, batch: Batch, route: str) -> None:
        self.fit, self.batch, self.route = fit, batch, route
        self.elapsed, self.epochs = time.perf_counter() - fit.started, batch.epochs.tolist()
        self.points = [
            (coefs, *(part.tolist() for part in rest)) for coefs, *rest in (batch.began, batch[:4])
        ]

    def run(self, member: int) -> Run:
        fit, history, outcome, last = self.fit, [], Outcome.CERTIFIED, self.epochs[member]
        for epoch in (0, last) if last else (0,):
            coefs, intercepts, objectives, gaps = self.points[epoch == last]
            solution = Solution(coefs[member], intercepts[member])
            check = Check(epoch, epoch, self.elapsed, objectives[member], gaps[member])
            if fit.watched:
                copy = solution._replace(coef=solution.coef.copy())
                seconds, _ = fit.report(member, *check[:2], *check[3:], self.route, lambda: copy)  # noqa: B023
                check = check._replace(time=seconds)
            history.append(check)
            if fit.stopped and epoch < last:
                outcome = Outcome.STOPPED
                break
        steps = self.route, 1, fit.options.eso, self.batch.v
        return Run(solution, check.objective, check.dual_gap, outcome, epoch, *steps, history, "")


class Leg(NamedTuple):
    """The next models of a path, and the runs of those that did not converge."""

    batch: Batch
    short: Sequence[Run] = ()


def joined(legs: Iterable[Leg]) -> Leg:
    batches, short = zip(*legs, strict=True)
    return Leg(Batch.joined(batches), list(chain(*short)))


def leg_of(run: Run) -> Leg:
    coef, intercept, _ = run.solution
    intercepts, objectives, gaps = (
        np.array([intercept]),
        np.array([run.objective]),
        np.array([run.gap]),
    )
    ends = np.array([run.epochs]), np.array([run.converged])
    batch = Batch(coef[None], intercepts, objectives, gaps, *ends, run.v)
    return Leg(batch, () if run.converged else [run.summary()])


def leg_of_certified(found: Sequence[tuple[Solution, float, float, int]], v: Floats) -> list[Leg]:
    """From each model's solution, objective, gap and epochs. There may be none."""
    if not found:
        return []
    rows = [(*solution[:2], *rest, True) for solution, *rest in found]
    coefs, intercepts, objectives, gaps, epochs, done = map(np.array, zip(*rows, strict=True))
    return [Leg(Batch(coefs, intercepts, objectives, np.maximum(gaps, 0.0), epochs, done, v))]
