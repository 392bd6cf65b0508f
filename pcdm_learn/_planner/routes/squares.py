"""The routes of least squares and ridge, and of families that share a Gram matrix."""

from __future__ import annotations

import math

from ... import _prices as prices
from ..._models.losses.base import RowLoss
from ..._models.penalties.base import BlockPenalty
from ..._paper.options import Options
from .terms import Route, Shape, fits_table, is_coupled, is_tall, is_well_filled


def plan_least_squares(shape: Shape) -> Route:
    rows, columns = shape[:2]
    gradients = Route("conjugate gradients", least_norm=True)
    wide = columns > max(rows, prices.SMALL_FACTOR)
    exact = Route("cholesky of rows" if wide else "cholesky", least_norm=True)
    typical, dense = _gradients_cost(shape), _factor_cost(shape, wide, 0.0)
    if dense < math.inf and (wide or dense <= typical):  # a perfect fit takes all digits
        return exact
    if wide or shape.entries is None:
        return gradients
    if _factor_cost(shape, False, rival := prices.EARLY_ELIMINATION * typical) <= rival:
        return exact
    return gradients._replace(fallback=lambda: exact, patience=prices.GRADIENTS_PATIENCE * dense)


def _gradients_cost(shape: Shape) -> float:
    """Infinite where a factor is always worth its digits."""
    if shape.entries is None or min(shape[:2]) <= prices.SMALL_FACTOR:
        return math.inf
    return shape.n_targets * prices.gradients_cost(*shape[:3], prices.TYPICAL_ITERATIONS)


def _factor_cost(shape: Shape, of_samples: bool, rival: float) -> float:
    """What elimination saves is found out only if that could beat a `rival`."""
    rows, columns = shape[1::-1] if of_samples else shape[:2]
    cost = prices.gram_cost(rows, columns, shape.entries) + prices.cholesky_cost(columns)
    if not of_samples and prices.least_elimination_cost(*shape[:3]) < rival < cost:
        return min(cost, shape.elimination_cost(rival))
    return cost


def plan_ridge(shape: Shape, loss: RowLoss, alpha: float) -> Route:
    rows, columns, entries = shape[:3]
    condition = shape.sample_norm() / alpha
    dear_factor, tall = _has_dear_factor(shape), is_tall(shape, prices.TALL_ASPECT)
    faster = rows < columns or (
        condition <= prices.RIDGE_DUAL_CONDITION and dear_factor and not (tall and entries)
    )
    exact = condition <= prices.NOISY_DUAL_CONDITION
    if entries and rows < columns and not exact:  # a few huge samples do a wide dual no harm
        exact = shape.typical_share() * condition <= prices.NOISY_DUAL_CONDITION
    steps = dear_factor if entries is None else _ridge_steps_pay(shape, alpha)
    if steps and tall and fits_table(shape):
        return Route("quasi-newton")
    dual = shape.blocks is None and faster and exact and not shape.far_off_centre()
    # A sample without weight has a bound.
    if dual and loss.weights.all() and _factor_pays(shape, True, condition):
        return Route("cholesky", dual=True)
    if dual and not is_coupled(shape, condition):
        return Route("working sets", dual=True, fallback=lambda: _primal_steps(shape))
    if _factor_pays(shape, False):
        return Route("cholesky")
    return _primal_steps(shape) if is_well_filled(shape) else Route("working sets")


def _primal_steps(shape: Shape) -> Route:
    return Route("quasi-newton" if fits_table(shape) else "working sets")


def _has_dear_factor(shape: Shape) -> bool:
    passes = prices.primal_factor_passes(shape.n_features, shape.entries) / shape.n_targets
    return shape.n_features > prices.SMALL_FACTOR and passes >= prices.RIDGE_PASSES / 2


def _ridge_steps_pay(shape: Shape, alpha: float) -> bool:
    """On tall dense data they do if a Hessian in single precision can steer them."""
    rows, columns, entries = shape[:3]
    if entries is None:
        tall = is_tall(shape, prices.TALL_ASPECT)
        limit = prices.SINGLE_CONDITION / rows if tall else prices.RIDGE_DUAL_CONDITION
        return _has_dear_factor(shape) and shape.sample_norm() <= limit * alpha
    size, count = sorted((rows, columns))
    factor = prices.table_gram_cost(count, size, entries) + prices.cholesky_cost(size)
    steps = shape.n_targets * prices.truncated_cost(rows, columns, entries)
    return size > prices.SMALL_FACTOR and steps < factor


