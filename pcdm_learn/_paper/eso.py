"""The ESO formulas, for any subset of a design's blocks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from .. import _prices as prices
from .._core import overlaps, scan
from .._core.columns import Columns
from .._data.blocks import Blocks, spectra_of, starts_of
from .._data.design import Design
from .._data.gram import gram_of
from .._data.lanczos import top_eigenvalue
from .._typing import Floats, Indices, Mask, indices
from ..sampling import Nonoverlapping, Sampling

PROVEN = ("rt-p", "rt-d", "fr", "nc")
FORMULAS = (*PROVEN, "bkbg")
SIGMA_MARGIN = 1.005  # Lanczos approaches σ from below; this is 50 times its tolerance
RANDOM_SHARE = 0.3  # of a warm start, so that it has a part in every eigenvector


def check_pair(kind: str, sampling: Sampling) -> None:
    if kind == "rt-d" and isinstance(sampling, Nonoverlapping):
        raise ValueError(
            "The 'rt-d' ESO has no proof for a nonoverlapping sampling: it assumes that every "
            "pair of blocks is as likely to be drawn together. Use 'fr', 'rt-p' or 'nc'."
        )


class Earlier:
    """What may serve a run's next set or weights."""

    def __init__(self) -> None:
        self.eigenvectors: dict[int, Floats] = {}  # of σ, by their length
        self.counts: tuple[Columns, Indices, Floats] | None = None  # of some blocks in each row


