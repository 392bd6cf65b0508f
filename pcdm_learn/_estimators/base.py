"""What every estimator shares: the course of a fit, and the fitted attributes."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, partial
from inspect import signature
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.checks import check_floats, check_matrix, check_offset, check_sample_weight
from .._data.data import Data
from .._data.frames import plain_names
from .._data.packing import for_one_pass, may_pack
from .._docstrings import documented
from .._loop.fit import Fit
from .._loop.results import history_of, reported_v, route_of, warn_about
from .._loop.run import Run
from .._loop.stopping import Outcome
from .._models.model import Model, Models
from .._paper.algorithm import Method
from .._paper.options import Options
from .._paper.steps import Resources
from .._planner.build import start
from .._planner.families import solve_all
from .._planner.storage import stored
from .._solution import Solution
from .._threads import fit_threads
from .._typing import Floats, MatrixLike
from .._validation import check_flag
from ..callbacks import FitState
from .scores import linear_scores
from .sklearn_callbacks import CallbackSupportMixin, report_to_sklearn, with_callbacks
from .sparsity import as_dense

PICKLE_FORMAT = 3
NEW_IN_FORMAT_3 = {
    "penalty_weights": None,
    "bounds": None,
    "standardize": False,
    "feature_groups": None,
}
OF_THE_RUNS = ("converged_", "certified_", "route_", "n_iter_", "tau_", "eso_", "v_", "history_")


@cache
def own_parameters(kind: Any) -> frozenset[str]:
    """Of the package's class that `kind` is, or derives from."""
    ours = next(base for base in kind.__mro__ if base.__module__.startswith("pcdm_learn."))
    return frozenset(signature(ours.__init__).parameters)


