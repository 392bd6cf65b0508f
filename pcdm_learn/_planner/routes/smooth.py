"""The routes of logistic regression and the other smooth losses."""

from __future__ import annotations

import numpy as np

from ... import _prices as prices
from ..._models.losses.base import RowLoss
from ..._models.penalties.base import BlockPenalty
from .terms import (
    Route,
    Shape,
    fits_table,
    has_small_hessian,
    is_coupled,
    is_tall,
    is_well_filled,
    is_wide,
)


def is_small(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> bool:
    """Whether the Hessian of any likely working set costs little more than Python would."""
    rows, columns, entries = shape[:3]
    plain = shape.blocks is None and penalty.prox.scalar
    if penalty.rests_off_zero or not (plain and loss.has_core_curvature):
        return False
    if rows > prices.TABLE_ROWS or (len(penalty.flat) and (loss.quadratic or shape.n_penalties)):
        return False
    # An L2 part lets the set outgrow the samples, which only a path's kept factor makes up for.
    few = penalty.sparse and (shape.n_penalties is not None or not penalty.has_l2)
    if few and entries is None and rows <= min(columns, prices.SHORT_TABLE):
        return True
    return has_small_hessian(shape) and not loss.quadratic


def plan_smooth(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    has_dual = shape.blocks is None and loss.has_dual and not np.any(loss.offset)
    wide = is_wide(shape, prices.TALL_ASPECT) or _has_long_steps(shape, loss.n_tasks)
    if has_dual and penalty.ridge and wide:
        condition = shape.sample_norm() * loss.curvature / penalty.ridge
        limit = prices.SPARSE_DUAL_CONDITION if shape.entries else prices.DENSE_DUAL_CONDITION
        if shape.entries and shape.n_samples > prices.SPAN_SAMPLES:
            # A few huge texts get passes of their own.
            condition, limit = condition * shape.typical_share(), prices.NOISY_DUAL_CONDITION
        if 0 < condition <= limit and not is_coupled(shape, condition):
            if _has_cheap_classes(shape, loss):
                return _in_span(shape, loss, penalty, easy=True)
            return Route("passes", dual=True, fallback=lambda: _in_span(shape, loss, penalty))
    return _in_span(shape, loss, penalty)


def _has_long_steps(shape: Shape, n_tasks: int) -> bool:
    """Whether quasi-Newton steps would be slowed by their own vectors, however short the rows."""
    rows, columns = shape[:2]
    many = n_tasks > 1 and columns * n_tasks > prices.CACHED_COEFFICIENTS
    return many and rows <= prices.TALL_ASPECT * columns


def _has_cheap_classes(shape: Shape, loss: RowLoss) -> bool:
    """On a dense table they share one product of matrices; a dual pays for each in full."""
    rows, columns, entries = shape[:3]
    room = columns <= rows or columns * loss.n_tasks <= prices.REMEMBERED_SIZE
    return entries is None and loss.n_tasks > 1 and room and fits_table(shape)


def _in_span(shape: Shape, loss: RowLoss, penalty: BlockPenalty, easy: bool = False) -> Route:
    """Or else on the features, if that is cheaper. An `easy` fit takes few steps in any case."""
    (rows, columns, entries), steps = shape[:3], _smooth_primal(shape, loss, penalty, easy)
    wide = columns > max(rows, prices.SMALL_FACTOR) and rows <= prices.LARGEST_SPAN
    if wide and penalty.ridge and fits_table(shape):
        condition = shape.sample_norm() * loss.typical_curvature / penalty.ridge
        newton = prices.wide_newton_cost(rows, columns, entries, condition, loss.curvature)
        models = loss.n_tasks * shape.n_targets * (shape.n_penalties or 1)
        cost = prices.span_cost(rows, columns, entries)
        if cost < newton * max(1, prices.SPAN_REUSE * models):
            span = Route("sample span", fallback=lambda: steps)
            quick = models * prices.truncated_cost(rows, columns, entries) < cost / 2
            if quick and steps.method == "quasi-newton":
                return steps._replace(fallback=lambda: span, patience=cost)
            return span
        if steps.method == "newton":
            span = Route("sample span", fallback=lambda: steps)
            return steps._replace(fallback=lambda: span, patience=prices.SPAN_PATIENCE * cost)
    return steps


def plan_in_span(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    """A primal route, since the gap on X will be found from the coefficients alone."""
    if is_small(shape, loss, penalty):
        return Route("small newton", fallback=lambda: Route("quasi-newton"))
    return Route("quasi-newton")


def _smooth_primal(shape: Shape, loss: RowLoss, penalty: BlockPenalty, easy: bool) -> Route:
    costs = prices.TableCosts(*shape[:3], loss.n_tasks)
    on_sets = Route("newton" if loss.n_tasks == 1 else "multinomial newton")
    if not penalty.piecewise_quadratic:
        return _with_groups(shape, costs, penalty, on_sets)
    flat = bool(len(penalty.flat))
    if flat and (shape.warm or shape.n_penalties):
        return on_sets  # whose Newton steps are quick from a good start
    route = _on_table(shape, costs, penalty, on_sets, easy)
    if not flat:
        return route
    if route.method == on_sets.method:
        return on_sets
    return route._replace(ridged=True, fallback=lambda: on_sets)


def _with_groups(
    shape: Shape, costs: prices.TableCosts, penalty: BlockPenalty, on_sets: Route
) -> Route:
    if costs.size > prices.LARGEST_CLASS_HESSIAN and costs.tasks > 1:
        on_sets = Route(
            "pcdm on local models", tuned=False, fallback=lambda: Route("pcdm on working sets")
        )
    plain = penalty.scales is not None and not (penalty.bounded or len(penalty.flat))
    if plain and fits_table(shape) and costs.by_groups_pays(shape.n_penalties is not None):
        return Route("quasi-newton by groups", fallback=lambda: on_sets)
    return on_sets


def _on_table(
    shape: Shape, costs: prices.TableCosts, penalty: BlockPenalty, on_sets: Route, easy: bool
) -> Route:
    """Or else `on_sets`."""
    few = easy or shape.n_features <= prices.SMALL_FACTOR or is_well_filled(shape, costs.tasks)
    path, kinks = shape.n_penalties is not None, penalty.has_kinks
    if kinks and costs.by_class_pays() and fits_table(shape):
        return _by_class(shape, costs, on_sets)
    if not ((costs.serves_kinks(path) if kinks else few) and fits_table(shape)):
        return _until_filled(shape, costs, on_sets) if kinks and shape.warm else on_sets
    if path:
        return Route("quasi-newton path")
    # From a cold start far more coefficients move than the samples hold, and drops are dear.
    if kinks and shape.n_features > max(shape.n_samples, prices.SINGULAR_KINKS):
        return on_sets._replace(fallback=lambda: Route("quasi-newton"))
    return Route("quasi-newton", fallback=(lambda: on_sets) if kinks else None)


def _until_filled(shape: Shape, costs: prices.TableCosts, on_sets: Route) -> Route:
    """Once a path has taken in most of a tall dense X, one Hessian serves many of its steps.
    On working sets each of its penalties is planned anew, as a warm start."""
    dense = shape.entries is None and is_tall(shape, prices.SQUARE_ASPECT)
    if not (dense and costs.tasks == 1 and costs.has_room_for_kinks() and fits_table(shape)):
        return on_sets
    room = prices.FILLED_PATH * costs.size
    return on_sets._replace(fallback=lambda: Route("quasi-newton path"), room=room)


def _by_class(shape: Shape, costs: prices.TableCosts, on_sets: Route) -> Route:
    """Large models cost the same however few coefficients are in use, and working sets do not."""
    whole = costs.refresh(shape.n_samples, True) * (shape.n_penalties or 1)
    patience = prices.CLASS_PATIENCE * whole
    route = Route("quasi-newton by class", fallback=lambda: on_sets, patience=patience)
    if costs.has_light_models():
        return route
    return on_sets._replace(fallback=lambda: route, room=prices.FILLED_CLASSES * costs.size)
