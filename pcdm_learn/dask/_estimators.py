"""The local estimators, with their problems posed on chunks."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import dask
import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.checks import check_matrix, check_sample_weight
from .._data.design import too_far_off_centre
from .._estimators import lasso, least_squares, svm
from .._estimators.base import PCDMEstimator
from .._estimators.regressor import target_rows
from .._problems.ridge import DualRidge, ridge_penalty
from .._solver.fit import EngineFor, Fit, Pose, Posed
from .._solver.loop import Run
from .._solver.options import Options
from .._solver.penalty import Penalty
from .._typing import Floats, MatrixLike
from . import _gram_rounds
from ._chunks import Chunks, add
from ._dual_rounds import DualRounds, Features, feature_squares
from ._gram_rounds import GramRounds, RemoteRegression
from ._rows import as_row_chunks, check_collection, compute_together
from ._shard import SIDES, Moments, measure, merge


def _refuse_what_cannot_apply(options: Options) -> None:
    for refused, setting, reason in (
        (
            not options.accelerate,
            "accelerate=False",
            "Algorithm 1 needs a network round for every step",
        ),
        (options.monotone, "monotone", "the whole objective is known only once a round"),
        (options.v is not None, "an array as eso", "steps are taken on parts of the problem"),
        (
            options.partitioned,
            "a nonoverlapping sampling",
            "steps are taken on parts of the problem",
        ),
    ):
        if refused:
            raise ValueError(f"A fit on Dask cannot take {setting}: {reason}.")


def _predict_chunk(chunk: MatrixLike, method: Callable[[Any], Any], width: int) -> Any:
    return method(chunk) if chunk.shape[0] else method(np.zeros((1, width)))[:0]


def _report_predictions(method: Callable[[Any], Any], width: int, chunk: MatrixLike) -> tuple:
    return None, _predict_chunk(chunk, method, width)


class OnDask(PCDMEstimator):
    """`local` is the estimator whose parameters and results this one shares."""

    local: Any

    def _solve(self, fit: Fit, X: Any, y: Any, sample_weight: Any) -> list[Run]:
        given = X, y, sample_weight
        if not dask.is_dask_collection(X):
            self.n_rounds_, computed = 0, compute_together(*given)
            return super()._solve(fit, X, computed.y, computed.weights)
        _refuse_what_cannot_apply(fit.options)
        chunks = Chunks(*given)
        if 0 in chunks.shape:
            check_matrix(sp.csr_array(chunks.shape))
        self._note_features(_header(X, chunks.shape[1]), chunks.shape[1])
        weights = check_sample_weight(chunks.weights, chunks.shape[0])
        targets = self._check_targets(chunks.y, weights, chunks.shape[0])
        chunks.load(weights, fit.options.n_jobs, self._sides(chunks.shape[1]))
        runs = self._run(fit, chunks, targets, weights, given)
        self.n_rounds_ = chunks.rounds
        return runs

    def _sides(self, n_features: int) -> tuple[str, ...]:
        """How the rounds will read a chunk. Any other side is made late, and goes unmeasured."""
        if is_classifier(self):
            return ("samples",)
        ridge = isinstance(self, least_squares.PCDMLeastSquares)
        return SIDES if ridge and n_features > _gram_rounds.LARGEST_SET else ("features",)

    def _pose(self, X: Any, y: Any, weights: Floats | None, options: Options) -> tuple[Pose, int]:
        pose = self._pose_on_chunks if isinstance(X, Chunks) else super()._pose  # type: ignore[safe-super]
        return pose(X, y, weights, options)

    _pose_on_chunks: Callable[..., tuple[Pose, int]]

    def _by_working_sets(
        self,
        X: Chunks,
        moments: Moments,
        y: Floats,
        weights: Floats | None,
        penalty: Penalty,
        unit: float,
        start: Floats | None,
        engine_for: EngineFor,
    ) -> Posed:
        problem = RemoteRegression(X, moments, self.fit_intercept, y, weights, penalty, unit)
        problem.start_at(start)
        return problem, GramRounds(problem, engine_for(problem))

    def _for_chunks(self, name: str, X: MatrixLike, width: Any) -> Callable[[Any], Any]:
        """The local method `name`, on a copy of only what it needs."""
        check_is_fitted(self, "coef_")
        width = self.n_features_in_ if np.isnan(width) else width  # each chunk is checked too
        validate_data(self, _header(X, width), reset=False, skip_check_array=True)
        light, needed = self.local(), ("coef_", "intercept_", "classes_", "n_features_in_")
        vars(light).update({key: copy(value) for key, value in vars(self).items() if key in needed})
        return getattr(light, name)

    def _lazily(self, name: str, X: MatrixLike) -> Any:
        """Call the local method `name`, on each chunk if X has chunks."""
        if not dask.is_dask_collection(X):
            return getattr(self.local, name)(self, X)
        array = as_row_chunks(X)
        method, width = self._for_chunks(name, X, array.shape[1]), self.n_features_in_
        empty = _predict_chunk(np.empty((0, width)), method, width)
        shape = (
            {"drop_axis": 1} if empty.ndim == 1 else {"chunks": (array.chunks[0], empty.shape[1:])}
        )
        return array.map_blocks(
            _predict_chunk, method, width, meta=empty, dtype=empty.dtype, **shape
        )

    def predict(self, X: MatrixLike) -> Any:
        """Predict; lazily, as a Dask array, if X is a Dask collection.

        Parameters
        ----------
        X : Dask array or DataFrame, array-like or sparse matrix
            The samples.

        Returns
        -------
        y : Dask array or ndarray
            The predictions.
        """
        return self._lazily("predict", X)

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of a classifier, or the R² of a regressor.

        Parameters
        ----------
        X : Dask array or DataFrame, array-like or sparse matrix
            The samples.
        y : Dask collection or array-like
            The true targets.
        sample_weight : Dask collection or array-like, default=None
            Non-negative weights.

        Returns
        -------
        score : float
            Computed on the client, which fetches the predictions.
        """
        if dask.is_dask_collection(X):
            check_collection(X)
            method = self._for_chunks("predict", X, X.shape[1])
            visit = partial(_report_predictions, method, self.n_features_in_)
            computed = compute_together(X, y, sample_weight, visit)
            predictions = np.concatenate(computed.reports)
        else:
            predictions, computed = self.predict(X), compute_together(X, y, sample_weight)
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(computed.y, predictions, sample_weight=computed.weights))


