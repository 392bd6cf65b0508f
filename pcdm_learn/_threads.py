"""A fit's one budget of threads, which its problems share out and its OpenMP teams keep to."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

from . import _prices as prices
from ._blas import serial_blas
from ._core.runtime import call_each, is_on_one_cpu

# GNU OpenMP's pool does not survive a fork: a second thread would never arrive.
_forked = bool(multiprocessing.parent_process()) and multiprocessing.get_start_method() == "fork"


class _Crowding:
    """Threads that compete with others for the cores are far slower than one thread alone."""

    WINDOW = 0.05  # seconds of steps that are judged together
    LONGEST_PAUSE = 1.0  # seconds on one thread, before more are tried again
    SHORT_PAUSE = 0.02  # the same for a team that has started on a single CPU
    BLAS_SPIN = 0.1  # seconds for which BLAS's idle threads spin after any call
    ROLL_CALL = 0.001  # seconds between two looks at where a team starts, at least

    def __init__(self) -> None:
        self.seconds = self.stalled = self.until = self.suspected_until = self.called = 0.0
        self.pause = self.BLAS_SPIN

    def suspect(self) -> None:
        """Watch where teams start while BLAS may spin: one that finds no free core is woken on the
        caller's own. One look is not enough, since a team is moved there only once it has slept."""
        self.suspected_until = time.monotonic() + self.BLAS_SPIN

    def hinders(self, team: int) -> bool:
        now = time.monotonic()
        if max(self.until, self.called + self.ROLL_CALL) <= now < self.suspected_until:
            self.called = now
            if is_on_one_cpu(team):
                self.until = now + self.SHORT_PAUSE
                self.suspect()
        return now < self.until

    def note(self, seconds: float, stalled: float) -> None:
        """The first pause only waits for BLAS. They grow while the stalls go on."""
        self.seconds, self.stalled = self.seconds + seconds, self.stalled + stalled
        if self.seconds > self.WINDOW:
            if self.stalled > 0.4 * self.seconds:
                self.until = time.monotonic() + self.pause
                self.pause = min(3 * self.pause, self.LONGEST_PAUSE)
            else:
                self.pause = self.BLAS_SPIN
            self.seconds = self.stalled = 0.0


crowding = _Crowding()


class _Budget(threading.local):
    """What the calling thread may use, and its largest team so far; 0 outside a fit."""

    share, team = sys.maxsize, 0


_budget = _Budget()


@contextmanager
def own_share(threads: int = sys.maxsize) -> Iterator[None]:
    before = _budget.share, _budget.team
    _budget.share, _budget.team = threads, 1
    try:
        yield
    finally:
        _budget.share, _budget.team = before


@contextmanager
def fit_threads() -> Iterator[None]:
    crowding.suspect()
    with serial_blas, own_share():
        yield


def within_share(lanes: int) -> int:
    return min(lanes, _budget.share)


def team_for(lanes: int, work: float = 0.0) -> int:
    """The threads to call on for `lanes` shares of `work`. The result never depends on it.

    OpenMP ends the threads that a smaller team leaves out, and starts new ones for the next
    larger one. So within a fit a team of several never shrinks: its spare threads stand by.
    """
    if (lanes := within_share(lanes)) == 1 or _forked:
        return 1
    if _budget.team:
        lanes = _budget.team = max(lanes, _budget.team)
    return lanes if work > prices.LONG_CALL or not crowding.hinders(lanes) else 1


def for_each(work: Callable[[int], None], count: int, lanes: int) -> None:
    """Short calls that start no threads themselves, on the fit's team, which is already awake."""
    call_each(work, count, team_for(min(lanes, count)))


def _new_helpers() -> ThreadPoolExecutor:
    """It starts a thread only when none is idle, and they serve every later fit."""
    return ThreadPoolExecutor(sys.maxsize, "pcdm_learn")


_helpers = _new_helpers()


def run_together(work: Callable[[], None], workers: int, cancel: Callable[[], None]) -> None:
    """Run `work` on this thread and on helpers, and wait for all, even if one of them raises."""
    errors: list[BaseException] = []

    def guarded(part: Callable[[], object]) -> None:
        try:
            part()
        except BaseException as error:
            errors.append(error)
            cancel()

    def start_and_work() -> None:
        with suppress(RuntimeError):  # no thread can be started: those that there are do it all
            for _ in range(workers - 1):
                helping.append(_helpers.submit(guarded, work))
        work()

    helping: list = []
    guarded(start_and_work)
    while not all(helper.done() for helper in helping):
        guarded(lambda: wait(helping))  # Ctrl-C interrupts this
    if errors:
        raise errors[0]


def _after_fork() -> None:
    global _forked, _helpers
    _forked, _helpers = True, _new_helpers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
