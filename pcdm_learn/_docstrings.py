"""The documentation of the parameters and attributes that every fit shares."""

from __future__ import annotations

import inspect
from typing import Any, TypeVar

T = TypeVar("T")

PARTS = {
    "solver": """\
tau : int, float or "auto", default="auto"
    Blocks updated in one iteration, or a float in (0, 1] for a fraction of them. It is
    clipped to the blocks there are.
eso : str or array-like of shape (n_blocks,), default="auto"
    The step sizes: ``"rt-p"``, ``"rt-d"``, ``"fr"`` or ``"nc"``, which are proven;
    ``"bkbg"``, which may diverge; the safeguarded ``"adaptive"``; or a vector v, on the
    scale of :func:`~pcdm_learn.eso.eso_vector`.
sampling : str or Sampling, default="auto"
    How sets are drawn: an object from :mod:`pcdm_learn.sampling`, or ``"nice"``,
    ``"shuffled"``, ``"binomial"``, ``"independent"``, ``"doubly_uniform"``,
    ``"nonoverlapping"``, ``"serial"`` or ``"fully_parallel"``.
accelerate : bool, default=True
    False runs the paper's Algorithm 1 and nothing else. With True, a `tau`, `eso`,
    `sampling` or `monotone` that you name still governs the steps, and the solver only
    chooses the blocks to work on, adds momentum, and uses the loss's local curvature.
monotone : {"levelset", "strict"} or None, default=None
    Refuse an update that takes the objective above its starting value (PCDM-M), or
    above its current value.
n_init : int, default=1
    Independent runs, of which the best is kept.
max_iter : int or None, default=1000
    The most epochs, counted as block updates divided by the number of blocks. None is 1000.
check_every : int or "auto", default="auto"
    Epochs between gap checks and callbacks. Working sets may check sooner.
n_jobs : int or None, default=None
    Threads, as in joblib. None takes the physical cores that affinity, cgroups,
    ``OMP_NUM_THREADS``, threadpoolctl and joblib allow.
random_state : int, RandomState, Generator or None, default=None
    Seeds the sets. The same input, seed and `n_jobs` give the same bits.
verbose : int, default=0
    1 shows a progress bar with the gap.""",
    "warm_start": """\
warm_start : bool, default=False
    Start from the previous fit.""",
    "tol": "Stop when ``dual_gap_ <= tol * objective_``. 0 runs `max_iter` epochs.",
    "fitted": """\
objective_ : float
    The objective at the returned coefficients, summed over targets or classes.
dual_gap_ : float
    An upper bound on how far `objective_` is above its minimum.
converged_ : bool
    Whether the error met `tol`.
certified_ : bool
    Whether `dual_gap_` proves that. Only a fit with thousands of unpenalised coefficients
    may converge without it, at a stationary point; its gap is then true but loose.
route_ : str
    The name of the method that ran; see :ref:`routes`.
n_iter_ : int
    Epochs run, rounded up; with several problems, the most.
tau_ : int
    The τ that you named, or else that chosen for the last working set of the last problem.
eso_ : str
    The name of the ESO used, or ``"custom"`` for a vector. An exact solve uses none, and
    leaves `tau_`, `eso_` and `v_` as its steps would have begun.
v_ : ndarray of shape (n_blocks,)
    Each block's latest v; if it was never stepped on, the sum of its columns' L.
history_ : dict of ndarrays
    ``epoch``, ``iteration``, ``time``, ``objective``, ``dual_gap`` and ``problem`` at
    each gap check, ready for ``pandas.DataFrame``.
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had any.""",
    "regression": """\
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients w.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept b.""",
    "one_target": """\
coef_ : ndarray of shape (n_features,)
    The coefficients w.
intercept_ : float
    The intercept b.""",
    "classification": """\
classes_ : ndarray of shape (n_classes,)
    The labels. One without weight has zero coefficients, and is never predicted.
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients w; one row for two classes.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercept b.""",
    "fit_intercept": """\
fit_intercept : bool, default=True
    Whether to fit the intercept b.""",
    "positive": """\
positive : bool, default=False
    Whether the coefficients must be non-negative.""",
    "penalty_weights": """\
penalty_weights : array-like of shape (n_features,), default=None
    A non-negative factor on each feature's penalty; 0 leaves it unpenalised, and infinity
    holds it at zero.""",
    "bounds": """\
bounds : (lower, upper) or None, default=None
    Limits on the coefficients, each a number, one for each feature, or None. They are in the
    units of `coef_`, and leave the intercept free.""",
    "standardize": """\
standardize : bool, default=False
    Penalise the coefficients as if each feature had unit variance, under the sample weights.
    `coef_` stays in the units of X, which is not copied. Folds use their own variances.
    A constant feature is penalised as it is.""",
    "feature_groups": """\
feature_groups : int, array-like of shape (n_features,), list of lists or None, default=None
    The size of consecutive groups, a label for each feature, or the features of each group.
    The L1 part becomes the sum of the groups' Euclidean norms, of the coefficients times their
    `penalty_weights`, so that a group enters the model whole, for all classes.""",
    "family": """\
family : {"poisson", "gamma", "tweedie", "gaussian", "huber"}, default="poisson"
    The loss. The first three are half the deviance, with a log link: for counts, for positive
    amounts, and for amounts that may be zero. The others are half the squared error, and
    Huber's loss, which resists outliers.
power : float, default=1.5
    For ``"tweedie"``, from 1 to 2: the variance goes as the mean to this power.
delta : float, default=1.0
    For ``"huber"``: the error, in the units of y, past which the loss is linear.""",
    "offset": """\
offset : float or array-like of shape (n_samples,), default=None
    Added to ``Xw + b``, such as the logarithm of an exposure.""",
    "alpha_grid": """\
alphas : int or array-like, default=100
    The α to try, or their number on a log scale down from the smallest that zeroes the model.
eps : float, default=1e-3
    The smallest α of an automatic grid, over the largest.""",
    "path_returns": """\
return_n_iter : bool, default=False
    Whether to return the epochs too.
return_intercept : bool, default=False
    Whether to return the intercepts too, last.""",
    "path_callback": """\
callback : callable or list of callables, default=None
    As in ``fit``; ``state.problem`` is the index of α. If it stops the fit, the path
    ends at that α.""",
    "path_solver": """\
**solver : dict
    `tau`, `eso`, `sampling`, `accelerate`, `monotone`, `max_iter` (for each α),
    `check_every`, `n_jobs`, `random_state` and `verbose`, as for the estimators.""",
    "cv": """\
cv : int, splitter, iterable of splits or None, default=None
    As in scikit-learn; None is 5 folds.
one_standard_error : bool, default=False
    Choose the strongest penalty within one standard error of the best mean score.""",
    "blocks": """\
blocks : int, array-like of shape (n_columns,), list of lists or None, default=None
    A block size, a label for each column, or the columns of each block. None makes each
    column a block.
block_norm : {"identity", "gram"}, default="identity"
    The matrix B of each block's norm: the identity, or the block's Gram matrix.""",
    "rate": """\
Parameters
----------
c : Constants
    The problem's constants.
k : int or array-like of int
    Iterations.

Returns
-------
bound : ndarray
    On the expected error, in the shape of `k`.""",
    "count": """\
Parameters
----------
c : Constants
    The problem's constants.
epsilon, rho : float
    The run is to have F - F* < ε with probability at least 1 - ρ.

Returns
-------
iterations : int
    Enough for that.""",
    "scorer": """\
Parameters
----------
estimator : estimator or pipeline
    The fitted model.
X, y, sample_weight : object, default=None
    Ignored.

Returns
-------
score : float
    At most zero.""",
    "fit": """\
X : {array-like, sparse matrix} of shape (n_samples, n_features)
    The samples. They are never changed, and never made dense.
y : array-like of shape (n_samples,) or (n_samples, n_targets)
    The targets. The regressors take several, except the GLM.
sample_weight : array-like of shape (n_samples,), default=None
    Non-negative weights. An integer weight acts as so many copies of its sample.
callback : callable or list of callables, default=None
    Called with a :class:`~pcdm_learn.callbacks.FitState` at every gap check. A true
    return value stops the fit.""",
    "search": """\
X : {array-like, sparse matrix} of shape (n_samples, n_features)
    The samples.
y : array-like of shape (n_samples,)
    The targets.
sample_weight : array-like of shape (n_samples,), default=None
    Non-negative weights, for both fitting and scoring.
callback : callable or list of callables, default=None
    Called at every gap check of the final fit.
groups : array-like of shape (n_samples,), default=None
    Passed to the splitter.""",
    "routed": """\
**params : dict
    With scikit-learn's metadata routing enabled, what the splitter or scorer requests.""",
    "fit_returns": """\
Returns
-------
self : object
    The fitted model. If `fit` raises, the model stays as it was.""",
    "X": """\
Parameters
----------
X : {array-like, sparse matrix} of shape (n_samples, n_features)
    The samples.""",
    "lazy_X": """\
Parameters
----------
X : Dask array or DataFrame, array-like or sparse matrix
    The samples.""",
    "lazy_offset": """\
offset : Dask collection, array-like or float, default=None
    Added to ``Xw + b``. With one, the result is computed at once, to keep their rows paired.""",
    "class_weight": """\
class_weight : dict, "balanced" or None, default=None
    A factor on the loss of each class, as in scikit-learn.""",
}


def documented(thing: T) -> T:
    """Fill the ``%(part)s`` marks of a docstring."""
    subject: Any = thing
    if subject.__doc__:
        subject.__doc__ = inspect.cleandoc(subject.__doc__) % PARTS
    return thing
