"""The local estimators, with their problems solved on chunks."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _prices as prices
from .._data.checks import check_matrix, check_offset, check_sample_weight
from .._data.features import too_far_off_centre
from .._docstrings import documented
from .._estimators import glm, lasso, least_squares, logistic, svm
from .._estimators.base import PCDMEstimator
from .._loop.fit import Fit
from .._loop.run import Run
from .._models.model import Model, Models
from .._paper.algorithm import Method
from .._paper.options import Options
from .._paper.steps import Resources
from .._planner.build import start_on, steps_for, with_safe_start
from .._planner.routes import Shape, plan
from .._typing import Floats, MatrixLike
from ._chunks import Chunks
from ._dual_rounds import DualRounds, RemoteDual
from ._gram_rounds import CholeskyRounds, RemoteRegression, WorkingSetRounds
from ._margins import RemoteMargins
from ._newton_rounds import NewtonRounds
from ._rows import Computed, as_row_chunks, check_collection, compute_together
from ._shard import SIDES, moments_of
from ._svm_rounds import MultiplierRounds, RemoteSVM

METHODS: dict[str, tuple[Callable[..., Any], type[Method]]] = {
    "rounds": (RemoteDual, DualRounds),
    "cholesky rounds": (RemoteRegression, CholeskyRounds),
    "working-set rounds": (RemoteRegression, WorkingSetRounds),
    "newton rounds": (RemoteMargins, NewtonRounds),
    "multiplier rounds": (RemoteSVM, MultiplierRounds),
}
NEEDED = {"coef_", "intercept_", "classes_", "n_features_in_"}  # to predict
NEEDED |= {"_distribution_", "family", "power", "delta"}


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

    def _solve(self, fit: Fit, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> list[Run]:
        given = X, y, sample_weight
        if not dask.is_dask_collection(X):
            self.n_rounds_, computed = 0, compute_together(*given, offset)
            return super()._solve(fit, X, computed.y, computed.weights, computed.offset)
        _refuse_what_cannot_apply(fit.options)
        chunks = Chunks(*given, offset)
        if 0 in chunks.shape:
            check_matrix(sp.csr_array(chunks.shape))
        self._note_features(_header(X, chunks.shape[1]), chunks.shape[1])
        weights = check_sample_weight(chunks.weights, chunks.shape[0])
        targets = self._check_targets(chunks.y, weights, chunks.shape[0])
        if offset is not None:
            targets = self._with_offset(targets, check_offset(chunks.offset, chunks.shape[0]))
        named = fit.options.steps_given
        sides = self._named_sides(chunks.shape[1]) if named else ("features",)
        chunks.load(weights, fit.options.n_jobs, sides)
        runs = self._run(fit, chunks, targets, weights, given)
        self.n_rounds_ = chunks.rounds
        return runs

    def _named_sides(self, n_features: int) -> tuple[str, ...]:
        """How named steps will read a chunk. Any other side is made late, and goes unmeasured."""
        if isinstance(self, svm.PCDMDualSVM):
            return ("samples",)
        squared = not is_classifier(self) and getattr(self, "family", "gaussian") == "gaussian"
        ridge = squared and getattr(self, "l1_ratio", 0) == 0
        return SIDES if ridge and n_features > prices.LARGEST_REMOTE_SET else ("features",)

    def _start(self, model: Model, resources: Resources) -> Method:
        if not isinstance(X := model.features.X, Chunks):
            return super()._start(model, resources)

        def far_off_centre() -> bool:
            weight, means, norms = moments_of(model.features)
            return too_far_off_centre(means, norms.sum() / weight)

        shape = Shape(*X.shape, blocks=model.blocks, remote=True, far_off_centre=far_off_centre)
        route = plan(shape, model.loss, model.penalty, resources.options)
        model = with_safe_start(start_on(route, model), resources, self._start)
        kind, method_of = METHODS[route.method]
        problem = kind(model, route) if route.dual else kind(model)
        method = method_of(problem, steps_for(route, resources, problem.iterate))
        method.route = route.name
        return method

    def _for_chunks(self, name: str, X: MatrixLike, width: Any) -> Callable[[Any], Any]:
        """The local method `name`, on a copy of only what it needs."""
        check_is_fitted(self, "coef_")
        width = self.n_features_in_ if np.isnan(width) else width  # each chunk is checked too
        validate_data(self, _header(X, width), reset=False, skip_check_array=True)
        return getattr(self._light(), name)

    def _light(self) -> Any:
        light = self.local(n_jobs=1)  # Dask runs the chunks side by side
        vars(light).update({key: copy(value) for key, value in vars(self).items() if key in NEEDED})
        return light

    def _fetch(self, name: str, X: MatrixLike, *others: Any) -> tuple[Any, Computed]:
        """The results of the local method `name`, and y, the weights and any offset, with the
        rows of all in one order."""
        if not dask.is_dask_collection(X):
            return getattr(self.local, name)(self, X), compute_together(X, *others)
        check_collection(X)
        method = self._for_chunks(name, X, X.shape[1])
        visit = partial(_report_predictions, method, self.n_features_in_)
        computed = compute_together(X, *others, visit=visit)  # type: ignore[misc]
        return np.concatenate(computed.reports), computed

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
        predictions, computed = self._fetch("predict", X, y, sample_weight)
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(computed.y, predictions, sample_weight=computed.weights))


def _header(X: Any, width: int) -> Any:
    """An X without rows, which still has the features' number and names."""
    return X._meta if hasattr(X, "columns") else np.empty((0, width))


