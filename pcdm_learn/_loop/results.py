"""What a fit says of its runs: their history, their route, and warnings."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._exceptions import DivergenceWarning, warn_caller
from .._models.iterate import SMALLEST_V
from .._paper.options import Options
from .._typing import Floats
from .run import Check, Run
from .stopping import Outcome


def route_of(runs: Sequence[Run]) -> str:
    names = " + ".join(dict.fromkeys(run.route for run in runs))
    return " + ".join(dict.fromkeys(names.split(" + ")))


def reported_v(run: Run) -> Floats:
    return np.where(run.v > SMALLEST_V, run.v, 0.0)


def history_of(runs: Sequence[Run]) -> dict[str, Any]:
    values = chain.from_iterable(row for run in runs for row in run.history)
    table = np.fromiter(values, float).reshape(-1, len(Check._fields)).T.copy()
    history: dict[str, Any] = dict(zip(Check._fields, table, strict=True))
    history["iteration"] = history["iteration"].astype(np.int64)
    history["problem"] = np.repeat(np.arange(len(runs)), [len(run.history) for run in runs])
    return history


def warn_about(
    runs: Sequence[Run], options: Options, name: str, count: int = 0, features: Any = None
) -> None:
    """One warning for each way in which runs fell short, of `count` if there were more.
    `features` are the names of the columns of X, if it has any."""
    count = count or len(runs)
    for outcome in (Outcome.DIVERGED, Outcome.SEPARATED, Outcome.EXHAUSTED, Outcome.ROUNDING):
        failed = [run for run in runs if run.outcome is outcome]
        if not failed:
            continue
        worst = max(failed, key=lambda run: run.gap - options.tol * run.objective)
        who = name if count == 1 else f"{name} ({len(failed)} of {count} problems)"
        gap = (
            f"The duality gap is {worst.gap:.3e}; the target, tol * objective, "
            f"is {options.tol * worst.objective:.3e}."
        )
        category, obstacle = ConvergenceWarning, worst.obstacle.told(features)
        if outcome is Outcome.DIVERGED:
            category = DivergenceWarning
            message = (
                f"{who} diverged with eso={worst.eso!r} at tau={worst.tau}, and keeps its best "
                f"iterate. {gap} Lower tau, or use eso='adaptive' or a proven ESO such as 'fr'."
            )
        elif outcome is Outcome.SEPARATED:
            message = f"{who} has no solution: {obstacle}"
        elif outcome is Outcome.EXHAUSTED:
            cure = ", leave the steps to the solver's defaults" if options.steps_given else ""
            message = (
                f"{who} did not converge in {options.max_iter} epochs. {gap} "
                f"Raise max_iter or tol{cure}, or scale the features. {obstacle}"
            ).strip()
        elif obstacle:
            message = f"{who} did not converge. {gap} {obstacle}"
        else:
            message = (
                f"{who} did not converge: rounding errors allow no smaller gap. {gap} "
                "Raise tol, or improve the conditioning with more regularisation."
            )
        warn_caller(message, category)
