"""One process a library, so that no solver's idle thread pool spins beside another's run."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import time
import warnings
from functools import lru_cache
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from .cases import Case
from .glm import GLMTask
from .solvers import entrants
from .task import Task

SETUP_SECONDS = 300  # for loading data, and for compilation
COMPILED_ON_CALL = ("skglm",)


class Trial(NamedTuple):
    seconds: float
    objective: float
    chosen: float | None  # the α or C that cross-validation picked


class Failure(Exception):
    pass


class TooSlow(Failure):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"takes more than {seconds:.2f} s")
        self.seconds = seconds


@lru_cache(maxsize=1)
def _task(case: Case) -> Task:
    return GLMTask(case) if case.suite == "glm" else Task(case)


def _warm_up(task: Task, fit: Any, threads: int) -> None:
    """Solve a corner of the data tightly: a loose fit would leave inner loops uncompiled."""
    with contextlib.suppress(Exception):  # the fit on all the data reports any real failure
        fit(task.corner(), 1e-4, threads)


def _serve(pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    for stream in (1, 2):  # some peers print from C
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.setsid()  # so that a peer's own processes end with this one
    warm = set()
    while request := pipe.recv():
        case, name, tol, threads = request
        try:
            task, fit = _task(case), entrants(case)[name].fit
            if name in COMPILED_ON_CALL and (case, name) not in warm:
                _warm_up(task, fit, threads)
                warm.add((case, name))
            with threadpool_limits(threads):
                pipe.send("started")
                start = time.perf_counter()
                result = fit(task, tol, threads)
                seconds = time.perf_counter() - start
            coef, chosen, *own_time = result if isinstance(result, tuple) else (result, None)
            with threadpool_limits(1):
                pipe.send(Trial(min([seconds, *own_time]), task.objective(coef, chosen), chosen))
        except Exception as error:
            pipe.send(Failure(f"{type(error).__name__}: {error}"[:200]))


class Worker:
    def __init__(self) -> None:
        self.process: Any = None
        self.warm: set[tuple] = set()
        self.restart_seconds = 2.0  # waiting so long is cheaper than loading and compiling again

    def run(self, case: Case, name: str, tol: float, threads: int, limit: float) -> Trial:
        """Time one fit. A fit that far outlasts `limit` seconds is killed."""
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, other_end = context.Pipe()
            self.process = context.Process(target=_serve, args=(other_end,))
            self.process.start()
            other_end.close()
        if (case, name) not in self.warm:
            start = time.perf_counter()
            self._request(
                (case, name, 10.0, threads),
                SETUP_SECONDS if name in COMPILED_ON_CALL else 2 * limit + 3,
            )
            self.restart_seconds = max(self.restart_seconds, time.perf_counter() - start)
            self.warm.add((case, name))
        return self._request((case, name, tol, threads), limit)

    def _request(self, request: tuple, limit: float) -> Trial:
        self.pipe.send(request)
        try:
            self._receive(SETUP_SECONDS)
        except TooSlow:
            raise Failure("did not start") from None
        return self._receive(limit + self.restart_seconds / 2)

    def _receive(self, limit: float) -> Any:
        try:
            answer = self.pipe.recv() if self.pipe.poll(limit) else None
        except EOFError:
            self.close()
            raise Failure("crashed") from None
        if answer is None:
            self.close()
            raise TooSlow(limit)
        if isinstance(answer, Failure):
            raise answer
        return answer

    def close(self) -> None:
        if self.process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()
            self.process.join()
        self.process, self.warm = None, set()