class PCDMEstimator(CallbackSupportMixin, BaseEstimator, metaclass=ABCMeta):
    """A subclass states its problems in `_models` and names their solutions in `_attributes`."""

    fit_intercept: bool
    warm_start: bool
    n_jobs: int | None
    coef_: Floats
    intercept_: Any
    objective_: float
    dual_gap_: float
    converged_: bool
    certified_: bool
    route_: str
    n_iter_: int
    tau_: int
    eso_: str
    v_: Floats
    history_: dict[str, Any]
    _has_free_intercept = True
    _diverged_ = False  # also for a pickle from before this was recorded
    n_features_in_: int
    feature_names_in_: Any

    def _set_steps(
        self, tau: float | str, eso: Any, sampling: Any, accelerate: bool, monotone: str | None
    ) -> None:
        self.tau, self.eso, self.sampling = tau, eso, sampling
        self.accelerate, self.monotone = accelerate, monotone

    def _set_limits(
        self,
        n_init: int,
        max_iter: int | None,
        check_every: int | str,
        n_jobs: int | None,
        random_state: Any,
        verbose: int,
    ) -> None:
        self.n_init, self.max_iter, self.check_every = n_init, max_iter, check_every
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @abstractmethod
    def _check_parameters(self) -> None: ...

    @abstractmethod
    def _check_targets(self, y: Any, weights: Floats | None, n_samples: int) -> Any: ...

    @abstractmethod
    def _models(self, X: Data, y: Any, weights: Floats | None) -> Models: ...

    @abstractmethod
    def _attributes(self, solutions: Sequence[Solution], y: Any) -> dict[str, Any]: ...

    @with_callbacks
    @documented
    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None, callback: Any = None) -> Self:
        """Fit the model until its duality gap certifies it.

        Parameters
        ----------
        %(fit)s

        %(fit_returns)s
        """
        return self._fit_or_keep(self._solve, X, y, sample_weight, callback)

    def _fit_or_keep(
        self, solve: Callable[..., list[Run]], X: Any, y: Any, sample_weight: Any, callback: Any
    ) -> Self:
        before = {name: value for name, value in vars(self).items() if name.endswith("_")}
        try:
            fit = Fit(Options(vars(self)), callback)
            check_flag("fit_intercept", self.fit_intercept)
            self._check_parameters()
            if y is None:
                name = type(self).__name__
                raise ValueError(f"{name} requires y to be passed, but the target y is None.")
            with fit_threads():
                runs = solve(fit, X, y, sample_weight)
            warn_about(runs, fit.options, type(self).__name__, features=self._feature_names)
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            self.__dict__.update(before)
            raise
        return self

    def _with_offset(self, y: Any, offset: Floats | float) -> Any:
        """The checked targets with their offset, for a model that takes one."""
        raise TypeError(f"{type(self).__name__} takes no offset.")

    def _check_input(
        self, X: Any, y: Any, sample_weight: Any, offset: Any = None
    ) -> tuple[Any, Any, Floats | None]:
        matrix = X if may_pack(X) else check_matrix(X, self)
        self._note_features(X, matrix.shape[1])
        weights = check_sample_weight(sample_weight, matrix.shape[0])
        targets = self._check_targets(y, weights, matrix.shape[0])
        if offset is not None:
            targets = self._with_offset(targets, check_offset(offset, matrix.shape[0]))
        return matrix, targets, weights

    def _stored(self, fit: Fit, X: Any, y: Any, weights: Floats | None, many: bool) -> MatrixLike:
        return stored(fit, X, self.fit_intercept and self._has_free_intercept, [weights], many)

    def _note_features(self, X: Any, n_features: int) -> None:
        # Ask coef_, which the user may have set by hand as a starting point.
        before = as_dense(self.coef_).shape if self._starts_warm() else ()
        if before and before[-1] != n_features:
            raise ValueError(
                f"X has {n_features} features, but the warm start has {before[-1]}. "
                "Set warm_start=False to fit afresh."
            )
        if type(X) is np.ndarray or sp.issparse(X):  # no names; this saves a tenth of a small fit
            self.__dict__.pop("feature_names_in_", None)
        elif names := plain_names(X):
            self.feature_names_in_ = np.array(names, object)
        else:
            validate_data(self, X, skip_check_array=True)
        self.n_features_in_ = n_features

    @property
    def _feature_names(self) -> Any:
        return getattr(self, "feature_names_in_", None)

    def _starts_warm(self) -> bool:
        return check_flag("warm_start", self.warm_start) and hasattr(self, "coef_")

    def _warm_rows(self, name: str, shape: tuple[int, int]) -> Sequence[Floats | None]:
        """The previous fit's `name`, a row a problem, if there is to be a warm start from it."""
        if self._starts_warm() and hasattr(self, name):
            rows = np.atleast_2d(as_dense(getattr(self, name)))
            if rows.shape == shape:
                return list(check_floats(rows, name).copy())
        return [None] * shape[0]

    def _solve(self, fit: Fit, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> list[Run]:
        matrix, targets, weights = self._check_input(X, y, sample_weight, offset)
        many = isinstance(targets, np.ndarray) and targets.size > len(targets)
        data = Data(self._stored(fit, matrix, targets, weights, many), fit.options.n_jobs)
        return self._run(fit, data, targets, weights, (X, y, sample_weight))

    def _run(self, fit: Fit, data: Any, targets: Any, weights: Any, given: Any) -> list[Run]:
        """Solve the problems, and set the fitted attributes. `given` is `fit`'s own input."""
        models = self._models(data, targets, weights)
        if not isinstance(data, Data):
            models = models._replace(family=None)
        latest: dict[int, tuple[Solution, float, float]] = {}

        def attributes_at(state: FitState) -> dict[str, Any]:
            """The model so far. A problem not yet begun has zeros, and is not in the sums."""
            now = state._solution
            latest[state.problem] = now, state.objective, state.dual_gap
            blank = Solution(*(None if part is None else 0 * part for part in now))  # type: ignore[arg-type]
            solutions = [latest[k][0] if k in latest else blank for k in range(models.size)]
            return self._attributes(solutions, targets) | {
                "objective_": sum(objective for _, objective, _ in latest.values()),
                "dual_gap_": sum(gap for _, _, gap in latest.values()),
            }

        def begin(model: Model, resources: Resources) -> Method:
            start = model.start and fit.background.restore(model.start, -1.0)
            return self._start(model._replace(start=start), resources)

        for name in OF_THE_RUNS:
            self.__dict__.pop(name, None)  # callbacks must not see those of an earlier fit
        X, y, sample_weight = given
        metadata = None if sample_weight is None else {"sample_weight": sample_weight}
        with report_to_sklearn(self, fit.callbacks, attributes_at, X=X, y=y, metadata=metadata):
            runs = solve_all(fit, models, begin, data)
            solutions = [fit.background.restore(run.solution) for run in runs]
            self.__dict__.update(self._attributes(solutions, targets))
            self.objective_ = float(sum(run.objective for run in runs))
            self.dual_gap_ = float(sum(run.gap for run in runs))
            self.converged_ = all(run.converged for run in runs)
            self.certified_ = all(run.outcome is Outcome.CERTIFIED for run in runs)
            self._diverged_ = any(run.outcome is Outcome.DIVERGED for run in runs)
            self.route_, self.n_iter_ = route_of(runs), max(run.epochs for run in runs)
            self.tau_, self.eso_, self.v_ = runs[-1].tau, runs[-1].eso, reported_v(runs[-1])
            self.history_ = history_of(runs)
        return runs

    def _start(self, model: Model, resources: Resources) -> Method:
        return start(model, resources)

    def _scores(self, X: MatrixLike, offset: Any = None) -> Floats:
        check_is_fitted(self, "coef_")
        matrix = for_one_pass(X, self)
        if self._feature_names is None or plain_names(X) != list(self._feature_names):
            validate_data(self, X, reset=False, skip_check_array=True)
        scores = linear_scores(matrix, as_dense(self.coef_), self.intercept_, self.n_jobs)
        return scores if offset is None else (scores.T + check_offset(offset, len(scores))).T

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pcdm_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("_pcdm_format")) > PICKLE_FORMAT:
            raise ValueError("This model was pickled by a newer pcdm_learn: upgrade to load it.")
        if version < 2 and "converged_" in state:
            state["route_"] = "unrecorded"
            state["certified_"] = state["converged_"] and not _left_columns_unpenalised(state)
        if version < 3:
            names = own_parameters(type(self)) & {*NEW_IN_FORMAT_3}
            state = {name: NEW_IN_FORMAT_3[name] for name in names} | state
        super().__setstate__(state)


class TakesOffset(PCDMEstimator):
    @with_callbacks
    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        callback: Any = None,
        *,
        offset: Any = None,
    ) -> Self:
        """Fit the model until its duality gap certifies it.

        Parameters
        ----------
        %(fit)s
        %(offset)s

        %(fit_returns)s
        """
        solve = self._solve if offset is None else partial(self._solve, offset=offset)
        return self._fit_or_keep(solve, X, y, sample_weight, callback)


def _left_columns_unpenalised(state: dict[str, Any]) -> bool:
    """The gap of such a model in format 1 was not a bound."""
    factors = [state.get(name) for name in ("alpha_", "alpha", "penalty_weights", "group_weights")]
    free = any(np.any(np.asarray(factor, object) == 0) for factor in factors)
    return bool(free or np.any(state.get("C_", state.get("C")) == np.inf))
