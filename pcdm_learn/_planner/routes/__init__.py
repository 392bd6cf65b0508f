"""The one choice of a route, from the shape of the data, the loss, the penalty and the options."""

from __future__ import annotations

import math

from ... import _prices as prices
from ..._models.losses.base import RowLoss
from ..._models.penalties.base import BlockPenalty
from ..._paper.options import Options
from .hinges import plan_hinges
from .smooth import is_small, plan_in_span, plan_smooth
from .squares import plan_family, plan_least_squares, plan_ridge
from .terms import Route, Shape

__all__ = ["Route", "Shape", "plan", "plan_family", "plan_in_span"]


def plan(shape: Shape, loss: RowLoss, penalty: BlockPenalty, options: Options) -> Route:
    dual, tuned = shape.blocks == "samples", not (options.steps_given or shape.named_norms)
    if shape.remote:
        return _on_dask(shape, loss, penalty, tuned)
    if not (tuned and penalty.compiled):
        return _named(shape, loss, penalty, options, tuned)
    if dual:
        return plan_hinges(shape, loss)
    if is_small(shape, loss, penalty):
        later = shape._replace(warm=True)
        return Route("small newton", fallback=lambda: _any_size(later, loss, penalty))
    return _any_size(shape, loss, penalty)


def _named(
    shape: Shape, loss: RowLoss, penalty: BlockPenalty, options: Options, tuned: bool
) -> Route:
    dual = shape.blocks == "samples"
    # A v or a partition that the user gave holds only for the whole problem.
    sets = not options.whole_problem and (dual or penalty.has_kinks)
    unbounded = math.isinf(loss.curvature)
    for given, name in (
        (not options.accelerate, "accelerate=False"),
        (options.monotone, "monotone"),
        (options.v is not None, "An array as eso"),
        (shape.named_norms, "block_norm='gram'"),
        (not penalty.compiled, "A custom penalty"),
    ):
        if given and unbounded:
            raise ValueError(
                f"{name} needs a bound on the loss's curvature, and the Poisson, gamma and "
                "Tweedie losses have none. You can still name tau, sampling, and an ESO."
            )
    if not (options.accelerate and penalty.compiled) or (options.monotone and not sets):
        return Route("pcdm", dual, tuned)
    route = Route("pcdm on working sets" if sets else "pcdm with momentum", dual, tuned)
    if dual or loss.quadratic or options.monotone or options.v is not None or shape.named_norms:
        return route
    return Route("pcdm on local models", tuned=False, fallback=lambda: route)


def _any_size(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    if not loss.quadratic:
        return plan_smooth(shape, loss, penalty)
    if shape.n_penalties is not None and penalty.blocks.starts is None:
        return Route("path")
    if penalty.ridge == 0 and loss.n_tasks == 1:
        return plan_least_squares(shape)
    if penalty.ridge and loss.n_tasks == 1:
        return plan_ridge(shape, loss, penalty.ridge)
    grouped = penalty.smooth_off_zero and 1 < penalty.blocks.sizes.max() <= prices.LARGEST_METRIC
    return Route("working sets", group_metric=grouped and penalty.has_metric_prox)


def _on_dask(shape: Shape, loss: RowLoss, penalty: BlockPenalty, tuned: bool) -> Route:
    wide = shape.n_features > prices.LARGEST_REMOTE_SET
    if shape.blocks == "samples":
        return Route("multiplier rounds") if tuned else Route("rounds", True, tuned)
    if not tuned and loss.quadratic and wide and penalty.ridge and not shape.far_off_centre():
        return Route("rounds", True, tuned)
    outgrows_sets = wide and (penalty.has_l2 or not penalty.sparse)
    if outgrows_sets or not (loss.quadratic and penalty.piecewise_quadratic):
        return Route("newton rounds", tuned=tuned)
    if tuned and not penalty.has_kinks:
        return Route("cholesky rounds", least_norm=penalty.ridge == 0)
    return Route("working-set rounds", tuned=tuned)