def _header(X: Any, width: int) -> Any:
    """An X without rows, which still has the features' number and names."""
    return X._meta if hasattr(X, "columns") else np.empty((0, width))


class _ElasticNetOnDask(OnDask, lasso.ElasticNetModel):
    def _pose_on_chunks(
        self, X: Chunks, y: Floats, weights: Floats | None, options: Options
    ) -> tuple[Pose, int]:
        (alpha, l1_ratio), targets = self._penalty(), target_rows(y)
        moments = X.round(measure, merge, common=[self.fit_intercept])
        penalty = self._model(X.shape[1], l1_ratio).penalty(alpha * moments.weight)
        starts = self._warm_rows("coef_", (len(targets), X.shape[1]))

        def pose(index: int, engine_for: EngineFor) -> Posed:
            rest = penalty, 1 / moments.weight, starts[index], engine_for
            return self._by_working_sets(X, moments, targets[index], weights, *rest)

        return pose, len(targets)


class PCDMLasso(_ElasticNetOnDask, lasso.PCDMLasso):
    """:class:`pcdm_learn.PCDMLasso` on row chunks, by working sets of up to 3000 features."""

    local = lasso.PCDMLasso


class PCDMElasticNet(_ElasticNetOnDask, lasso.PCDMElasticNet):
    """:class:`pcdm_learn.PCDMElasticNet` on row chunks, by working sets of up to 3000 features."""

    local = lasso.PCDMElasticNet


class PCDMLeastSquares(OnDask, least_squares.PCDMLeastSquares):
    """:class:`pcdm_learn.PCDMLeastSquares` on row chunks.

    Up to 3000 features it sums the Gram matrix. With more, ridge regression runs on the dual;
    ``positive=True`` uses working sets, and ``alpha=0`` without it is refused.
    """

    local = least_squares.PCDMLeastSquares

    def _pose_on_chunks(
        self, X: Chunks, y: Floats, weights: Floats | None, options: Options
    ) -> tuple[Pose, int]:
        targets, n_features = target_rows(y), X.shape[1]
        alphas = self._alphas(len(targets))
        wide = n_features > _gram_rounds.LARGEST_SET and not self.positive
        if wide and not all(alphas):
            raise ValueError(
                f"On Dask, alpha=0 is limited to {_gram_rounds.LARGEST_SET} features, and X has "
                f"{n_features}. Set alpha above zero."
            )
        moments = X.round(measure, merge, common=[self.fit_intercept])
        dual = wide and not too_far_off_centre(moments.means, moments.norms.sum() / moments.weight)
        starts = self._warm_rows("coef_", (len(targets), n_features))

        def pose(index: int, engine_for: EngineFor) -> Posed:
            target, alpha, start = targets[index], alphas[index], starts[index]
            if not dual:
                penalty = ridge_penalty(n_features, alpha, self.positive)
                # The solution of least norm is reached only from zero.
                start = None if options.automatic and not (alpha or self.positive) else start
                return self._by_working_sets(
                    X, moments, target, weights, penalty, 1.0, start, engine_for
                )
            means = moments.means if self.fit_intercept else None
            features = Features(0.0, means, np.append(moments.norms, 0.0), 1 / alpha)
            whole = DualRidge(features.hollow_design(X), target, weights, alpha, None)
            rounds = DualRounds(X, whole, features, engine_for(whole))
            if start is not None:
                whole.start_from(rounds.predictions(start), rounds.restore)
            return rounds, rounds

        return pose, len(targets)


class PCDMDualSVM(OnDask, svm.PCDMDualSVM):
    """:class:`pcdm_learn.PCDMDualSVM` on row chunks, each stepping on its own dual variables."""

    local = svm.PCDMDualSVM

    def _pose_on_chunks(
        self, X: Chunks, y: Any, weights: Floats | None, options: Options
    ) -> tuple[Pose, int]:
        constant, (squares,) = self._constant_feature(), X.round(feature_squares, add)
        cost = self.C * (1.0 if weights is None else weights.mean())
        features = Features(constant, None, np.append(squares, constant**2 * X.shape[0]), cost)
        problem_of, count = self._problems(features.hollow_design(X), y, weights)

        def pose(index: int, engine_for: EngineFor) -> Posed:
            whole = problem_of(index)
            rounds = DualRounds(X, whole, features, engine_for(whole))
            return rounds, rounds

        return pose, count

    def decision_function(self, X: MatrixLike) -> Any:
        """Return the linear scores; lazily, as a Dask array, if X is a Dask collection.

        Parameters
        ----------
        X : Dask array or DataFrame, array-like or sparse matrix
            The samples.

        Returns
        -------
        scores : Dask array or ndarray
            With two classes, a positive score stands for ``classes_[1]``.
        """
        return self._lazily("decision_function", X)
