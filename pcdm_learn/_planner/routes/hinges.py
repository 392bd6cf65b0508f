"""The routes of the SVM and the SVR."""

from __future__ import annotations

import math

from ... import _prices as prices
from ..._models.losses.base import RowLoss, SmoothLoss
from ..._models.losses.hinge import HingedLoss
from .terms import Route, Shape, has_small_hessian, is_coupled, is_wide


def plan_hinges(shape: Shape, loss: RowLoss) -> Route:
    if shape.n_samples > prices.TABLE_ROWS:
        return Route("working sets", dual=True)
    assert isinstance(loss, HingedLoss)
    route = _main_route(shape, loss)
    if route.dual or not _is_worth_a_trial(shape, loss, route):
        return route
    trial = min(prices.interior_point_cost(*shape[:3]), prices.PASSES_PATIENCE)
    return Route("working sets", dual=True, fallback=lambda: route, trial=trial)


def _is_worth_a_trial(shape: Shape, loss: HingedLoss, primal: Route) -> bool:
    """Of compiled passes over the dual. They are quick on classes that the features nearly
    separate, where Newton's method is at its slowest, and cheap beside interior points."""
    rows, columns, entries = shape[:3]
    cheap = prices.compiled_passes_pay(prices.pass_cost(columns, rows, entries), rows)
    if not (cheap and loss.most_samples_rest) or shape.warm:
        return False
    if columns > prices.SMOOTH_DUAL_FEATURES and is_coupled(shape, shape.sample_norm()):
        return False
    aspect = prices.SMALL_TRIAL_ASPECT if primal.method == "small newton" else prices.TRIAL_ASPECT
    likely = primal.method == "interior point" or rows * loss.contested_share() <= aspect * columns
    return likely and shape.sample_norm() < prices.TRIAL_CONDITION


def _main_route(shape: Shape, loss: HingedLoss) -> Route:
    interior, cost = Route("interior point"), prices.interior_point_cost(*shape[:3])
    sets = Route("working sets", dual=True, fallback=lambda: interior, patience=cost)
    if isinstance(loss, SmoothLoss):
        if loss.most_samples_rest and _has_hard_margin(shape):
            return interior
        if loss.most_samples_rest and has_small_hessian(shape):
            return Route("small newton", fallback=lambda: _squared_hinges(shape, loss, sets))
        return _squared_hinges(shape, loss, sets)
    multipliers = Route("multipliers", fallback=lambda: interior)
    if _has_slow_dual(shape, loss):
        return multipliers
    price = prices.multipliers_cost(*shape[:3])

    def primal(iterations: int) -> Route:
        rival = price
        if price == math.inf and shape.entries is not None:
            rival = prices.gradients_cost(*shape[:3], iterations)
        return interior if cost < rival or shape.interior_pays(rival) else multipliers

    patience = min(prices.MULTIPLIERS_PATIENCE * price, cost)
    sets = sets._replace(fallback=lambda: primal(prices.HARD_ITERATIONS), patience=patience)
    if min(price, cost) < _dual_descent_cost(shape, loss):
        route = primal(prices.MULTIPLIERS_ITERATIONS)
        return route._replace(if_easy=sets if loss.most_samples_rest else None)
    return sets


def _has_hard_margin(shape: Shape) -> bool:
    """So many features separate most labellings. If they are huge, the dual is noise, and Newton's
    steps meet the samples one at a time."""
    rows, columns, entries = shape[:3]
    square = entries is None and columns <= rows <= min(2 * columns, prices.LARGEST_SPAN)
    return square and shape.sample_norm() > prices.NOISY_DUAL_CONDITION


def _has_slow_dual(shape: Shape, loss: HingedLoss) -> bool:
    """Where neither side is small enough to be solved for."""
    large = shape.n_samples > prices.COUPLED_SAMPLES and shape.n_features > prices.LARGEST_SPAN
    return large and is_coupled(shape, shape.sample_norm() / loss.scale)


def _dual_descent_cost(shape: Shape, loss: HingedLoss) -> float:
    contested, most_rest = loss.contested_share(), loss.most_samples_rest
    condition = shape.sample_norm() / loss.scale
    noisy = condition > prices.NOISY_DUAL_CONDITION and shape.n_features <= shape.n_samples
    if not noisy and _is_separable(shape, contested, prices.SEPARABLE_ASPECT if most_rest else 1):
        return 0.0  # their active set can be solved for, even if the features are large
    if not most_rest:
        condition *= max(1.0, condition / prices.REGRESSION_CONDITION)
    return prices.dual_descent_cost(*shape[:3], condition, contested)


def _is_separable(shape: Shape, contested: float, aspect: float) -> bool:
    """Whether so many features are likely to fit the `contested` share of the samples."""
    return shape.n_features > max(shape.n_samples * contested / aspect, prices.SMALL_FACTOR)


def _squared_hinges(shape: Shape, loss: HingedLoss, sets: Route) -> Route:
    """Unless most samples rest, the dual is no quicker than a ridge's."""
    rows, columns = shape[:2]
    newton, most_rest = Route("margin newton"), loss.most_samples_rest
    contested = loss.contested_share()
    rare = contested < prices.RARE_CLASS and _is_separable(shape, contested, prices.ZIGZAG_ASPECT)
    aspect = prices.RESTING_ASPECT if most_rest else prices.TALL_ASPECT
    wide = columns > rows or rare or is_wide(shape, aspect)
    if not wide and _has_quick_dual(shape, contested):
        return sets._replace(
            fallback=lambda: newton, patience=prices.RIDGE_PATIENCE * sets.patience
        )
    if not (wide or _is_separable(shape, contested, prices.TALL_ASPECT)):
        return newton
    norm = shape.sample_norm()
    if (columns <= rows and norm > prices.NOISY_DUAL_CONDITION) or is_coupled(shape, norm):
        return newton
    if not wide:
        return newton._replace(fallback=lambda: sets)
    if columns > min(rows, prices.LARGEST_FACTOR):
        return sets
    share = prices.RESTING_PATIENCE if most_rest else prices.RIDGE_PATIENCE
    return sets._replace(fallback=lambda: newton, patience=share * sets.patience)


def _has_quick_dual(shape: Shape, contested: float) -> bool:
    """As a rare class of embeddings has: its few passes cost less than one dense Hessian."""
    if shape.entries is not None or shape.n_features <= prices.SMALL_FACTOR:
        return False
    return contested < prices.RARE_CLASS and shape.sample_norm() * contested <= prices.QUICK_DUAL
