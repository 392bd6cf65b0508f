"""One fit: its problems and repeated runs, with their threads and callbacks."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Semaphore
from typing import Any

from joblib import Parallel, delayed
from sklearn import config_context, get_config

from .. import _prices as prices
from .._paper.algorithm import Method
from .._paper.multiple_runs import best_runs, seed_of_run
from .._paper.options import Options
from .._paper.steps import Resources
from .._progress import GapBar
from .._solution import Solution
from .._validation import ParameterError
from ..callbacks import FitState
from .run import Run, run

Start = Callable[[int, Resources], Method]  # takes the index of the problem


class Fit:
    """Its clock starts when it is made, and stands still during callbacks."""

    def __init__(self, options: Options, callback: Any = None) -> None:
        self.started = time.perf_counter()
        self.options = options
        many = isinstance(callback, list | tuple)
        self.callbacks = list(callback) if many else [] if callback is None else [callback]
        if not all(map(callable, self.callbacks)):
            raise ParameterError("callback", callback, "None, a callable or a list of callables")
        self.stopped = False
        self.cancelled = Event()
        self.progress: GapBar | None = None

    @property
    def watched(self) -> bool:
        return bool(self.callbacks) or self.progress is not None

    def quiet(self) -> Fit:
        """A part of this fit that reports to no one, and is cancelled with it."""
        part = Fit(self.options)
        part.cancelled = self.cancelled
        return part

    @contextmanager
    def showing_progress(self, n_problems: int) -> Iterator[None]:
        if self.options.verbose:
            self.progress = GapBar(n_problems, self.options.tol)
        try:
            yield
        finally:
            if self.progress is not None:
                self.progress.close()

    def report(
        self,
        index: int,
        epoch: float,
        iteration: int,
        objective: float,
        gap: float,
        route: str,
        solution: Callable[[], Solution],
    ) -> tuple[float, bool]:
        now = time.perf_counter()
        elapsed = now - self.started
        if self.progress is not None:
            self.progress.show(index, epoch, objective, gap, route)
        if self.callbacks and not self.stopped:
            state = FitState(epoch, iteration, elapsed, objective, gap, index, solution)
            try:
                self.stopped = any([callback(state) for callback in self.callbacks])  # noqa: C419
            finally:
                state._expire()
            self.started += time.perf_counter() - now
        return elapsed, self.stopped

    def run_one(self, index: int, method: Method) -> Run:
        return run(method, lambda *check: self.report(index, *check))

    def resources(self, threads: int, repeat: int = 0) -> Resources:
        seed = seed_of_run(self.options.seed, repeat)
        return Resources(self.options, seed, threads, self.cancelled)

    def run_all(
        self, start: Start, problems: Sequence[int], threads: int, entries: int
    ) -> list[Run]:
        """Solve some problems `n_init` times each, and keep the best run of each."""
        repeats = self.options.n_init
        jobs = [(index, repeat) for index in problems for repeat in range(repeats)]
        large = entries * len(jobs) >= prices.SIDE_BY_SIDE_PROBLEMS
        workers = threads if large and threads <= len(jobs) else 1

        def solve(index: int, repeat: int) -> Run:
            return self.run_one(index, start(index, self.resources(threads // workers, repeat)))

        # Callbacks run on the calling thread. The runs and their results stay the same.
        runs = self.map(solve, jobs, 1 if self.callbacks else workers)
        best = [runs[place] for place in best_runs([each.objective for each in runs], repeats)]
        for index, each in enumerate(best):  # it was known only when all had ended
            rivals = runs[index * repeats : (index + 1) * repeats]
            ended = max(rival.history[-1].time for rival in rivals)
            each.history[-1] = each.history[-1]._replace(time=ended)
        return best

    def map(self, work: Callable[..., Any], jobs: Sequence[tuple], workers: int) -> list[Any]:
        """Run `jobs` on threads that all end before this returns or raises."""
        if workers == 1:
            return [work(*job) for job in jobs]
        seats, config = Semaphore(workers), get_config()

        def seated(*job: Any) -> Any:
            with seats, config_context(**config):
                return None if self.cancelled.is_set() else work(*job)

        try:
            return Parallel(workers, backend="threading")(delayed(seated)(*job) for job in jobs)
        except BaseException:
            self.cancelled.set()
            for _ in range(workers):  # joblib does not wait for running threads
                seats.acquire()
            seats.release(workers)
            raise
