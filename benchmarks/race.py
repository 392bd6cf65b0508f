"""The race: whole fit time to equal accuracy, against every peer, in one run."""

from __future__ import annotations

import argparse
import json
import math
import statistics
import sys
import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from pcdm_learn import PCDMLogisticRegression

from . import data, report
from .cases import CASES, FAMILIES, Case, cases_for
from .solvers import OURS, entrants
from .task import Task
from .worker import Failure, TooSlow, Worker

LADDER = [10 ** (-k / 2) for k in range(-2, 33)]
LEAP = 4
THREADS = (1, 2)
HOPELESS = 2.5  # times the best peer's time: a second thread could not make that up
POOLS_SLEEP = 0.1  # seconds until the last solver's idle threads stop spinning


@dataclass
class Entry:
    """One solver at one thread count. With a `note` it did not finish, and `seconds` is
    at most a lower bound."""

    solver: str
    threads: int
    tol: float | None = None
    error: float | None = None
    runs: list[float] = field(default_factory=list)
    seconds: float | None = None
    note: str | None = None


@cache
def _logistic_optimum(case: Case, C: float) -> float:
    task, model = Task(case), PCDMLogisticRegression(C, l1_ratio=1, tol=1e-9, n_jobs=1)
    return task.objective(model.fit(task.rows, task.y).coef_, C)


