"""One fit: its problems and repeated runs, their callbacks, their result and its warnings."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Semaphore
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

from .._typing import Floats
from .._validation import ParameterError
from ..callbacks import FitState, _ProgressBar
from ..exceptions import DivergenceWarning
from ..sampling import Nonoverlapping
from .engine import Engine
from .iterate import SMALLEST_V
from .loop import Outcome, Run, run
from .method import Method, Plain
from .options import Options
from .problem import Certified, Problem
from .working_sets import WorkingSets

# joblib looks for results every 10 ms, and small problems spend their time under the GIL.
PARALLEL_ENTRIES = 2_000_000
HISTORY = ("epoch", "iteration", "time", "objective", "dual_gap")

# Takes the problem's index and a function that makes the engine for it.
Pose = Callable[[int, Callable[[Problem], Engine]], tuple[Certified, Method]]


def choose_method(problem: Problem, engine: Engine) -> Method:
    """Working sets, unless the user's v or partition holds for the whole problem only."""
    options = engine.options
    whole = options.sampling == "nonoverlapping" or isinstance(options.sampling, Nonoverlapping)
    whole = whole or options.v is not None or not problem.iterate.penalty.threadsafe
    if options.unconstrained or (options.accelerate and problem.iterate.penalty.has_kinks):
        return Plain(problem, engine) if whole else WorkingSets(problem, engine)
    return Plain(problem, engine)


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
        self.progress: _ProgressBar | None = None

    def quiet(self) -> Fit:
        """A part of this fit that reports to no one, and is cancelled with it."""
        part = Fit(self.options)
        part.cancelled = self.cancelled
        return part

    @contextmanager
    def showing_progress(self, n_problems: int) -> Iterator[None]:
        if self.options.verbose:
            self.progress = _ProgressBar(n_problems, self.options.tol)
        try:
            yield
        finally:
            if self.progress is not None:
                self.progress.close()

    def report(
        self, index: int, epoch: float, iteration: int, objective: float, gap: float, at: Certified
    ) -> tuple[float, bool]:
        now = time.perf_counter()
        elapsed = now - self.started
        if self.progress is not None:
            self.progress.show(index, epoch, objective, gap)
        if self.callbacks and not self.stopped:
            state = FitState(epoch, iteration, elapsed, objective, gap, index, at.solution)
            try:
                self.stopped = any([callback(state) for callback in self.callbacks])  # noqa: C419
            finally:
                state._expire()
            self.started += time.perf_counter() - now
        return elapsed, self.stopped

    def run_one(self, index: int, problem: Certified, method: Method) -> Run:
        return run(problem, method, self.options, lambda *check: self.report(index, *check))

    def engine_for(self, problem: Problem, threads: int, repeat: int = 0) -> Engine:
        seed = self.options.seed + (repeat << 32)
        return Engine(self.options, problem.iterate, seed, threads, self.cancelled)

    def run_all(self, pose: Pose, count: int, threads: int, entries: int) -> list[Run]:
        """Solve `count` problems `n_init` times each, and keep the best run of each."""
        repeats = self.options.n_init
        jobs = [(index, repeat) for index in range(count) for repeat in range(repeats)]
        side_by_side = 1 < threads <= len(jobs) and entries * len(jobs) >= PARALLEL_ENTRIES
        lanes = 1 if side_by_side else threads

        def solve(index: int, repeat: int) -> Run:
            posed = pose(index, lambda problem: self.engine_for(problem, lanes, repeat))
            return self.run_one(index, *posed)

        # Callbacks run on the calling thread. The runs and their results stay the same.
        workers = threads if side_by_side and not self.callbacks else 1
        with self.showing_progress(count):
            runs = self.map(solve, jobs, workers)
        return [
            min(runs[index * repeats : (index + 1) * repeats], key=lambda run: run.objective)
            for index in range(count)
        ]

    def map(self, work: Callable[..., Any], jobs: Sequence[tuple], workers: int) -> list[Any]:
        """Run `jobs` on threads that all end before this returns or raises."""
        if workers == 1:
            return [work(*job) for job in jobs]
        seats = Semaphore(workers)

        def seated(*job: Any) -> Any:
            with seats:
                return None if self.cancelled.is_set() else work(*job)

        try:
            return Parallel(workers, backend="threading")(delayed(seated)(*job) for job in jobs)
        except BaseException:
            self.cancelled.set()
            for _ in range(workers):  # joblib does not wait for running threads
                seats.acquire()
            seats.release(workers)
            raise


def reported_v(run: Run) -> Floats:
    return np.where(run.v > SMALLEST_V, run.v, 0.0)


def history_of(runs: Sequence[Run]) -> dict[str, Any]:
    table = np.array([row for run in runs for row in run.history]).T.copy()
    history: dict[str, Any] = dict(zip(HISTORY, table, strict=True))
    history["iteration"] = history["iteration"].astype(np.int64)
    history["problem"] = np.repeat(np.arange(len(runs)), [len(run.history) for run in runs])
    return history


def warn_about(runs: Sequence[Run], options: Options, name: str, stacklevel: int) -> None:
    """One warning for each way in which runs fell short."""
    for outcome in (Outcome.DIVERGED, Outcome.EXHAUSTED, Outcome.ROUNDING):
        failed = [run for run in runs if run.outcome is outcome]
        if not failed:
            continue
        worst = max(failed, key=lambda run: run.gap - options.tol * run.objective)
        who = name if len(runs) == 1 else f"{name} ({len(failed)} of {len(runs)} problems)"
        gap = (
            f"The duality gap is {worst.gap:.3e}; the target, tol * objective, "
            f"is {options.tol * worst.objective:.3e}."
        )
        category = ConvergenceWarning
        if outcome is Outcome.DIVERGED:
            category = DivergenceWarning
            message = (
                f"{who} diverged with eso={worst.eso!r} at tau={worst.tau}, and keeps its best "
                f"iterate. {gap} Lower tau, or use eso='adaptive' or a proven ESO such as 'fr'."
            )
        elif outcome is Outcome.EXHAUSTED:
            cure = "" if options.unconstrained else ", leave the steps to the solver's defaults"
            message = (
                f"{who} did not converge in {options.max_iter} epochs. {gap} "
                f"Raise max_iter or tol{cure}, or scale the features."
            )
        else:
            message = (
                f"{who} did not converge: rounding errors allow no smaller gap. {gap} "
                "Raise tol, or improve the conditioning with more regularisation."
            )
        warnings.warn(message, category, stacklevel + 1)
