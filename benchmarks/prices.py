"""What each price is worth: the race's fits with it changed, over the same fits as they are."""

from __future__ import annotations

import argparse
import math
import time
import warnings
from typing import Any
from unittest import mock

import numpy as np

from pcdm_learn import _prices as prices

from .cases import CASES
from .solvers import ours
from .task import Task


def timed(task: Task, change: dict[str, Any]) -> tuple[float, Any]:
    with mock.patch.dict(vars(prices), change):
        start = time.perf_counter()
        found = ours(task, task.case.default_tol, 0)
        return time.perf_counter() - start, found


def ratio(task: Task, change: dict[str, Any], repeats: int) -> float:
    pairs = [(timed(task, change)[0], timed(task, {})[0]) for _ in range(repeats)]
    changed, plain = np.min(pairs, axis=0)
    return float(changed / plain)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("changes", nargs="*", help="NAME=VALUE; by default, all halved and doubled")
    parser.add_argument("--cases", default="", help="a part of the names of the cases to time")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    changes = [(name, float(value)) for name, value in (c.split("=") for c in given.changes)]
    named = {name: value for name, value in vars(prices).items() if name.isupper()}
    changes = changes or [(name, f * value) for name, value in named.items() for f in (0.5, 2)]
    tasks = [Task(case) for case in CASES if given.cases in case.name and "cv" not in case.model]
    warnings.simplefilter("ignore")
    usual = [timed(task, {})[1] for task in tasks]
    for name, value in changes:
        change = {name: type(named[name])(value)}
        # A price that changes no bit of a result changed no choice, unless it concerns threads.
        ratios = {
            task.case.name: ratio(task, change, given.repeats)
            for task, expected in zip(tasks, usual, strict=True)
            if given.changes or not np.array_equal(timed(task, change)[1], expected)
        }
        line = f"{name}={change[name]:g}: {len(ratios)} cases"
        if ratios:
            mean = math.exp(np.mean(np.log(list(ratios.values()))))
            ends = (pick(ratios, key=ratios.__getitem__) for pick in (min, max))
            line += f", mean {mean:.2f}, " + ", ".join(f"{ratios[end]:.2f} {end}" for end in ends)
        print(line, flush=True)


if __name__ == "__main__":
    main()