class StepSizes:
    """ESOs of a loss of the design's columns whose second derivative is at most `curvature`.

    Centring is a projection, so an ESO of the uncentred matrix holds for the centred one.
    That is loose for a column whose mean outweighs its spread, so the formulas see such a
    *heavy* column centred, and therefore dense. Every other L is within a factor of 2.
    """

    def __init__(
        self,
        design: Design,
        blocks: Blocks,
        curvature: float = 1.0,
        earlier: Earlier | None = None,
    ) -> None:
        self.design, self.blocks, self.curvature = design, blocks, curvature
        self.earlier = earlier

    def lipschitz(self, chosen: Indices) -> Floats:
        """L, the curvature of each block alone."""
        if self.blocks.starts is None:
            return self.curvature * self.design.norms[chosen]
        spectra = spectra_of(self.design, self.blocks)
        spectra.measure(chosen)
        return self.curvature * spectra.largest[chosen]

    def vector(self, kind: str, sampling: Sampling, chosen: Indices) -> Floats:
        """The v of the blocks `chosen`, for a sampling of those blocks only."""
        check_pair(kind, sampling)
        if kind == "bkbg" or (kind != "nc" and sampling.largest_size(len(chosen)) == 1):
            return self.lipschitz(chosen)
        if kind == "nc":
            return self.curvature * self._nc(chosen)
        if isinstance(sampling, Nonoverlapping):
            return self._by_parts(kind, sampling)
        theta = sampling._theta(len(chosen))
        if kind == "rt-d":
            return (1 + (self.sigma(chosen) - 1) * theta) * self.lipschitz(chosen)
        if kind == "rt-p":
            return (1 + (self.omega(chosen) - 1) * theta) * self._uncentred_lipschitz(chosen)
        return self.curvature * self._fr(theta, chosen)

    def omega(self, chosen: Indices) -> float:
        """The most blocks that one row touches."""
        if self._constant_row is not None:
            return float(len(chosen))
        return max(1.0, self._counts(chosen)[self._weights > 0].max())

    def growth(self, chosen: Indices) -> float:
        """About how much one more block in the set adds to the FR ESO, relative to L."""
        counts = self._counts(chosen)
        shared = float(counts @ (counts - 1)) / max(counts.sum(), 1.0) / max(1, len(chosen) - 1)
        if self._constant_row is None:
            return shared
        constant = self._constant_row[chosen].sum() / self.design.norms[chosen].sum()
        return constant + (1 - constant) * shared

    def sigma(self, chosen: Indices) -> float:
        """The largest eigenvalue of the Hessian once every block is scaled to L = 1."""
        design, columns = self.design, self.blocks.columns(chosen)
        L = np.repeat(self.lipschitz(chosen) / self.curvature, self.blocks.sizes[chosen])
        scale = np.divide(1.0, np.sqrt(L), out=np.zeros(len(L)), where=L > 0)
        if not scale.any():
            return 1.0
        if len(columns) <= prices.EXACT_SIGMA_COLUMNS:
            scaled = gram_of(design, columns) * scale * scale[:, None]
            return max(1.0, np.linalg.eigvalsh(scaled)[-1])
        factors = design.factors[columns]

        def multiply(vector: Floats) -> Floats:
            steps, image = (scale * vector.ravel())[:, None], np.zeros((1, design.n_rows))
            design.accumulate(columns, steps, image, weighted=True)
            return scale * design.gradient(image, steps.T @ factors, columns)[:, 0]

        operator = LinearOperator((len(L), len(L)), multiply, dtype=float)
        start = np.random.default_rng(0).uniform(size=len(L)) - 0.25
        if self.earlier is None:
            found = eigsh(operator, 1, which="LA", v0=start, ncv=12, tol=1e-4)[0][0] * SIGMA_MARGIN
        else:
            last = self.earlier.eigenvectors.setdefault(width := design.n_columns, np.zeros(width))
            start *= RANDOM_SHARE * (np.linalg.norm(last[columns]) or 1.0) / np.linalg.norm(start)
            start += last[columns] * np.sign(start @ last[columns])
            found, last[columns] = top_eigenvalue(multiply, start)
        return float(np.clip(found, 1.0, len(chosen)))

    @cached_property
    def _weights(self) -> Floats:
        weights = self.design.weights
        return np.ones(self.design.n_rows) if weights is None else weights

    @cached_property
    def _constant_row(self) -> Floats | None:
        """The squares of the extra row that a positive low-rank term amounts to."""
        design = self.design
        return design.mix[0, 0] * design.factors[:, 0] ** 2 if design.has_constant_row else None

    @cached_property
    def _mean_squares(self) -> Floats:
        """What centring takes off each column's L."""
        design = self.design
        if design.means is None:
            return np.zeros(design.n_columns)
        return -design.mix[0, 0] * design.factors[:, 0] ** 2

    @cached_property
    def _heavy(self) -> Mask:
        return self._mean_squares > self.design.norms

    def _uncentred_lipschitz(self, chosen: Indices, heavy_too: bool = False) -> Floats:
        columns = self.blocks.columns(chosen)
        added = self._mean_squares[columns] * (heavy_too | ~self._heavy[columns])
        return self.lipschitz(chosen) + self.curvature * self.blocks.total(added, chosen)

    def _owners(self, chosen: Indices) -> Indices:
        return np.repeat(indices(len(chosen)), self.blocks.sizes[chosen])

    def _pieces(
        self, chosen: Indices
    ) -> Iterator[tuple[Columns, Indices, Indices | None, Indices]]:
        """The matrix that the formulas see: columns, which of them, their blocks and places."""
        design, columns = self.design, self.blocks.columns(chosen)
        is_heavy = self._heavy[columns]
        light, heavy = np.flatnonzero(~is_heavy), np.flatnonzero(is_heavy)
        owners = None if self.blocks.starts is None else self._owners(chosen)
        yield design.columns, columns[light], None if owners is None else owners[light], light
        for first in range(0, len(heavy), 4):  # a few at a time, to bound the memory
            places = heavy[first : first + 4]
            values, which = (
                design.panel(columns[places]).ravel(),
                indices(len(places) + 1),
            )
            means = design.factors[columns[places], 0]
            yield (
                Columns(values, None, which * design.n_rows, design.n_rows, means),
                which[:-1],
                None,
                places,
            )

    def _counts(self, chosen: Indices) -> Floats:
        """The blocks that each row touches. Without centring, weights make no difference."""
        if self.earlier is None or self.design.means is not None:
            return self._row_sums(chosen, squares=False)
        kept, columns = self.earlier.counts, self.design.columns
        if not (kept and kept[0] is columns and np.array_equal(kept[1], chosen)):
            kept = self.earlier.counts = columns, chosen, self._row_sums(chosen, squares=False)
        return kept[2]

    def _row_sums(self, chosen: Indices, squares: bool) -> Floats:
        team = self.design.team(len(chosen))
        sums = np.zeros(self.design.n_rows)
        for matrix, subset, owners, _ in self._pieces(chosen):
            sums += overlaps.row_sums(matrix, subset, owners, squares, team)
        return sums if squares else np.minimum(sums, len(chosen))

    def _fr(self, theta: float, chosen: Indices) -> Floats:
        factors = self._weights * (1 + (self._counts(chosen) - 1) * theta)
        columns, team = self.blocks.columns(chosen), self.design.team(len(chosen))
        v = np.empty(len(columns))
        for matrix, subset, _, places in self._pieces(chosen):
            v[places] = scan.moments(matrix, subset, factors, -1, team)[:, 2]
        if self._constant_row is not None:
            v += (1 + (len(chosen) - 1) * theta) * self._constant_row[columns]
        return self.blocks.total(v, chosen)

    def _nc(self, chosen: Indices) -> Floats:
        row_norms = self._weights * self._row_sums(chosen, squares=True)
        columns = self.blocks.columns(chosen)
        v = np.empty(len(columns))
        for matrix, subset, owners, places in self._pieces(chosen):
            v[places] = overlaps.touched_sums(matrix, subset, owners, row_norms)
        extra = 0.0 if self._constant_row is None else self._constant_row[columns].sum()
        return self.blocks.total(v, chosen) + extra

    def _by_parts(self, kind: str, sampling: Nonoverlapping) -> Floats:
        """Count in each row only the blocks of one part, the only ones drawn together."""
        order, bounds = sampling._flat
        columns, sizes = self.blocks.columns(order), self.blocks.sizes[order]
        firsts = starts_of(sizes)
        sums, largest = overlaps.part_sums(
            self.design.columns, columns, self._owners(order), firsts[bounds], self._weights
        )
        sums, largest = self.blocks.total(sums, order), largest[firsts[:-1]]
        if self._constant_row is not None:
            largest = np.repeat(np.diff(bounds), np.diff(bounds)).astype(float)
            sums += largest * self._constant_row[order]
        v = np.empty(len(order))
        if kind == "fr":
            v[order] = self.curvature * sums
        else:
            v[order] = largest * self._uncentred_lipschitz(order, heavy_too=True)
        return v


class TaskStepSizes:
    """The same with a column a task, where a sum of one function a task bounds the loss."""

    def __init__(self, each: list[StepSizes]) -> None:
        self.each, self.growth = each, each[0].growth

    def lipschitz(self, chosen: Indices) -> Floats:
        return np.column_stack([sizes.lipschitz(chosen) for sizes in self.each])

    def vector(self, kind: str, sampling: Sampling, chosen: Indices) -> Floats:
        return np.column_stack([sizes.vector(kind, sampling, chosen) for sizes in self.each])
