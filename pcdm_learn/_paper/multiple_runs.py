"""The multiple-run strategy: independent runs, of which the one with the least F is kept."""

from __future__ import annotations

from collections.abc import Sequence


def seed_of_run(seed: int, run: int) -> int:
    return seed + (run << 32)


def best_runs(objectives: Sequence[float], n_runs: int) -> list[int]:
    """For each `n_runs` in turn, the place of the best."""
    groups = (range(first, first + n_runs) for first in range(0, len(objectives), n_runs))
    return [min(group, key=objectives.__getitem__) for group in groups]
