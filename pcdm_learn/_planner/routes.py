"""The one choice of a route, from the shape of the data, the loss, the penalty and the options."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._models.losses.base import RowLoss, SmoothLoss
from .._models.losses.hinge import HingedLoss
from .._models.penalties.base import BlockPenalty
from .._paper.options import Options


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
    can_factor: Callable[[], bool] = lambda: True  # its Hessian, at any cost
    elimination_cost: Callable[[float], float] = lambda rival: math.inf  # of a sparse Hessian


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
    patience: float = math.inf  # work after which it has failed; for Newton's sets, their size
    if_easy: Route | None = None  # to which it hands over if the problem proves easy

    @property
    def name(self) -> str:
        return f"dual {self.method}" if self.dual else self.method


def plan(shape: Shape, loss: RowLoss, penalty: BlockPenalty, options: Options) -> Route:
    dual, tuned = shape.blocks == "samples", not (options.steps_given or shape.named_norms)
    if shape.remote:
        return _on_dask(shape, loss, penalty, tuned)
    if not (tuned and penalty.compiled):
        return _named(shape, loss, penalty, options, tuned)
    if dual:
        return _svm(shape, loss)
    if _is_small(shape, loss, penalty):
        return Route("small newton", fallback=lambda: _any_size(shape, loss, penalty))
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


def _is_small(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> bool:
    """Whether the Hessian of any likely working set costs little more than Python would."""
    rows, columns, entries = shape[:3]
    plain = shape.blocks is None and penalty.prox.scalar and not len(penalty.flat)
    if penalty.rests_off_zero or not (plain and loss.has_core_curvature):
        return False
    if rows > prices.TABLE_ROWS:
        return False
    # An L2 part lets the set outgrow the samples, which only a path's kept factor makes up for.
    few = penalty.sparse and (shape.n_penalties is not None or not penalty.has_l2)
    if few and entries is None and rows <= min(columns, prices.SHORT_TABLE):
        return True
    cheap = (
        prices.table_gram_cost(rows, columns, entries) + prices.ROW * rows <= prices.SMALL_HESSIAN
    )
    return cheap and columns <= prices.SMALL_FACTOR and not loss.quadratic


def _any_size(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    if not loss.quadratic:
        return _smooth(shape, loss, penalty)
    if shape.n_penalties is not None and penalty.blocks.starts is None:
        return Route("path")
    if penalty.ridge == 0 and loss.n_tasks == 1:
        return _least_squares(shape)
    if penalty.ridge and loss.n_tasks == 1:
        return _ridge(shape, loss, penalty.ridge)
    grouped = penalty.smooth_off_zero and 1 < penalty.blocks.sizes.max() <= prices.LARGEST_METRIC
    return Route("working sets", group_metric=grouped and penalty.has_metric_prox)


def _least_squares(shape: Shape) -> Route:
    rows, columns = shape[:2]
    gradients = Route("conjugate gradients", least_norm=True)
    wide = columns > max(rows, prices.SMALL_FACTOR)
    exact = Route("cholesky of rows" if wide else "cholesky", least_norm=True)
    typical = _gradients_cost(shape)
    if math.isinf(cost := _factor_cost(shape, wide, typical)):
        return gradients
    if wide or cost <= typical:  # a wide fit is perfect, which takes all digits
        return exact
    return gradients._replace(fallback=lambda: exact, patience=prices.GRADIENTS_PATIENCE * cost)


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


def _ridge(shape: Shape, loss: RowLoss, alpha: float) -> Route:
    rows, columns, entries = shape[:3]
    condition = shape.sample_norm() / alpha
    dear_factor = _has_dear_factor(shape)
    faster = rows < columns or (condition <= prices.RIDGE_DUAL_CONDITION and dear_factor)
    exact = condition <= prices.NOISY_DUAL_CONDITION
    if entries and rows < columns and not exact:  # a few huge samples do a wide dual no harm
        exact = shape.typical_share() * condition <= prices.NOISY_DUAL_CONDITION
    steps = dear_factor if entries is None else _ridge_steps_pay(shape, alpha)
    if steps and _is_tall(shape, prices.TALL_ASPECT) and _fits_table(shape):
        return Route("quasi-newton")
    dual = shape.blocks is None and faster and exact and not shape.far_off_centre()
    # A sample without weight has a bound.
    if dual and loss.weights.all() and _factor_pays(shape, True, condition):
        return Route("cholesky", dual=True)
    if dual and not _is_coupled(shape, condition):
        return Route("working sets", dual=True)
    if _factor_pays(shape, False):
        return Route("cholesky")
    on_table = _is_well_filled(shape) and _fits_table(shape)
    return Route("quasi-newton" if on_table else "working sets")


def _has_dear_factor(shape: Shape) -> bool:
    passes = prices.primal_factor_passes(shape.n_features, shape.entries) / shape.n_targets
    return shape.n_features > prices.SMALL_FACTOR and passes >= prices.RIDGE_PASSES / 2


def _ridge_steps_pay(shape: Shape, alpha: float) -> bool:
    """On tall dense data they do if a Hessian in single precision can steer them."""
    rows, columns, entries = shape[:3]
    if entries is None:
        tall = _is_tall(shape, prices.TALL_ASPECT)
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


def _is_coupled(shape: Shape, condition: float) -> bool:
    """Whether a few heavy features, such as a raw number beside text, tie the samples of a sparse X
    together and so slow its dual. Light features set them apart, as a stronger penalty would."""
    if shape.entries is None or condition <= prices.COUPLED_CONDITION:
        return False
    return condition / (1 + condition * shape.light_share()) > prices.COUPLED_CONDITION


def _is_tall(shape: Shape, aspect: float) -> bool:
    """Features that seldom meet in a row are nearly independent, however many they are. And
    a dual's step on so short a row is mostly overhead."""
    rows, columns, entries = shape[:3]
    gain = prices.SHORT_ROW * rows / entries if entries else 1.0
    return rows * min(max(gain, 1.0), prices.SHORT_ROW_GAIN) > aspect * columns