def _factor_pays(shape: Shape, of_samples: bool, condition: float = math.inf) -> bool:
    rows, columns = shape[1::-1] if of_samples else shape[:2]
    steps = prices.ridge_descent_cost(rows, columns, shape.entries, condition) * shape.n_targets
    return columns <= prices.SMALL_FACTOR or _factor_cost(shape, of_samples, steps) < steps


def _beats_steps(factor: float, steps: float, shape: Shape, alpha: float) -> bool:
    """A dense X that is not tall has small singular values, which slow steps at a weak α."""
    if factor < steps or not alpha or shape.entries or is_tall(shape, prices.SQUARE_ASPECT):
        return factor < steps
    slow = factor < prices.WEAK_RIDGE * steps
    return slow and shape.sample_norm() > prices.RIDGE_DUAL_CONDITION * alpha


def _kernel_pays(shape: Shape, steps: float, alpha: float) -> bool:
    """Whether one Gram matrix of the samples of a wide X should serve all targets at once."""
    rows, columns, entries = shape[:3]
    if entries is None:
        kernel = prices.table_gram_cost(columns, rows, None) + prices.cholesky_cost(rows)
        return _beats_steps(kernel, steps, shape, alpha)
    condition = shape.sample_norm() / alpha
    exact = condition <= prices.NOISY_DUAL_CONDITION and shape.n_targets > 1
    return exact and _factor_pays(shape, True, condition) and not shape.far_off_centre()


def _sweeps_suit(shape: Shape, penalty: BlockPenalty) -> bool:
    """Whether groups may be fitted on their whole Gram matrix. Flat columns need all digits, which
    come slowly where that is singular."""
    rows, columns = shape[:2]
    room = prices.has_room_for_sweeps(columns, shape.n_penalties or 1, penalty.n_tasks)
    if not (room and penalty.sparse):
        return False
    tall = rows >= prices.GROUP_ASPECT * columns
    if len(penalty.flat):
        return tall and penalty.n_tasks == 1
    return tall or columns <= prices.SMALL_FACTOR


def plan_family(
    shape: Shape, penalty: BlockPenalty, weakest: float, options: Options
) -> Route | None:
    """The route of least-squares models that share one Gram matrix, if that pays. `weakest`
    is the least multiple of the penalty."""
    rows, columns, entries = shape[:3]
    if not (options.may_skip_checks and penalty.admits_zero) or rows > prices.TABLE_ROWS:
        return None
    one_pass, count = prices.pass_cost(rows, columns, entries), shape.n_penalties or 1
    if not penalty.piecewise_quadratic:
        if not _sweeps_suit(shape, penalty):
            return None
        one_pass *= prices.GROUP_PASS * penalty.n_tasks
    path, ridge = count > shape.n_targets, prices.ridge_descent_cost(rows, columns, entries) * count
    cold_ridge = weakest and penalty.ridge and not (path or shape.warm or shape.in_folds)
    alpha = weakest * (penalty.ridge or 0)
    if cold_ridge and columns > rows and _kernel_pays(shape, ridge, alpha):
        return Route("cholesky", dual=True)
    once = not (penalty.has_kinks or path or shape.in_folds)  # that holds three matrices
    if math.isinf(factor := prices.cholesky_cost(columns, once * (entries or rows * columns) / 3)):
        return None
    # Steps read features, and a Gram matrix reads samples or a dense X as it is.
    turns = shape.by_features if entries is not None else -(not shape.by_features)
    gram = prices.table_gram_cost(rows, columns, entries)
    gram += turns * prices.transpose_cost(rows, columns, entries)
    if penalty.has_kinks:
        passes = prices.PATH_PASSES if path else prices.LASSO_PASSES
        steps = count * passes * one_pass if penalty.sparse else ridge
        kept = path and not penalty.has_l2
        solves = count * prices.gram_solve_excess(rows, columns, kept, penalty.sparse)
        return Route("gram") if gram + solves < steps else None
    factors = gram + factor * (count if path else 1)
    sparse_factor = count == 1 and prices.least_elimination_cost(rows, columns, entries) < factors
    rival = ridge if weakest else _gradients_cost(shape)
    single_ridge = weakest and penalty.ridge and not (path or shape.in_folds)
    steps_pay = single_ridge and _ridge_steps_pay(shape, alpha)
    pays = columns <= rows and not (sparse_factor or steps_pay)
    pays = pays and _beats_steps(factors, rival, shape, alpha)
    single = bool(cold_ridge) and entries is None and prices.single_gram_pays(columns, count)
    return Route("cholesky", single=single) if pays or columns <= prices.SMALL_FACTOR else None
