"""One fit: its problems and repeated runs, their callbacks, their result and its warnings."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Semaphore
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn import config_context, get_config
from sklearn.exceptions import ConvergenceWarning

from .._exceptions import DivergenceWarning, warn_caller
from .._progress import GapBar
from .._typing import Floats
from .._validation import ParameterError
from ..callbacks import FitState
from .engine import Engine
from .iterate import SMALLEST_V
from .loop import Check, Outcome, Run, run
from .method import EngineMethod, Method, Plain
from .options import Options
from .problem import Certified, Problem
from .working_sets import WorkingSets

# joblib looks for results every 10 ms, and small problems spend their time under the GIL.
PARALLEL_ENTRIES = 2_000_000

EngineFor = Callable[[Problem], Engine]
Posed = tuple[Certified, Method]
Pose = Callable[[int, EngineFor], Posed]  # takes the problem's index


def with_method(problem: Problem, engine_for: EngineFor) -> tuple[Problem, EngineMethod]:
    """Working sets where the user's choices and the penalty allow them, else plain steps."""
    engine, penalty = engine_for(problem), problem.iterate.penalty
    options = engine.options
    wanted = options.automatic or (options.accelerate and penalty.has_kinks)
    allowed = options.v is None and not options.partitioned and penalty.threadsafe
    return problem, (WorkingSets if wanted and allowed else Plain)(problem, engine)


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
        return [_best_of(runs[first : first + repeats]) for first in range(0, len(runs), repeats)]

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


def _best_of(runs: Sequence[Run]) -> Run:
    """The best run. Its last check gets the time at which all had ended, and it was known."""
    best = min(runs, key=lambda run: run.objective)
    best.history[-1] = best.history[-1]._replace(time=max(run.history[-1].time for run in runs))
    return best


def reported_v(run: Run) -> Floats:
    return np.where(run.v > SMALLEST_V, run.v, 0.0)


def history_of(runs: Sequence[Run]) -> dict[str, Any]:
    table = np.array([row for run in runs for row in run.history]).T.copy()
    history: dict[str, Any] = dict(zip(Check._fields, table, strict=True))
    history["iteration"] = history["iteration"].astype(np.int64)
    history["problem"] = np.repeat(np.arange(len(runs)), [len(run.history) for run in runs])
    return history


def warn_about(runs: Sequence[Run], options: Options, name: str) -> None:
    """One warning for each way in which runs fell short."""
    for outcome in (Outcome.DIVERGED, Outcome.SEPARATED, Outcome.EXHAUSTED, Outcome.ROUNDING):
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
        elif outcome is Outcome.SEPARATED:
            message = (
                f"{who} has no solution: the classes are separable, so without a penalty the "
                "coefficients grow for ever. It stopped at ones that separate them. Add a "
                "penalty, such as a finite C."
            )
        elif outcome is Outcome.EXHAUSTED:
            cure = ", leave the steps to the solver's defaults" if options.steps_given else ""
            message = (
                f"{who} did not converge in {options.max_iter} epochs. {gap} "
                f"Raise max_iter or tol{cure}, or scale the features. {worst.obstacle}"
            ).strip()
        elif worst.obstacle:
            message = f"{who} did not converge. {gap} {worst.obstacle}"
        else:
            message = (
                f"{who} did not converge: rounding errors allow no smaller gap. {gap} "
                "Raise tol, or improve the conditioning with more regularisation."
            )
        warn_caller(message, category)
