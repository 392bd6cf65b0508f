"""A caller's matrix with its blocks and their norms."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.blocks import Spectra, spectra_of
from .._data.checks import check_matrix
from .._data.data import Data
from .._data.design import Design
from .._data.features import Features
from .._data.groups import parse_groups
from .._data.sides import side_design
from .._typing import Floats, Indices, MatrixLike, indices
from .._validation import check_choice
from ..sampling import Sampling
from .eso import StepSizes


class BlockMatrix:
    """The design's columns are the caller's in `order`, which makes each block one run.

    With `gram_norms`, B is each block's Gram matrix, or a little more where that is singular.
    The solver keeps B scaled to a largest eigenvalue of 1, and v larger by `v_scale`.
    """

    def __init__(
        self, A: MatrixLike, blocks: Any, block_norm: str, n_jobs: int | None = None
    ) -> None:
        self.gram_norms = check_choice("block_norm", block_norm, ("identity", "gram")) == "gram"
        self.data = Data(check_matrix(A), n_jobs)
        n_columns = self.data.shape[1]
        self.blocks, order = parse_groups(1 if blocks is None else blocks, n_columns, "blocks")
        self.order = indices(n_columns) if order is None else order
        self.features = Features(self.data, order=order)
        self.design = self.features.primal()
        self.plain = StepSizes(self.design, self.blocks)

    @cached_property
    def v_scale(self) -> Floats:
        if not self.gram_norms:
            return np.ones(self.blocks.count)
        largest = self.plain.lipschitz(self.blocks.all)
        return np.where(largest > 0, largest, 1.0)

    def metric(self) -> Spectra | None:
        if not self.gram_norms or self.blocks.starts is None:
            return None
        spectra = spectra_of(self.design, self.blocks)
        spectra.measure(self.blocks.all)
        return spectra

    def norm_power(self, power: float) -> Any:
        """The block-diagonal matrix of the caller's B to `power`, on the design's columns."""
        spectra, scales = self.metric(), np.repeat(self.v_scale, self.blocks.sizes)
        if spectra is None:
            return sp.diags(scales**power).tocsr()
        pieces = np.split(spectra.vectors, spectra.offsets[1:-1])
        basis = sp.block_diag(
            [Q.reshape(k, k) for Q, k in zip(pieces, self.blocks.sizes, strict=True)]
        )
        return (basis.T @ sp.diags((scales * spectra.eigenvalues) ** power) @ basis).tocsr()

    def whitened(self) -> Design:
        """The design in coordinates where every B is the identity."""
        if not self.gram_norms:
            return self.design
        return side_design(
            Data(check_matrix(self.design.as_matrix() @ self.norm_power(-0.5)), 1).features
        )

    def step_sizes(self, curvature: float) -> StepSizes:
        """ESOs on the solver's scale."""
        if not self.gram_norms:
            return StepSizes(self.design, self.blocks, curvature)
        return _GramNormSizes(self, curvature)


class _GramNormSizes(StepSizes):
    def __init__(self, matrix: BlockMatrix, curvature: float) -> None:
        super().__init__(matrix.design, matrix.blocks, curvature)
        self.matrix = matrix

    @cached_property
    def white(self) -> StepSizes:
        return StepSizes(self.matrix.whitened(), self.blocks, self.curvature)

    def vector(self, kind: str, sampling: Sampling, chosen: Indices) -> Floats:
        return self.white.vector(kind, sampling, chosen) * self.matrix.v_scale[chosen]
