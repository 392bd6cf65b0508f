"""Keeping BLAS's own threads out of the way of a fit's."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


class SharedSetting:
    """A process-wide setting that overlapping fits share: the last one out restores it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self.setting, self.lock, self.users = setting, threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.active = self.setting()
                self.active.__enter__()
            self.users += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.active.__exit__(None, None, None)


@lru_cache
def _blas_pools() -> list[Any]:
    """The BLAS libraries with a pool of their own. The others' limits are not process-wide."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [blas for blas in found if getattr(blas, "threading_layer", "pthreads") == "pthreads"]


def _resize(pool: Any, threads: int) -> None:
    pool.set_num_threads(threads)
    # From version 3.8, threadpoolctl would otherwise ignore every other thread's limits.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Its idle threads would spin on the cores that ours need, and its results would vary
    with its thread count."""
    sizes = [(pool, size) for pool in _blas_pools() if (size := pool.get_num_threads()) != 1]
    for pool, _ in sizes:
        _resize(pool, 1)
    yield
    for pool, size in sizes:
        if pool.get_num_threads() == 1:  # or else someone has set a limit of their own since
            _resize(pool, size)


serial_blas = SharedSetting(_one_blas_thread)


def _after_fork() -> None:
    serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