def _is_well_filled(shape: Shape, n_tasks: int = 1) -> bool:
    """Whether the vectors of steps in all features at once cost less than the passes."""
    rows, columns, entries = shape[:3]
    small = columns * n_tasks <= prices.REMEMBERED_SIZE
    return columns <= rows or (columns <= (entries or 0) and (n_tasks == 1 or small))


def _is_wide(shape: Shape, aspect: float) -> bool:
    return shape.n_features > prices.SMOOTH_DUAL_FEATURES and not _is_tall(shape, aspect)


def _svm(shape: Shape, loss: RowLoss) -> Route:
    if shape.n_samples > prices.TABLE_ROWS:
        return Route("working sets", dual=True)
    assert isinstance(loss, HingedLoss)
    interior, cost = Route("interior point"), prices.interior_point_cost(*shape[:3])
    sets = Route("working sets", dual=True, fallback=lambda: interior, patience=cost)
    if isinstance(loss, SmoothLoss):
        return _squared_hinges(shape, loss, sets)
    multipliers = Route("multipliers", fallback=lambda: interior)
    if _has_slow_dual(shape, loss):
        return multipliers
    price = prices.multipliers_cost(*shape[:3])
    primal = multipliers if price < cost else interior
    sets = sets._replace(
        fallback=lambda: primal if shape.can_factor() else multipliers,
        patience=min(prices.MULTIPLIERS_PATIENCE * price, cost),
    )
    if min(price, cost) < _dual_descent_cost(shape, loss):
        return primal._replace(if_easy=sets if loss.most_samples_rest else None)
    return sets


def _has_slow_dual(shape: Shape, loss: HingedLoss) -> bool:
    """Where neither side is small enough to be solved for."""
    large = shape.n_samples > prices.COUPLED_SAMPLES and shape.n_features > prices.LARGEST_SPAN
    return large and _is_coupled(shape, shape.sample_norm() / loss.scale)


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
    wide = columns > rows or rare or _is_wide(shape, aspect)
    if not wide and _has_quick_dual(shape, contested):
        return sets._replace(
            fallback=lambda: newton, patience=prices.RIDGE_PATIENCE * sets.patience
        )
    if not (wide or _is_separable(shape, contested, prices.TALL_ASPECT)):
        return newton
    norm = shape.sample_norm()
    if (columns <= rows and norm > prices.NOISY_DUAL_CONDITION) or _is_coupled(shape, norm):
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


def _fits_table(shape: Shape) -> bool:
    return shape.n_samples <= prices.TABLE_ROWS and shape.blocks is None and not shape.huge_means()


