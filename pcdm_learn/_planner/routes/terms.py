"""The planner's terms: what it knows of the data, and what it chooses."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ... import _prices as prices


class Shape(NamedTuple):
    """All that the planner knows of the data. What costs a pass is asked only if need be."""

    n_samples: int
    n_features: int
    entries: int | None = None  # None for a dense X
    by_features: bool = False  # whether it is stored so
    blocks: str | None = None  # as in `Model`
    named_norms: bool = False  # whether the user chose the blocks' norms
    n_targets: int = 1  # that share the features
    n_penalties: int | None = None  # of a path or a family
    warm: bool = False  # whether it has a start
    in_folds: bool = False  # whether its sums are shared among folds
    remote: bool = False  # whether the rows are in chunks, on Dask
    sample_norm: Callable[[], float] = lambda: 1.0  # a sample's squared norm times its weight
    typical_share: Callable[[], float] = lambda: 1.0  # the median of those, over their mean
    light_share: Callable[[], float] = lambda: 0.5  # of that, in features that hold little of it
    far_off_centre: Callable[[], bool] = bool  # whether centring the samples would lose digits
    huge_means: Callable[[], bool] = bool  # whether a table cannot centre the features
    interior_pays: Callable[[float], bool] = lambda rival: False  # if need be, by elimination
    elimination_cost: Callable[[float], float] = lambda rival: math.inf


class Route(NamedTuple):
    """With `tuned` steps the solver is free to choose τ and v, and to take shortcuts."""

    method: str
    dual: bool = False
    tuned: bool = True
    group_metric: bool = False  # whether a block's step is in the norm of its Gram matrix
    least_norm: bool = False  # whether it finds that solution, if it starts from zero
    single: bool = False  # whether its Gram matrix is first tried in single precision
    ridged: bool = False  # whether it only comes near, with a trace of a penalty on flat columns
    fallback: Callable[[], Route] | None = None  # to which it hands over if it fails
    patience: float = math.inf  # work after which it has failed
    trial: float | None = None  # the patience of a dual's compiled opening, if that is all it gets
    room: float = math.inf  # coefficients in use, past which Newton's method on sets has too
    if_easy: Route | None = None  # to which it hands over if the problem proves easy

    @property
    def name(self) -> str:
        return f"dual {self.method}" if self.dual else self.method


def is_coupled(shape: Shape, condition: float) -> bool:
    """Whether a few heavy features, such as a raw number beside text, tie the samples of a sparse X
    together and so slow its dual. Light features set them apart, as a stronger penalty would."""
    if shape.entries is None or condition <= prices.COUPLED_CONDITION:
        return False
    return condition / (1 + condition * shape.light_share()) > prices.COUPLED_CONDITION


def is_tall(shape: Shape, aspect: float) -> bool:
    """Features that seldom meet in a row are nearly independent, however many they are. And
    a dual's step on so short a row is mostly overhead."""
    rows, columns, entries = shape[:3]
    gain = prices.SHORT_ROW * rows / entries if entries else 1.0
    return rows * min(max(gain, 1.0), prices.SHORT_ROW_GAIN) > aspect * columns


def is_wide(shape: Shape, aspect: float) -> bool:
    return shape.n_features > prices.SMOOTH_DUAL_FEATURES and not is_tall(shape, aspect)


def is_well_filled(shape: Shape, n_tasks: int = 1) -> bool:
    """Whether the vectors of steps in all features at once cost less than the passes."""
    rows, columns, entries = shape[:3]
    small = columns * n_tasks <= prices.REMEMBERED_SIZE
    return columns <= rows or (columns <= (entries or 0) and (n_tasks == 1 or small))


def has_small_hessian(shape: Shape) -> bool:
    """Whether that of all features costs little more than the Python of a step would."""
    cost = prices.table_gram_cost(*shape[:3]) + prices.ROW * shape.n_samples
    most = prices.SMALL_HESSIAN * (prices.SMALL_PATH if shape.n_penalties else 1)
    return cost <= most and shape.n_features <= prices.SMALL_FACTOR


def fits_table(shape: Shape) -> bool:
    return shape.n_samples <= prices.TABLE_ROWS and shape.blocks is None and not shape.huge_means()
