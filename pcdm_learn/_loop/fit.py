"""One fit: its problems and repeated runs, with their threads and callbacks."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from threading import Event
from typing import Any, Protocol

from sklearn import config_context, get_config

from .. import _prices as prices
from .._cores import count_threads
from .._data.packing import Background
from .._openmp import THREADS_ARE_BOUND
from .._paper.algorithm import Method
from .._paper.multiple_runs import best_runs, seed_of_run
from .._paper.options import DEFAULTS, Options
from .._paper.steps import Resources
from .._progress import GapBar
from .._solution import Solution
from .._threads import own_share, run_together
from .._validation import ParameterError
from ..callbacks import FitState
from .run import Run, run

Start = Callable[[int, Resources], Method]  # takes the index of the problem


class Extent(Protocol):
    """Of the data that some problems share."""

    shape: tuple[int, int]
    n_entries: int
    threads: int


class Fit:
    """Its clock starts when it is made, and stands still during callbacks."""

    def __init__(
        self, options: Options, callback: Any = None, cancelled: Event | None = None
    ) -> None:
        self.started = time.perf_counter()
        self.options = options
        many = isinstance(callback, list | tuple)
        self.callbacks = list(callback) if many else [] if callback is None else [callback]
        if not all(map(callable, self.callbacks)):
            raise ParameterError("callback", callback, "None, a callable or a list of callables")
        self.stopped = False
        self.cancelled = cancelled or Event()
        self.progress: GapBar | None = None
        self.background = Background()  # of the X that its problems see

    @property
    def watched(self) -> bool:
        return bool(self.callbacks) or self.progress is not None

    def quiet(self) -> Fit:
        """A part of this fit that reports to no one, and is cancelled with it."""
        return Fit(self.options, cancelled=self.cancelled)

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
            told = epoch, iteration, elapsed, objective, gap, index
            state = FitState(*told, lambda: self.background.restore(solution()))
            try:
                self.stopped = any([callback(state) for callback in self.callbacks])  # noqa: C419
            finally:
                state._expire()
            self.started += time.perf_counter() - now
        return elapsed, self.stopped

    def run_one(self, index: int, method: Method) -> Run:
        return run(method, lambda *check: self.report(index, *check))

    def resources(self, threads: int, repeat: int = 0, workers: int = 1) -> Resources:
        seed = seed_of_run(self.options.seed, repeat)
        return Resources(self.options, seed, threads, self.cancelled, None, workers)

    def run_all(self, start: Start, problems: Sequence[int], X: Extent) -> list[Run]:
        """Solve some problems `n_init` times each, and keep the best run of each."""
        repeats = self.options.n_init
        jobs = [(index, repeat) for index in problems for repeat in range(repeats)]
        workers, share = share_out(
            X.threads, prices.problem_workers(X.shape, X.n_entries, len(jobs))
        )

        def begin(index: int, repeat: int) -> Method:
            return start(index, self.resources(share, repeat, workers))

        # The first makes what all of them share, while it still has every thread.
        begun = {jobs[0]: begin(*jobs[0])}
        unthreaded, compiled = X.threads == 1 < len(jobs), begun[jobs[0]].mostly_compiled
        if unthreaded and prices.pair_pays(X.shape, X.n_entries, compiled):
            workers = share_out(count_threads(self.options.n_jobs), 2)[0]

        def solve(index: int, repeat: int) -> Run:
            job = index, repeat
            return self.run_one(index, begun.pop(job) if job == jobs[0] else begin(*job))

        # Callbacks run on the calling thread. The runs and their results stay the same.
        runs = self.map(solve, jobs, 1 if self.callbacks else workers, share)
        best = [runs[place] for place in best_runs([each.objective for each in runs], repeats)]
        for index, each in enumerate(best):  # it was known only when all had ended
            rivals = runs[index * repeats : (index + 1) * repeats]
            ended = max(rival.history[-1].time for rival in rivals)
            each.history[-1] = each.history[-1]._replace(time=ended)
        return best

    def map(
        self, work: Callable[..., Any], jobs: Sequence[tuple], workers: int, share: int
    ) -> list[Any]:
        """Run `jobs` on `workers` with a `share` of threads each. All end before this does."""
        waiting, results, config = deque(enumerate(jobs)), [None] * len(jobs), get_config()

        def take_jobs() -> None:
            with own_share(share), nullcontext() if workers == 1 else config_context(**config):
                while not self.cancelled.is_set():
                    try:
                        place, job = waiting.popleft()
                    except IndexError:
                        return
                    results[place] = work(*job)

        if workers == 1:
            take_jobs()
        else:
            run_together(take_jobs, workers, self.cancelled.set)
        return results


def aside(parent: Fit | Resources, tol: float) -> Fit:
    """A quiet fit for a problem of the parent's own making, with the solver's defaults."""
    given = {"n_jobs": parent.options.n_jobs, "random_state": 0, "tol": tol}
    return Fit(Options(DEFAULTS | given), cancelled=parent.cancelled)


def share_out(threads: int, most_workers: int) -> tuple[int, int]:
    """The problems that run side by side, and the threads of each. OpenMP would bind all their
    teams to the same cores."""
    workers = 1 if THREADS_ARE_BOUND else min(threads, most_workers)
    return workers, threads // workers