def _smooth(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    has_dual = shape.blocks is None and loss.has_dual and not np.any(loss.offset)
    wide = _is_wide(shape, prices.TALL_ASPECT) or _has_long_steps(shape, loss.n_tasks)
    if has_dual and penalty.ridge and wide:
        condition = shape.sample_norm() * loss.curvature / penalty.ridge
        limit = prices.SPARSE_DUAL_CONDITION if shape.entries else prices.DENSE_DUAL_CONDITION
        if shape.entries and shape.n_samples > prices.SPAN_SAMPLES:
            # A few huge texts get passes of their own.
            condition, limit = condition * shape.typical_share(), prices.NOISY_DUAL_CONDITION
        if 0 < condition <= limit and not _is_coupled(shape, condition):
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
    return entries is None and loss.n_tasks > 1 and room and _fits_table(shape)


def _in_span(shape: Shape, loss: RowLoss, penalty: BlockPenalty, easy: bool = False) -> Route:
    """Or else on the features, if that is cheaper. An `easy` fit takes few steps in any case."""
    (rows, columns, entries), steps = shape[:3], _smooth_primal(shape, loss, penalty, easy)
    wide = columns > max(rows, prices.SMALL_FACTOR) and rows <= prices.LARGEST_SPAN
    if wide and penalty.ridge and _fits_table(shape):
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
    return steps


def plan_in_span(shape: Shape, loss: RowLoss, penalty: BlockPenalty) -> Route:
    """A primal route, since the gap on X will be found from the coefficients alone."""
    if _is_small(shape, loss, penalty):
        return Route("small newton", fallback=lambda: Route("quasi-newton"))
    return Route("quasi-newton")


def _smooth_primal(shape: Shape, loss: RowLoss, penalty: BlockPenalty, easy: bool) -> Route:
    costs = prices.TableCosts(*shape[:3], loss.n_tasks)
    on_sets = Route("newton" if loss.n_tasks == 1 else "multinomial newton")
    if not penalty.piecewise_quadratic:
        if loss.n_tasks == 1 or costs.size <= prices.LARGEST_CLASS_HESSIAN:
            return on_sets
        return Route("pcdm on local models", fallback=lambda: Route("pcdm on working sets"))
    flat = bool(len(penalty.flat))
    if flat and (shape.warm or shape.n_penalties or loss.n_tasks == 1):
        return on_sets  # whose Newton steps are quick from a good start, or with one Hessian
    route = _on_table(shape, costs, penalty, on_sets, easy)
    if not flat:
        return route
    if route.method == on_sets.method:
        return on_sets
    return route._replace(ridged=True, fallback=lambda: on_sets)


def _on_table(
    shape: Shape, costs: prices.TableCosts, penalty: BlockPenalty, on_sets: Route, easy: bool
) -> Route:
    """Or else `on_sets`."""
    few = easy or shape.n_features <= prices.SMALL_FACTOR or _is_well_filled(shape, costs.tasks)
    path, kinks = shape.n_penalties is not None, penalty.has_kinks
    if kinks and costs.by_class_pays() and _fits_table(shape):
        return _by_class(shape, costs, on_sets)
    if not ((costs.serves_kinks(path) if kinks else few) and _fits_table(shape)):
        return on_sets
    if path:
        return Route("quasi-newton path")
    # From a cold start far more coefficients move than the samples hold, and drops are dear.
    if kinks and shape.n_features > max(shape.n_samples, prices.SINGULAR_KINKS):
        return on_sets._replace(fallback=lambda: Route("quasi-newton"))
    return Route("quasi-newton")


def _by_class(shape: Shape, costs: prices.TableCosts, on_sets: Route) -> Route:
    """Large models cost the same however few coefficients are in use, and working sets do not."""
    whole = costs.refresh(shape.n_samples, True) * (shape.n_penalties or 1)
    route = Route("quasi-newton by class", patience=prices.CLASS_PATIENCE * whole)
    route = route._replace(fallback=lambda: on_sets)
    if costs.has_light_models():
        return route
    return on_sets._replace(fallback=lambda: route, patience=prices.FILLED_CLASSES * costs.size)


def plan_family(
    shape: Shape, penalty: BlockPenalty, weakest: float, options: Options
) -> Route | None:
    """The route of least-squares models that share one Gram matrix, if that pays. `weakest`
    is the least multiple of the penalty."""
    rows, columns, entries = shape[:3]
    if not (options.may_skip_checks and penalty.admits_zero) or rows > prices.TABLE_ROWS:
        return None
    one_pass, count = prices.pass_cost(rows, columns, entries), shape.n_penalties or 1
    path, ridge = count > shape.n_targets, prices.ridge_descent_cost(rows, columns, entries) * count
    cold_ridge = weakest and penalty.ridge and not (path or shape.warm or shape.in_folds)
    if not penalty.has_kinks and columns > rows:
        kernel = prices.table_gram_cost(columns, rows, None) + prices.cholesky_cost(rows)
        if entries is None and cold_ridge and kernel < ridge:
            return Route("cholesky", dual=True)
    if columns > prices.LARGEST_FACTOR:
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
    factors = gram + prices.cholesky_cost(columns) * (count if path else 1)
    sparse_factor = count == 1 and prices.least_elimination_cost(rows, columns, entries) < factors
    rival = ridge if weakest else _gradients_cost(shape)
    single_ridge = weakest and penalty.ridge and not (path or shape.in_folds)
    steps_pay = single_ridge and _ridge_steps_pay(shape, weakest * (penalty.ridge or 0))
    pays = columns <= rows and not (sparse_factor or steps_pay) and factors < rival
    single = bool(cold_ridge) and entries is None and prices.single_gram_pays(columns, count)
    return Route("cholesky", single=single) if pays or columns <= prices.SMALL_FACTOR else None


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