class Race:
    """`earlier` holds the entries of an earlier run, which spare the peers their ladders."""

    def __init__(
        self, case: Case, workers: dict[str, Worker], cap: float, earlier: list[dict[str, Any]]
    ) -> None:
        self.case, self.workers, self.cap = case, workers, cap * (4 if "cv" in case.model else 1)
        self.solvers = entrants(case)
        self.earlier = [Entry(**entry) for entry in earlier if entry["solver"] != OURS]
        # Without a published optimum, our fit at a tight, certified tolerance stands for it.
        self.optimum, self.chosen = case.optimum, None
        if self.optimum is None:
            _, self.optimum, self.chosen = self.trial(Entry(OURS, 2), case.accuracy / 1000, 3600)

    def error(self, objective: float, chosen: float | None) -> float:
        if chosen == self.chosen:
            return objective / self.optimum - 1
        if self.case.model == "lasso-cv":
            return math.inf
        # glmnet's folds share λ and ours share C, so the two may choose differently.
        return objective / _logistic_optimum(self.case, chosen) - 1

    def trial(self, entry: Entry, tol: float, limit: float) -> Any:
        worker = self.workers[self.solvers[entry.solver].library]
        return worker.run(self.case, entry.solver, tol, entry.threads, limit)

    def climb(self, entry: Entry, best_peer: float, first_rung: int) -> None:
        """Find the loosest tolerance that reaches the accuracy. While the error is far off,
        rungs are skipped, and they are tried after all if the leap lands near it or is slow."""
        limit = min(self.cap, HOPELESS * best_peer + 0.05)
        rung, leap, may_leap = first_rung, 1, True
        while rung < len(LADDER):
            try:
                seconds, objective, chosen = self.trial(entry, LADDER[rung], limit)
                entry.error = self.error(objective, chosen)
            except TooSlow:
                seconds = math.inf
            done = seconds > limit or entry.error <= self.case.accuracy
            if done and leap > 1:
                rung, leap, may_leap = rung - leap + 1, 1, False
            elif seconds > limit:
                raise TooSlow(limit)
            elif done:
                entry.tol, entry.seconds = LADDER[rung], seconds
                return
            else:
                far = may_leap and entry.error > 30 * self.case.accuracy and seconds < limit / 2
                leap = LEAP if far and rung + LEAP < len(LADDER) else 1
                rung += leap
        raise Failure("never accurate enough")

    def find_tolerances(self) -> list[Entry]:
        entries, best_peer = [], math.inf
        known = {entry.solver for entry in self.earlier}
        for solver in [solver for solver in self.solvers if solver not in known]:
            first_rung = 0
            for threads in THREADS:
                entry = Entry(solver, threads)
                entries.append(entry)
                time.sleep(POOLS_SLEEP)
                try:
                    self.climb(entry, math.inf if solver == OURS else best_peer, first_rung)
                except TooSlow as failure:
                    entry.note, entry.seconds = str(failure), failure.seconds
                    if math.isfinite(best_peer):
                        break
                    continue  # at the cap, which a second thread may still meet
                except Failure as failure:
                    entry.note = str(failure)
                    break
                # Threads can change the iterates a little, so go back only a little.
                first_rung = max(0, LADDER.index(entry.tol) - (2 if entry.seconds < 2 else 1))
                if solver != OURS:
                    best_peer = min(best_peer, entry.seconds)
        best_peer = min((entry.seconds for entry in self.earlier if not entry.note), default=0)
        for entry in self.earlier:
            if not entry.note and entry.seconds > HOPELESS * best_peer:
                entry.note = str(TooSlow(HOPELESS * best_peer))
            entry.runs = []
        return entries + self.earlier

    def run(self, repeats: int) -> list[Entry]:
        entries = self.find_tolerances()
        # The rounds interleave the solvers, so that the machine's moods touch all alike.
        finishers = [entry for entry in entries if entry.note is None]
        for repeat in range(repeats):
            for entry in finishers:
                if repeat < 3 or entry.seconds < 0.5:
                    time.sleep(POOLS_SLEEP)
                    if entry.seconds < 0.1:  # wake the caches and the pools
                        self.trial(entry, entry.tol, 2 * self.cap)
                    entry.runs.append(self.trial(entry, entry.tol, 4 * self.cap).seconds)
        for entry in finishers:
            entry.seconds = statistics.median(entry.runs)
        return entries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", nargs="+", choices=FAMILIES)
    parser.add_argument("--case", help="a part of a case's name, such as svm/imdb")
    parser.add_argument("--data", help="a LIBSVM file, 'rcv1' or '20newsgroups'")
    parser.add_argument(
        "--repeats", type=int, default=7, help="timed runs of a quick fit; at least 3"
    )
    parser.add_argument("--cap", type=float, default=30, help="seconds a fit may take; CV gets 4×")
    parser.add_argument("--output", type=Path, default=Path("build/bench/race.json"))
    parser.add_argument("--tolerances", type=Path, help="take the peers' from an earlier output")
    arguments = parser.parse_args()
    earlier = json.loads(arguments.tolerances.read_text())["cases"] if arguments.tolerances else []
    tolerances = {case["name"]: case["entries"] for case in earlier}
    cases = [
        case
        for case in (cases_for(arguments.data) if arguments.data else CASES)
        if case.family in (arguments.family or FAMILIES) and (arguments.case or "") in case.name
    ]
    if not cases:
        sys.exit(f"No case matches. They are: {', '.join(case.name for case in CASES)}")
    if missing := sorted({case.data for case in cases if not data.available(case.data)}):
        sys.exit(f"No data for {', '.join(missing)}: set PCDM_DATA to its folder, or use --data.")

    results = {"machine": report.machine(), "cases": []}
    workers: dict[str, Worker] = defaultdict(Worker)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    try:
        for case in cases:
            race = Race(case, workers, arguments.cap, tolerances.get(case.name, []))
            entries = [asdict(entry) for entry in race.run(max(3, arguments.repeats))]
            row = {"name": case.name, "family": case.family, "optimum": race.optimum}
            results["cases"].append(row | report.verdict(entries) | {"entries": entries})
            print(report.line(results["cases"][-1]), flush=True)
            arguments.output.write_text(json.dumps(results, indent=1))
    except Failure as failure:
        sys.exit(f"{case.name}: {failure}")
    finally:
        for worker in workers.values():
            worker.close()
    print(report.summary(results["cases"]))
    print(report.thread_gain(results["cases"]))
    report.plot(results["cases"], arguments.output.with_suffix(".png"))


if __name__ == "__main__":
    main()
