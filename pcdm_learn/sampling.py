"""Samplings: the random sets S of blocks that PCDM updates in one iteration.

A sampling is an immutable description, and does not know how many blocks a problem has.
Set sizes are clipped to the blocks there are, so one sampling serves all folds of a search.

Examples
--------
>>> from pcdm_learn.sampling import Binomial
>>> Binomial(8, 0.5).expected_size(100), Binomial(8, 0.5).expected_squared_size(100)
(4.0, 18.0)
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._core.sets import Random
from ._data.blocks import ranges, starts_of
from ._typing import Floats, Indices, indices
from ._validation import ParameterError, check_integer, check_number, check_seed

__all__ = [
    "Binomial",
    "DoublyUniform",
    "Independent",
    "Nice",
    "Nonoverlapping",
    "Sampling",
    "Shuffled",
]


class Sampling(ABC):
    """The base of the samplings below; not for subclassing.

    All are uniform: every block is as likely to be drawn.
    """

    @abstractmethod
    def expected_size(self, n_blocks: int) -> float:
        """Return E|S| on a problem of `n_blocks` blocks."""

    @abstractmethod
    def expected_squared_size(self, n_blocks: int) -> float:
        """Return E|S|² on a problem of `n_blocks` blocks."""

    @abstractmethod
    def largest_size(self, n_blocks: int) -> int:
        """Return the size of the largest set that can be drawn."""

    def pair_probabilities(self, n_blocks: int) -> Floats:
        """Return the matrix of the probabilities that blocks i and k are both in S."""
        single = self.expected_size(n_blocks) / n_blocks
        pairs = np.full((n_blocks, n_blocks), single * self._theta(n_blocks))
        np.fill_diagonal(pairs, single)
        return pairs

    def draw(self, n_blocks: int, n_sets: int, random_state: Any = None) -> list[Indices]:
        """Return `n_sets` sets of blocks, drawn by the code that the solver uses."""
        random, sets = Random(check_seed(random_state)), []  # type: ignore[var-annotated]
        blocks = indices(check_integer("n_blocks", n_blocks))
        while len(sets) < check_integer("n_sets", n_sets, 0):
            updates = math.ceil((n_sets - len(sets)) * self.expected_size(n_blocks))
            members, bounds = self._draw(random, blocks, updates)
            sets += np.split(members, bounds[1:-1])
        return sets[:n_sets]

    def _theta(self, n_blocks: int) -> float:
        """The probability that a second block is in S, given that a first one is."""
        size = self.expected_squared_size(n_blocks) / self.expected_size(n_blocks)
        return max(0.0, size - 1) / max(1, n_blocks - 1)

    @abstractmethod
    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        """Sets from `blocks` with about `updates` members in all, and where each set starts."""

    def _count(self, n_blocks: int, updates: int) -> int:
        return math.ceil(updates / self.expected_size(n_blocks))


@dataclass(frozen=True)
class _UpToTau(Sampling):
    tau: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", check_integer("tau", self.tau))

    def largest_size(self, n_blocks: int) -> int:
        return min(self.tau, n_blocks)


@dataclass(frozen=True)
class Nice(_UpToTau):
    """Every set of `tau` blocks is as likely, and the draws are independent.

    ``Nice(1)`` is the serial sampling, and a `tau` of at least the number of blocks is the
    fully parallel one.

    Parameters
    ----------
    tau : int
        The size of the sets.
    """

    def expected_size(self, n_blocks: int) -> float:
        return float(self.largest_size(n_blocks))

    def expected_squared_size(self, n_blocks: int) -> float:
        return self.expected_size(n_blocks) ** 2

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        bounds = indices(self._count(len(blocks), updates) + 1) * self.largest_size(len(blocks))
        return random.subsets(blocks, bounds), bounds


@dataclass(frozen=True)
class Shuffled(Nice):
    """A fresh permutation of the blocks each epoch, cut into sets of `tau`.

    Each full set is τ-nice, so this takes the ESOs of :class:`Nice`. The sets of an epoch
    are not independent, so the paper's theorems do not cover it; it usually needs fewer epochs.

    Parameters
    ----------
    tau : int
        The size of the sets. The last set of an epoch may be smaller.
    """

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        return random.shuffles(blocks, self.largest_size(len(blocks)), updates)


@dataclass(frozen=True)
class Binomial(_UpToTau):
    """Each block of a τ-nice set is kept with probability `p`, as if processors could fail.

    Parameters
    ----------
    tau : int
        The number of processors.
    p : float, default=0.5
        The probability, in (0, 1], that a processor does its update.
    """

    p: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("p", self.p, 0, 1, above=True)

    def expected_size(self, n_blocks: int) -> float:
        return float(self.largest_size(n_blocks) * self.p)

    def expected_squared_size(self, n_blocks: int) -> float:
        mean = self.expected_size(n_blocks)
        return mean * (1 - self.p + mean)

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        tau, count = self.largest_size(len(blocks)), self._count(len(blocks), updates)
        bounds = starts_of(random.successes(tau, self.p, count))
        return random.subsets(blocks, bounds), bounds


@dataclass(frozen=True)
class Independent(_UpToTau):
    """Each of `tau` processors picks a block by itself; a block picked twice counts once.

    Parameters
    ----------
    tau : int
        The number of picks.
    """

    def _chance_of_any(self, share: float) -> float:
        return 1.0 if share >= 1 else -math.expm1(self.tau * math.log1p(-share))

    def expected_size(self, n_blocks: int) -> float:
        return n_blocks * self._chance_of_any(1 / n_blocks)

    def expected_squared_size(self, n_blocks: int) -> float:
        both = 2 * self._chance_of_any(1 / n_blocks) - self._chance_of_any(2 / n_blocks)
        return self.expected_size(n_blocks) + n_blocks * (n_blocks - 1) * max(both, 0.0)

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        count = self._count(len(blocks), updates)
        bounds = starts_of(random.distinct_counts(len(blocks), self.tau, count))
        return random.subsets(blocks, bounds), bounds


@dataclass(frozen=True)
class DoublyUniform(Sampling):
    """The size of the set is random, and all sets of one size are as likely.

    Parameters
    ----------
    q : sequence of float
        ``q[k]`` is the probability that the set has k blocks, from k = 0.
    """

    q: Sequence[float]

    def __post_init__(self) -> None:
        try:
            q = np.asarray(self.q, dtype=float)
        except (TypeError, ValueError):
            q = np.empty(0)
        if q.ndim != 1 or not (abs(q.sum() - 1) < 1e-8 and q.min() >= 0 and q[1:].any()):
            valid = "the probabilities of the sizes 0, 1, 2, ..., summing to 1 and not all on 0"
            raise ParameterError("q", self.q, valid)
        object.__setattr__(self, "q", tuple(q.tolist()))

    def _sizes(self, n_blocks: int) -> Indices:
        return np.minimum(np.arange(len(self.q)), n_blocks)

    def expected_size(self, n_blocks: int) -> float:
        return float(np.dot(self.q, self._sizes(n_blocks)))

    def expected_squared_size(self, n_blocks: int) -> float:
        return float(np.dot(self.q, self._sizes(n_blocks) ** 2))

    def largest_size(self, n_blocks: int) -> int:
        return min(int(np.flatnonzero(self.q)[-1]), n_blocks)

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        cumulative = np.cumsum(self.q)
        picks = random.uniform(self._count(len(blocks), updates)) * cumulative[-1]
        bounds = starts_of(np.minimum(cumulative.searchsorted(picks, "right"), len(blocks)))
        return random.subsets(blocks, bounds), bounds


@dataclass(frozen=True)
class Nonoverlapping(Sampling):
    """One part of a fixed partition of the blocks, each part as likely.

    Parameters
    ----------
    parts : sequence of sequences of int
        The parts. Together they must hold every block once.
    """

    parts: Sequence[Sequence[int]]

    def __post_init__(self) -> None:
        try:
            parts = [np.asarray(part) for part in self.parts]
        except (TypeError, ValueError):
            parts = []
        if not parts or any(p.ndim != 1 or not p.size or p.dtype.kind not in "iu" for p in parts):
            raise ParameterError("parts", self.parts, "a list of non-empty lists of block numbers")
        members = np.sort(np.concatenate(parts))
        if not np.array_equal(members, np.arange(len(members))):
            valid = "a partition that holds each of the blocks 0, 1, 2, ... exactly once"
            raise ParameterError("parts", self.parts, valid)
        object.__setattr__(self, "parts", tuple(tuple(part.tolist()) for part in parts))

    def __getstate__(self) -> dict[str, Any]:
        return {"parts": self.parts}

    @cached_property
    def _flat(self) -> tuple[Indices, Indices]:
        sizes = np.array([len(part) for part in self.parts])
        return np.concatenate(self.parts).astype(np.int64), starts_of(sizes)

    def _sizes(self, n_blocks: int) -> Indices:
        members, bounds = self._flat
        if len(members) != n_blocks:
            raise ValueError(
                f"The parts of the sampling hold {len(members)} blocks, "
                f"but the problem has {n_blocks}."
            )
        return np.diff(bounds)

    def expected_size(self, n_blocks: int) -> float:
        return float(self._sizes(n_blocks).mean())

    def expected_squared_size(self, n_blocks: int) -> float:
        return float((self._sizes(n_blocks) ** 2).mean())

    def largest_size(self, n_blocks: int) -> int:
        return int(self._sizes(n_blocks).max())

    def pair_probabilities(self, n_blocks: int) -> Floats:
        sizes, part_of = self._sizes(n_blocks), np.empty(n_blocks, int)
        part_of[self._flat[0]] = np.repeat(np.arange(len(sizes)), sizes)
        return (part_of[:, None] == part_of) / len(sizes)

    def _draw(self, random: Random, blocks: Indices, updates: int) -> tuple[Indices, Indices]:
        (members, bounds), sizes = self._flat, self._sizes(len(blocks))
        picks = (random.uniform(self._count(len(blocks), updates)) * len(sizes)).astype(np.int64)
        return members[ranges(bounds, picks)], starts_of(sizes[picks])


def _consecutive_parts(tau: int, n_blocks: int) -> Nonoverlapping:
    return Nonoverlapping([range(k, min(k + tau, n_blocks)) for k in range(0, n_blocks, tau)])


_BY_NAME: dict[str, Callable[[int, int], Sampling]] = {
    "nice": lambda tau, n_blocks: Nice(tau),
    "shuffled": lambda tau, n_blocks: Shuffled(tau),
    "binomial": lambda tau, n_blocks: Binomial(tau),
    "independent": lambda tau, n_blocks: Independent(tau),
    "doubly_uniform": lambda tau, n_blocks: DoublyUniform([0] + [1 / tau] * tau),
    "nonoverlapping": _consecutive_parts,
    "serial": lambda tau, n_blocks: Nice(1),
    "fully_parallel": lambda tau, n_blocks: Nice(n_blocks),
}
