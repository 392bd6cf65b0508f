"""The local estimators, with their problems solved on chunks."""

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

from .. import _prices as prices
from .._data.checks import check_matrix, check_sample_weight
from .._data.features import too_far_off_centre
from .._docstrings import documented
from .._estimators import lasso, least_squares, svm
from .._estimators.base import PCDMEstimator
from .._loop.fit import Fit
from .._loop.run import Run
from .._models.model import Model, Models
from .._paper.algorithm import Method
from .._paper.options import Options
from .._paper.steps import Resources
from .._planner.build import start_on, steps_for
from .._planner.routes import Shape, plan
from .._typing import Floats, MatrixLike
from ._chunks import Chunks
from ._dual_rounds import DualRounds, RemoteDual
from ._gram_rounds import CholeskyRounds, RemoteRegression, WorkingSetRounds
from ._rows import as_row_chunks, check_collection, compute_together
from ._shard import SIDES, moments_of

METHODS: dict[str, type[Method]] = {
    "rounds": DualRounds,
    "cholesky rounds": CholeskyRounds,
    "working-set rounds": WorkingSetRounds,
}


def _refuse_what_cannot_apply(options: Options) -> None:
    in_parts = "steps are taken on parts of the problem"
    for refused, setting in (
        (not options.accelerate, "accelerate=False: Algorithm 1 needs a round for every step"),
        (options.monotone, "monotone: the whole objective is known only once a round"),
        (options.v is not None, f"an array as eso: {in_parts}"),
        (options.partitioned, f"a nonoverlapping sampling: {in_parts}"),
    ):
        if refused:
            raise ValueError(f"A fit on Dask cannot take {setting}.")


def _predict_chunk(chunk: MatrixLike, method: Callable[[Any], Any], width: int) -> Any:
    return method(chunk) if chunk.shape[0] else method(np.zeros((1, width)))[:0]


def _report_predictions(method: Callable[[Any], Any], width: int, chunk: MatrixLike) -> tuple:
    return None, _predict_chunk(chunk, method, width)


class OnDask(PCDMEstimator):
    """`local` is the estimator whose parameters and results this one shares."""

    local: Any
    n_rounds_: int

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
        ridge = getattr(self, "l1_ratio", 0) == 0
        return SIDES if ridge and n_features > prices.LARGEST_REMOTE_SET else ("features",)

    def _start(self, model: Model, resources: Resources) -> Method:
        if not isinstance(X := model.features.X, Chunks):
            return super()._start(model, resources)

        def far_off_centre() -> bool:
            weight, means, norms = moments_of(model.features)
            return too_far_off_centre(means, norms.sum() / weight)

        shape = Shape(*X.shape, blocks=model.blocks, remote=True, far_off_centre=far_off_centre)
        route = plan(shape, model.loss, model.penalty, resources.options)
        model = start_on(route, model)
        problem: Any = RemoteDual(model, route) if route.dual else RemoteRegression(model)
        method = METHODS[route.method](problem, steps_for(route, resources, problem.iterate))
        method.route = route.name
        return method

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

    @documented
    def predict(self, X: MatrixLike) -> Any:
        """Predict; lazily, as a Dask array, if X is a Dask collection.

        %(lazy_X)s

        Returns
        -------
        y : Dask array or ndarray
            The predictions.
        """
        return self._lazily("predict", X)

    @documented
    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of a classifier, or the R² of a regressor.

        %(lazy_X)s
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


class PCDMLasso(OnDask, lasso.PCDMLasso):
    """:class:`pcdm_learn.PCDMLasso` on row chunks, by working sets of up to 3000 features."""

    local = lasso.PCDMLasso


class PCDMElasticNet(OnDask, lasso.PCDMElasticNet):
    """:class:`pcdm_learn.PCDMElasticNet` on row chunks, by working sets of up to 3000 features."""

    local = lasso.PCDMElasticNet


class PCDMLeastSquares(OnDask, least_squares.PCDMLeastSquares):
    """:class:`pcdm_learn.PCDMLeastSquares` on row chunks.

    Up to 3000 features it sums the Gram matrix. With more, ridge regression runs on the dual;
    ``positive=True`` uses working sets, and ``alpha=0`` without it is refused.
    """

    local = least_squares.PCDMLeastSquares

    def _models(self, X: Any, y: Floats, weights: Floats | None) -> Models:
        models, most = super()._models(X, y, weights), prices.LARGEST_REMOTE_SET
        if (
            isinstance(X, Chunks)
            and X.shape[1] > most
            and not (self.positive or np.all(self.alpha))
        ):
            raise ValueError(
                f"On Dask, alpha=0 is limited to {most} features, and X has {X.shape[1]}. "
                "Set alpha above zero."
            )
        return models


class PCDMDualSVM(OnDask, svm.PCDMDualSVM):
    """:class:`pcdm_learn.PCDMDualSVM` on row chunks, each stepping on its own dual variables."""

    local = svm.PCDMDualSVM

    @documented
    def decision_function(self, X: MatrixLike) -> Any:
        """Return the linear scores; lazily, as a Dask array, if X is a Dask collection.

        %(lazy_X)s

        Returns
        -------
        scores : Dask array or ndarray
            With two classes, a positive score stands for ``classes_[1]``.
        """
        return self._lazily("decision_function", X)
