"""The paper's general problem."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ._data.checks import check_vector
from ._docstrings import documented
from ._loop.fit import Fit
from ._loop.results import history_of, reported_v, warn_about
from ._loop.stopping import Outcome
from ._models.model import Model
from ._paper.algorithm import Method
from ._paper.block_matrix import BlockMatrix
from ._paper.options import Options
from ._paper.steps import Resources
from ._planner.build import start
from ._solution import Solution
from ._threads import fit_threads
from ._typing import Floats, MatrixLike
from ._validation import ParameterError
from .losses import Loss
from .penalties import ElasticNet, Penalty


@dataclass(frozen=True, eq=False)
class Result:
    """What :func:`solve` found.

    Attributes
    ----------
    x : ndarray of shape (n_columns,)
        The last iterate; of a run that fell short, the best.
    objective, dual_gap : float
        F(x), and an upper bound on F(x) - F*.
    converged : bool
        Whether the error met `tol`.
    n_iter : int
        Epochs run, rounded up.
    tau : int
        The τ that you named, or else that of the last steps.
    eso : str
        The name of the ESO used.
    v : ndarray of shape (n_blocks,)
        Each block's latest v, in its norm B.
    history : dict of ndarrays
        As an estimator's `history_`.
    certified : bool
        Whether the gap proves it. A run that converged and is not certified stopped at a
        stationary point, and its gap may be large or infinite.
    route : str
        The name of the method that ran; see :ref:`routes`.
    """

    x: Floats = field(repr=False)
    objective: float
    dual_gap: float
    converged: bool
    n_iter: int
    tau: int
    eso: str
    v: Floats = field(repr=False)
    history: dict[str, Any] = field(repr=False)
    certified: bool = False
    route: str = "unrecorded"

    @property
    def route_(self) -> str:
        """`route`, by the name that it has on an estimator."""
        return self.route


def general_model(matrix: BlockMatrix, loss: Any, penalty: Any, x0: Any) -> Model:
    penalty, design = ElasticNet(0.0) if penalty is None else penalty, matrix.design
    if not isinstance(penalty, Penalty):
        raise ParameterError("penalty", penalty, "None, or an object from pcdm_learn.penalties")
    if not isinstance(loss, Loss):
        raise ParameterError("loss", loss, "an object from pcdm_learn.losses")
    terms = penalty._bind(design, matrix.blocks, matrix.order)
    if matrix.gram_norms and not terms.has_metric_prox:
        raise ValueError(
            f"{type(penalty).__name__} has no direct prox in a block's Gram norm. Use "
            "block_norm='identity', or no penalty, GroupL2, or an ElasticNet with l1_ratio=0."
        )
    if (metric := matrix.metric()) is not None:
        terms = terms.in_metric(metric)
    first = None if x0 is None else Solution(check_vector(x0, design.n_columns, "x0"), 0.0)
    return Model(matrix.features, loss._bind(design.n_rows), terms, 1.0, first, "features", True)


@documented
def solve(
    A: MatrixLike,
    loss: Loss,
    penalty: Penalty | None = None,
    *,
    blocks: Any = None,
    block_norm: str = "identity",
    x0: Any = None,
    callback: Any = None,
    tol: float = 1e-6,
    tau: int | float | str = "auto",
    eso: Any = "auto",
    sampling: Any = "auto",
    accelerate: bool = True,
    monotone: str | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    check_every: int | str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> Result:
    """Minimise ``F(x) = f(Ax) + Σ Ψᵢ(xᵢ)`` by parallel coordinate descent.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        The matrix.
    loss : Loss
        f, from :mod:`pcdm_learn.losses`.
    penalty : Penalty or None, default=None
        Ψ, from :mod:`pcdm_learn.penalties`.
    %(blocks)s
    x0 : array-like of shape (n_columns,), default=None
        Where to start, zero by default. It is moved into the penalty's domain.
    callback : callable or list of callables, default=None
        Called with a :class:`~pcdm_learn.callbacks.FitState` at every gap check. A true
        return value stops the run.
    tol : float, default=1e-6
        Stop when ``dual_gap <= tol * objective``. 0 runs `max_iter` epochs.
    %(solver)s

    Returns
    -------
    result : Result
        The solution, its certificate and the history.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdm_learn import losses, penalties, solve
    >>> result = solve(np.eye(3), losses.Squared([3, -2, 0.5]), penalties.L1(1), tau=2)
    >>> result.x.tolist(), result.converged
    ([2.0, -1.0, 0.0], True)
    """
    fit = Fit(Options(locals()), callback)
    options = fit.options
    with fit_threads():
        matrix = BlockMatrix(A, blocks, block_norm, n_jobs)
        if options.v is not None and options.v.shape == matrix.v_scale.shape:
            options.v = options.v * matrix.v_scale

        def start_run(index: int, resources: Resources) -> Method:
            model = general_model(matrix, loss, penalty, x0)
            sizes = matrix.step_sizes(model.loss.curvature) if matrix.gram_norms else None
            return start(model, resources._replace(sizes=sizes))

        with fit.showing_progress(1):
            (run,) = fit.run_all(start_run, [0], matrix.data)
    warn_about([run], options, "solve")
    found = run.solution.coef, run.objective, run.gap, run.converged
    steps = run.epochs, run.tau, run.eso, reported_v(run) / matrix.v_scale
    return Result(*found, *steps, history_of([run]), run.outcome is Outcome.CERTIFIED, run.route)
