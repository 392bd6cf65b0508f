"""What the solver asks of a penalty, and the answers for the plainest ones."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.group_prox import MetricProx
from ..._core.proxes import FAR_BOUND, Prox
from ..._data.blocks import Blocks, Spectra
from ..._data.design import Design
from ..._typing import Floats, Indices, Mask, indices
from ..._validation import ParameterError

L1, L2, LINEAR, LOWER, UPPER = range(5)
HELD = 1e150  # stands for an infinite strength: no gradient overcomes it, and it is 0 at 0


class Penalty:
    """The base of the penalties below; not for subclassing. For your own, use `Custom`."""

    def _bind(self, design: Design, blocks: Blocks, order: Indices) -> BlockPenalty:
        """On a design whose columns are the caller's in `order`."""
        raise ParameterError("penalty", self, "one of the penalties of pcdm_learn.penalties")


class BlockPenalty:
    """``l1 |x| + l2 x² / 2 + linear x`` on [lower, upper], and the base of all other penalties.

    Each term is one number or an array over the coordinates. The attributes say what the
    penalty can do, and so which accelerations apply.
    """

    compiled = True  # its prox runs without Python, so on threads and on working sets
    piecewise_quadratic = True  # `terms_near` describe it
    smooth_off_zero = False  # it has `derivatives` on the blocks that are not zero
    least_value = 0.0
    prox_cost = 1.0  # for a coordinate, relative to a soft threshold
    strengths: Floats | None = None  # of the blocks' Euclidean norms
    scales: Floats | None = None  # of the coordinates within those norms
    spectra: Spectra | None = None  # of the blocks' norms, if those are not Euclidean

    def __init__(
        self,
        blocks: Blocks,
        n_tasks: int = 1,
        *,
        l1: Any = 0.0,
        l2: Any = 0.0,
        linear: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
    ) -> None:
        self.blocks, self.n_tasks, terms = blocks, n_tasks, (l1, l2, linear, lower, upper)
        self.table = np.empty((max(getattr(term, "size", 1) for term in terms), 5))
        for place, term in enumerate(terms):
            self.table[:, place] = term
        self.has_l2, self.sparse = _any(l2), _any(l1)
        self.bounded = _any(lower > -np.inf) or _any(upper < np.inf)
        self.prox = Prox(self.table, blocks.starts, n_tasks)

    @property
    def has_kinks(self) -> bool:
        """Whether a block can come to rest, at zero or at a bound."""
        return self.sparse or self.bounded

    @cached_property
    def rests_off_zero(self) -> bool:
        """Whether it has a bound other than zero."""
        ends = self.table[:, LOWER:]
        return self.bounded and bool((np.isfinite(ends) & (ends != 0)).any())

    @cached_property
    def admits_zero(self) -> bool:
        return not (self.rests_off_zero and self.clip(np.zeros(self.size)).any())

    @property
    def size(self) -> tuple[int, int]:
        """The shape of x."""
        return self.blocks.n_columns, self.n_tasks

    @property
    def ridge(self) -> float | None:
        """α, if the penalty is ``α‖x‖² / 2``."""
        plain = self.piecewise_quadratic and not self.has_kinks and len(self.table) == 1
        return float(self.table[0, L2]) if plain else None

    @property
    def thresholds(self) -> Floats:
        """The pull that it takes to move each coordinate alone off zero."""
        return self.table[:, L1]

    @property
    def is_multi_task(self) -> bool:
        """Whether it is a positive multiple of the norm of each row of x, and any L2 part."""
        if self.n_tasks == 1 or self.strengths is None or self.blocks.starts is not None:
            return False
        others = self.bounded or self.scales is not None or self.table[:, L1].any()
        return not others and bool(self.strengths.all())

    @property
    def has_metric_prox(self) -> bool:
        """Whether it has a prox in the norm of each block's Gram matrix."""
        simple = self.piecewise_quadratic or self.smooth_off_zero
        return simple and not (self.bounded or self.table[:, L1].any()) and self.n_tasks == 1

    def in_metric(self, spectra: Spectra) -> BlockPenalty:
        same = copy(self)
        same.spectra = spectra
        strengths = np.zeros(self.blocks.count) if self.strengths is None else self.strengths
        metric = spectra.eigenvalues, spectra.vectors, spectra.offsets
        same.prox = MetricProx(self.table, self.blocks.starts, strengths, *metric)
        return same

    def times(self, multiple: float) -> BlockPenalty:
        """With its L1, L2 and group strengths multiplied."""
        same = copy(self)
        same.table = self.table * [multiple, multiple, 1, 1, 1]
        same.strengths = None if self.strengths is None else multiple * self.strengths
        same.prox = same.make_prox()
        return same if self.spectra is None else same.in_metric(self.spectra)

    def make_prox(self) -> Prox:
        return Prox(self.table, self.blocks.starts, self.n_tasks)

    def on(self, columns: Indices) -> BlockPenalty:
        """The terms of some single coordinates."""
        return of_terms(self.terms(columns), len(columns))

    def part(self, blocks: Indices, free: bool, n_tasks: int) -> BlockPenalty:
        """On some blocks, then a column without a penalty if `free`. With `n_tasks` at 1,
        each coordinate becomes a column."""
        terms = self.terms_with_free(self.blocks.coordinates(blocks, self.n_tasks), free)
        return of_terms(terms, terms.shape[1] // n_tasks, n_tasks)

    def terms_with_free(self, coordinates: Indices, free: bool) -> Floats:
        terms = np.empty((5, len(coordinates) + free * self.n_tasks))
        terms[:] = np.array([[0.0, 0.0, 0.0, -np.inf, np.inf]]).T
        terms[:, : len(coordinates)] = self.terms(coordinates)
        return terms

    def terms(self, coordinates: Indices) -> Floats:
        """l1, l2, linear, lower and upper, one row each, to broadcast against `coordinates`."""
        return self.table.T if len(self.table) == 1 else self.table.take(coordinates, axis=0).T

    def terms_near(self, coordinates: Indices, x: Floats) -> Floats:
        """Terms that hold at least on the smooth piece around x."""
        return self.terms(coordinates)

    def smooth_piece(self, coordinates: Indices, x: Floats) -> tuple[Floats, Floats]:
        terms = self.terms(coordinates)
        return smooth_piece(terms, x.ravel()[coordinates]) if self.sparse else (terms[3], terms[4])

    def derivatives(self, blocks: Indices, x: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Hessian on `blocks`, whose coordinates are packed in `x`."""
        raise NotImplementedError

    def nonzero(self, blocks: Indices, x: Floats) -> Mask:
        nonzero = x[self.blocks.columns(blocks)] != 0
        return self.blocks.total(nonzero[:, 0] if self.n_tasks == 1 else nonzero.any(1), blocks) > 0

    def value(self, blocks: Indices, x: Floats) -> float:
        return self.prox.value(blocks, x.ravel())

    def change(self, blocks: Indices, old: Floats, x: Floats) -> tuple[float, float]:
        """Since the blocks' columns were `old`; and the size of the terms that cancel in it."""
        if self.prox.scalar:
            return self.prox.change_since(blocks, old.ravel(), x.ravel()), 0.0
        earlier = old
        if blocks is not self.blocks.all:
            earlier = x.copy()
            earlier[self.blocks.columns(blocks)] = old
        before = self.value(blocks, earlier)
        return self.value(blocks, x) - before, abs(before)

    def violations(self, blocks: Indices, x: Floats, gradient: Floats) -> Floats:
        """How far each block is from optimal; negative, the margin that holds it at rest."""
        return self.prox.violations(blocks, x.ravel(), gradient.ravel())

    def survey(self, blocks: Indices, x: Floats, gradient: Floats) -> tuple[Floats, Indices]:
        """The `violations`, and the blocks that do not rest."""
        return self.prox.survey(blocks, x.ravel(), gradient.ravel())

    def feasible_scale(self, blocks: Indices, x: Floats, gradient: Floats) -> float:
        """The largest factor up to 1 at which the conjugate is finite, apart from `flat`."""
        return self.prox.feasible_scale(blocks, x.ravel(), gradient.ravel())

    def fenchel_gap(self, blocks: Indices, x: Floats, gradient: Floats, scale: float) -> float:
        """``Ψ(x) + Ψ*(-g) + ⟨g, x⟩`` for g = `scale` times the gradient."""
        return self.prox.fenchel(blocks, x.ravel(), gradient.ravel(), scale)

    def gap(
        self, blocks: Indices, x: Floats, gradient: Floats, loss_gap: Callable[[float], float]
    ) -> tuple[float, int]:
        """The duality gap at the best multiple of a dual point, and its order. `loss_gap` is
        the loss's share at a multiple, and only `blocks` add to the penalty's."""

        def scaled_by(scale: float) -> float:
            return loss_gap(scale) + self.fenchel_gap(blocks, x, gradient, scale)

        # An L2 part makes every dual point feasible, and the unscaled one is best in the end.
        smooth = self.has_l2 or len(self.flat) == self.blocks.n_columns
        gaps = [(scaled_by(1.0), 2)] if smooth else []
        if self.sparse or not gaps:
            gaps.append((scaled_by(self.feasible_scale(blocks, x, gradient)), 1))
        return min(gaps)

    def clip(self, x: Floats) -> Floats:
        """The nearest point of the penalty's domain."""
        inside = x.ravel().clip(self.table[:, LOWER], self.table[:, UPPER])
        return np.where(self.table[:, L1] < HELD, inside, 0.0).reshape(x.shape)

    @cached_property
    def flat(self) -> Indices:
        """The columns that can move at no cost, which the dual must respect."""
        if len(self.table) == 1:
            l1, l2, linear, lower, upper = self.table[0].tolist()
            if l1 or l2 or linear or not lower < upper:
                return self.blocks.all[:0]
            if self.strengths is None:
                return indices(self.blocks.n_columns)
        l1, l2, linear, lower, upper = self.table[:: self.n_tasks].T
        flat = (l1 == 0) & (l2 == 0) & (linear == 0) & (lower < upper)
        if self.strengths is not None:
            flat = flat & np.repeat(self.strengths == 0, self.blocks.sizes)
        return np.flatnonzero(np.broadcast_to(flat, self.blocks.n_columns))

    def flat_tilt(self, columns: Indices) -> Floats:
        """The slope that a dual point must cancel on some flat columns."""
        return np.zeros((len(columns), self.n_tasks))

    def subgradient(self, columns: Indices, x: Floats, gradient: Floats) -> Floats:
        """On the columns of some whole blocks: the one that cancels most of their gradient."""
        l1, l2, linear, lower, upper = self.terms(columns * self.n_tasks)[:, :, None]
        x, slope = x[columns], l2 * x[columns] + linear
        least = np.where(x > lower, slope + np.where(x > 0, l1, -l1), -np.inf)
        most = np.where(x < upper, slope + np.where(x < 0, -l1, l1), np.inf)
        return (-gradient[columns]).clip(least, most)

    def tolerated(self, blocks: Indices, tol: float, target: float) -> Floats:
        """About the error in each block's gradient that adds `target`, which is `tol` of the
        objective, to the gap."""
        firsts = blocks if self.blocks.starts is None else self.blocks.starts[blocks]
        l1, l2 = self.terms(firsts * self.n_tasks)[:2]
        kinks = l1 if self.strengths is None else l1 + self.strengths[blocks]
        return tol * kinks + np.sqrt(2 * target * l2)

    def along_rays(self, gradient: Floats, columns: Indices, x: Floats | None = None) -> Floats:
        """The part of the flat `columns`' gradient that points down an endless ray; given their
        `x`, also toward a bound so far that a gap does better without it."""
        if not self.bounded:
            return gradient
        lower, upper = self.terms(columns * self.n_tasks)[LOWER:, :, None]
        ends = np.where(gradient > 0, lower, upper)
        far = np.isinf(ends) if x is None else np.abs(ends - x) > FAR_BOUND * np.abs(x)
        return gradient * far

    def off_bounds(self, columns: Indices, x: Floats) -> Indices:
        lower, upper = self.terms(columns * self.n_tasks)[LOWER:, :, None]
        return columns[((lower < x[columns]) & (x[columns] < upper)).all(axis=1)]


def of_terms(terms: Floats, n_columns: int, n_tasks: int = 1) -> BlockPenalty:
    """On single columns, from the five rows of `BlockPenalty.terms`."""
    l1, l2, linear, low, high = terms
    blocks = Blocks(n_columns)
    return BlockPenalty(blocks, n_tasks, l1=l1, l2=l2, linear=linear, lower=low, upper=high)


def smooth_piece(terms: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The interval around each coordinate on which its terms have no kink."""
    kinked, lower, upper = terms[L1] > 0, terms[LOWER], terms[UPPER]
    lower = np.where(kinked & (x >= 0), np.maximum(lower, 0), lower)
    return lower, np.where(kinked & (x <= 0), np.minimum(upper, 0), upper)


def _any(term: Any) -> bool:
    return bool(term.any() if isinstance(term, np.ndarray) else term)
