"""The one choice of a route, from the shape of the data, the loss, the penalty and the options."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .. import _prices as prices
from .._models.losses.base import RowLoss
from .._models.penalties.base import BlockPenalty
from .._paper.options import Options


class Shape(NamedTuple):
    """All that the planner knows of the data."""

    n_samples: int
    n_features: int
    entries: int | None = None  # None for a dense X
    sample_norm: float = 1.0  # the mean of a sample's squared norm times its weight
    blocks: str | None = None  # as in `Model`
    named_norms: bool = False  # whether the user chose the blocks' norms
    n_penalties: int | None = None  # of a path
    remote: bool = False  # whether the rows are in chunks, on Dask
    far_off_centre: Callable[[], bool] = bool  # this costs a pass, so it is asked last


class Route(NamedTuple):
    """With `tuned` steps the solver is free to choose τ and v, and to take shortcuts."""

    method: str
    dual: bool = False
    tuned: bool = True
    group_metric: bool = False  # whether a block's step is in the norm of its Gram matrix
    least_norm: bool = False  # whether it finds that solution, if it starts from zero

    @property
    def name(self) -> str:
        return f"dual {self.method}" if self.dual else self.method


def plan(shape: Shape, loss: RowLoss, penalty: BlockPenalty, options: Options) -> Route:
    dual, tuned = shape.blocks == "samples", not (options.steps_given or shape.named_norms)
    if shape.remote:
        return _on_dask(shape, penalty, tuned)
    if not (tuned and penalty.compiled):
        # A v or a partition that the user gave holds only for the whole problem.
        free = options.accelerate and options.v is None and not options.partitioned
        sets = free and (dual or penalty.has_kinks)
        return Route("pcdm on working sets" if sets else "pcdm", dual, tuned)
    if dual:
        return Route("working sets", dual)
    if shape.n_penalties is not None:
        return Route("gram path" if _gram_serves_path(shape, penalty, options.tol) else "path")
    if not loss.quadratic:
        return _smooth(shape, loss, penalty)
    if penalty.ridge == 0 and loss.n_tasks == 1:
        return _least_squares(shape)
    if penalty.ridge and loss.n_tasks == 1:
        return _ridge(shape, loss, penalty.ridge)
    grouped = penalty.smooth_off_zero and 1 < penalty.blocks.sizes.max() <= prices.LARGEST_METRIC
    return Route("working sets", group_metric=grouped and penalty.has_metric_prox)


def _least_squares(shape: Shape) -> Route:
    if min(shape.n_samples, shape.n_features) > prices.LARGEST_FACTOR:
        return Route("conjugate gradients", least_norm=True)
    wide = shape.n_features > max(shape.n_samples, prices.SMALL_FACTOR)
    return Route("cholesky of rows" if wide else "cholesky", least_norm=True)


def _ridge(shape: Shape, loss: RowLoss, alpha: float) -> Route:
    rows, columns, entries = shape[:3]
    condition = shape.sample_norm / alpha
    passes = prices.primal_factor_passes(columns, entries)
    dear_factor = columns > prices.SMALL_FACTOR and passes >= prices.RIDGE_PASSES / 2
    faster = rows < columns or (condition <= prices.RIDGE_DUAL_CONDITION and dear_factor)
    exact = condition <= prices.NOISY_DUAL_CONDITION
    dual = shape.blocks is None and faster and exact and not shape.far_off_centre()
    if dual:
        rows, columns = columns, rows
    factor = prices.gram_cost(rows, columns, entries) + prices.cholesky_cost(columns)
    steps = 2 * prices.RIDGE_PASSES * prices.pass_cost(rows, columns, entries)
    cheap = columns <= prices.SMALL_FACTOR or factor < steps
    held = dual and not loss.weights.all()  # a sample without weight has a bound
    return Route("cholesky" if cheap and not held else "working sets", dual)


def _smooth(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    least = max(prices.SMOOTH_DUAL_FEATURES, shape.n_samples / prices.SMOOTH_DUAL_ASPECT)
    if shape.blocks is None and loss.has_dual and penalty.ridge and shape.n_features > least:
        condition = shape.sample_norm * loss.curvature / penalty.ridge
        if 0 < condition <= prices.SMOOTH_DUAL_CONDITION:
            return Route("passes", dual=True)
    return Route("newton" if loss.n_tasks == 1 else "multinomial newton")


def _gram_serves_path(shape: Shape, penalty: BlockPenalty, tol: float) -> bool:
    rows, columns, entries = shape[:3]
    one_pass = prices.pass_cost(rows, columns, entries)
    saved = prices.PATH_PASSES * (shape.n_penalties or 0) * one_pass
    smaller = prices.gram_steps_pay(columns, entries or rows * columns, one_pass)
    exact = tol >= prices.GRAM_TOL and not len(penalty.flat)
    return exact and smaller and prices.gram_cost(rows, columns, entries) < saved


def _on_dask(shape: Shape, penalty: BlockPenalty, tuned: bool) -> Route:
    wide = shape.n_features > prices.LARGEST_REMOTE_SET
    if shape.blocks == "samples" or (wide and penalty.ridge and not shape.far_off_centre()):
        return Route("rounds", True, tuned)
    if tuned and not penalty.has_kinks:
        return Route("cholesky rounds", least_norm=penalty.ridge == 0)
    return Route("working-set rounds", tuned=tuned)