class PCDMLasso(OnDask, lasso.PCDMLasso):
    """:class:`pcdm_learn.PCDMLasso` on row chunks, by working sets of up to 3000 features."""

    local = lasso.PCDMLasso


class PCDMElasticNet(OnDask, lasso.PCDMElasticNet):
    """:class:`pcdm_learn.PCDMElasticNet` on row chunks, by working sets."""

    local = lasso.PCDMElasticNet


class PCDMLeastSquares(OnDask, least_squares.PCDMLeastSquares):
    """:class:`pcdm_learn.PCDMLeastSquares` on row chunks.

    Up to 3000 features it sums the Gram matrix. With more it takes quasi-Newton steps, and
    refuses ``alpha=0`` unless there are bounds.
    """

    local = least_squares.PCDMLeastSquares

    def _models(self, X: Any, y: Floats, weights: Floats | None) -> Models:
        models, most = super()._models(X, y, weights), prices.LARGEST_REMOTE_SET
        if (
            isinstance(X, Chunks)
            and X.shape[1] > most
            and not (self.positive or self.bounds is not None or np.all(self.alpha))
        ):
            raise ValueError(
                f"On Dask, alpha=0 is limited to {most} features, and X has {X.shape[1]}. "
                "Set alpha above zero."
            )
        return models


class PCDMDualSVM(OnDask, svm.PCDMDualSVM):
    """:class:`pcdm_learn.PCDMDualSVM` on row chunks, by the method of multipliers."""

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


class OffsetOnDask(OnDask):
    def _on_scores(self, name: str, scores: Floats, *arguments: Any, **options: Any) -> Any:
        """Call the local method `name`, given Xw + b in place of X."""
        light, columns = self._light(), scores.reshape(len(scores), -1)
        light.n_features_in_, light.intercept_ = columns.shape[1], np.zeros(scores.shape[1:])
        light.coef_ = np.eye(columns.shape[1]) if scores.ndim == 2 else np.ones(1)
        return getattr(light, name)(columns, *arguments, **options)

    def _offset_by(self, name: str, X: MatrixLike, offset: Any) -> Any:
        if offset is None:
            return self._lazily(name, X)
        scores, computed = self._fetch("_scores", X, None, None, offset)
        result = self._on_scores(name, scores, computed.offset)
        if not dask.is_dask_collection(X):
            return result
        lengths = tuple(shape[0] for shape in computed.shapes)
        return da.from_array(result, (lengths, *result.shape[1:]), name=False)

    @documented
    def predict(self, X: MatrixLike, offset: Any = None) -> Any:
        """Predict; as a Dask array if X is a Dask collection.

        %(lazy_X)s
        %(lazy_offset)s

        Returns
        -------
        y : Dask array or ndarray
            The predictions.
        """
        return self._offset_by("predict", X, offset)

    @documented
    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return the accuracy of a classifier, or the D² of a regressor.

        %(lazy_X)s
        y : Dask collection or array-like
            The true targets.
        sample_weight : Dask collection or array-like, default=None
            Non-negative weights.
        offset : Dask collection, array-like or float, default=None
            Added to ``Xw + b``.

        Returns
        -------
        score : float
            Computed on the client, which fetches the linear scores.
        """
        scores, rest = self._fetch("_scores", X, y, sample_weight, offset)
        return self._on_scores("score", scores, rest.y, rest.weights, offset=rest.offset)


class PCDMGLM(OffsetOnDask, glm.PCDMGLM):
    """:class:`pcdm_learn.PCDMGLM` on row chunks, by proximal Newton steps."""

    local = glm.PCDMGLM


class PCDMLogisticRegression(OffsetOnDask, logistic.PCDMLogisticRegression):
    """:class:`pcdm_learn.PCDMLogisticRegression` on row chunks, by proximal Newton steps."""

    local = logistic.PCDMLogisticRegression

    @documented
    def decision_function(self, X: MatrixLike, offset: Any = None) -> Any:
        """Return the linear scores; as a Dask array if X is a Dask collection.

        %(lazy_X)s
        %(lazy_offset)s

        Returns
        -------
        scores : Dask array or ndarray
            With two classes, the log-odds of ``classes_[1]``.
        """
        return self._offset_by("decision_function", X, offset)

    @documented
    def predict_proba(self, X: MatrixLike, offset: Any = None) -> Any:
        """Return each class's probability; as a Dask array if X is a Dask collection.

        %(lazy_X)s
        %(lazy_offset)s

        Returns
        -------
        probabilities : Dask array or ndarray
            A column a class, in the order of `classes_`.
        """
        return self._offset_by("predict_proba", X, offset)

    @documented
    def predict_log_proba(self, X: MatrixLike, offset: Any = None) -> Any:
        """Return the logarithm of `predict_proba`.

        %(lazy_X)s
        %(lazy_offset)s

        Returns
        -------
        log_probabilities : Dask array or ndarray
            A column a class, in the order of `classes_`.
        """
        return self._offset_by("predict_log_proba", X, offset)
