"""The partition of a design's columns into blocks, and the blocks' curvatures."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._typing import Floats, Indices, indices
from .design import Design
from .gram import block_grams


class Blocks:
    """Block i holds the columns ``starts[i]:starts[i + 1]``; no `starts` means one each."""

    def __init__(self, n_columns: int, starts: Indices | None = None) -> None:
        self.starts = None if starts is None or len(starts) == n_columns + 1 else starts
        self.n_columns = n_columns
        self.count = n_columns if self.starts is None else len(self.starts) - 1
        self.all = indices(self.count)

    @cached_property
    def sizes(self) -> Indices:
        return np.ones(self.count, np.int64) if self.starts is None else np.diff(self.starts)

    def columns(self, blocks: Indices) -> Indices:
        return blocks if self.starts is None else ranges(self.starts, blocks)

    def coordinates(self, blocks: Indices, n_tasks: int) -> Indices:
        return (self.columns(blocks)[:, None] * n_tasks + np.arange(n_tasks)).ravel()

    def total(self, values: Floats, blocks: Indices) -> Floats:
        """Sum `values`, given for ``columns(blocks)``, within each block."""
        if self.starts is None or not len(blocks):
            return values
        sizes = self.sizes[blocks]
        return np.add.reduceat(values, np.cumsum(sizes) - sizes)


def starts_of(sizes: Indices) -> Indices:
    """Where runs of these sizes start, and last where they end."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def ranges(starts: Indices, chosen: Indices) -> Indices:
    """Join the ranges ``starts[i]:starts[i + 1]`` for i in `chosen`."""
    sizes = starts[chosen + 1] - starts[chosen]
    return np.repeat(starts[chosen + 1] - np.cumsum(sizes), sizes) + indices(sizes.sum())


class Spectra:
    """The eigenvalues and eigenvectors of each block's Gram matrix, found when first needed.

    `largest` is L in the identity norm. The eigenvalues are divided by it, so that the same
    L serves the norm that they define.
    """

    def __init__(self, design: Design, blocks: Blocks) -> None:
        assert blocks.starts is not None
        self.design, self.blocks, self.starts = design, blocks, blocks.starts
        self.offsets = starts_of(blocks.sizes**2)
        self.vectors = np.zeros(self.offsets[-1])
        self.eigenvalues = np.ones(design.n_columns)
        self.largest = blocks.total(design.norms, blocks.all)  # the trace, until measured
        self.known = np.zeros(blocks.count, bool)

    def measure(self, chosen: Indices) -> None:
        chosen = chosen[~self.known[chosen]]
        sizes = self.blocks.sizes[chosen]
        for size in np.unique(sizes):
            batch = chosen[sizes == size]
            values, vectors = np.linalg.eigh(block_grams(self.design, self.starts[batch], size))
            largest = np.maximum(values[:, -1], 0.0)
            # A floor keeps a singular block's norm positive definite, and only adds caution.
            relative = np.maximum(values / np.maximum(largest, 1e-300)[:, None], 1e-12)
            self.largest[batch] = largest
            self.eigenvalues[ranges(self.starts, batch)] = relative.ravel()
            self.vectors[ranges(self.offsets, batch)] = vectors.transpose(0, 2, 1).ravel()
        self.known[chosen] = True


def spectra_of(design: Design, blocks: Blocks) -> Spectra:
    return design.remember("spectra", lambda: Spectra(design, blocks))
