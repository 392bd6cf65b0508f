"""Each solver's whole fit, as a function of the task, the tolerance and the thread count.

A solver imports its library when called, so that a process loads only its own. It returns
the coefficients, or a tuple of them, the strength that a search chose, and perhaps its own time.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from . import glm
from .cases import Case
from .glmnet import glmnet, glmnet_family
from .task import EPSILON, GROUP_SIZE, SPLITTER, Task

OURS = "pcdm_learn"
MANY = 100_000  # no solver is stopped by an iteration limit
HINGES = {"svm": "hinge", "squared-hinge": "squared_hinge"}
INSENSITIVE = {"svr": "epsilon_insensitive", "squared-svr": "squared_epsilon_insensitive"}


def ours(task: Task, tol: float, threads: int) -> Any:
    import pcdm_learn as pcdm

    # n_jobs stays at its default, and follows the limit that the harness sets.
    common = {"tol": tol, "fit_intercept": task.intercept, "random_state": 0}
    X, y, strength = task.columns, task.y, task.strength
    if task.model == "path":
        return pcdm.lasso_path(X, y, alphas=strength, **common)[1]
    if task.model == "lasso-cv":
        model = pcdm.PCDMLassoCV(alphas=strength, cv=SPLITTER, **common).fit(X, y)
        return model.coef_, model.alpha_
    if task.model == "logistic-cv":
        common |= {"l1_ratios": 1, "scoring": "neg_log_loss", "cv": SPLITTER}
        model = pcdm.PCDMLogisticRegressionCV(Cs=strength, **common).fit(X, y)
        return model.coef_, model.C_
    if task.model == "lasso":
        model = pcdm.PCDMLasso(strength, **common)
    elif task.model == "group":
        model = pcdm.PCDMGroupLasso(GROUP_SIZE, strength, **common)
    elif task.model == "l1-logistic":
        model = pcdm.PCDMLogisticRegression(strength, l1_ratio=1, **common)
    elif task.model in ("l2-logistic", "multinomial"):
        X, model = task.rows, pcdm.PCDMLogisticRegression(strength, **common)
    elif task.model in HINGES:
        X, model = task.rows, pcdm.PCDMDualSVM(strength, loss=HINGES[task.model], **common)
    elif task.model in INSENSITIVE:
        common |= {"loss": INSENSITIVE[task.model], "epsilon": EPSILON}
        X, model = task.rows, pcdm.PCDMDualSVR(strength, **common)
    else:
        X, model = task.rows, pcdm.PCDMLeastSquares(strength, **common)
    return _coefficients(model.fit(X, y), task)


def _coefficients(model: Any, task: Task) -> Any:
    return np.c_[model.coef_, model.intercept_] if task.model == "multinomial" else model.coef_


def _refuse_a_large_matrix(size: int) -> None:
    if size > 5000:
        raise MemoryError("its matrix is too large")


def sklearn_lasso(task: Task, tol: float, threads: int, **options: Any) -> Any:
    from sklearn.linear_model import Lasso, LassoCV, lasso_path

    X, y = task.columns, task.y
    options = {"tol": tol, "max_iter": MANY, "random_state": 0, **options}
    if options.get("precompute"):
        if task.sparse:
            raise TypeError("takes a Gram matrix only on dense data")
        _refuse_a_large_matrix(X.shape[1])
    if task.model == "lasso":
        return Lasso(task.strength, **options).fit(X, y).coef_
    if task.model == "lasso-cv":
        model = LassoCV(alphas=task.strength, cv=SPLITTER, n_jobs=threads, **options).fit(X, y)
        return model.coef_, model.alpha_
    return lasso_path(X, y, alphas=task.strength, **options)[1]


def sklearn_svm(task: Task, tol: float, threads: int, dual: bool = True) -> Any:
    from sklearn.svm import LinearSVC, LinearSVR

    options = {"tol": tol, "max_iter": MANY, "fit_intercept": False, "random_state": 0}
    kind = LinearSVC if task.model in HINGES else partial(LinearSVR, epsilon=EPSILON)
    model = kind(C=task.strength, loss=(HINGES | INSENSITIVE)[task.model], dual=dual, **options)
    return model.fit(task.rows, task.y).coef_


def sklearn_ridge(task: Task, tol: float, threads: int, solver: str) -> Any:
    from sklearn.linear_model import Ridge

    X = task.rows
    if solver == "cholesky" and task.sparse and task.intercept:
        if X.shape[0] * X.shape[1] > 1e8:
            raise MemoryError("takes an intercept only on dense data")
        X = X.toarray()
    options = {"tol": tol, "max_iter": MANY, "fit_intercept": task.intercept, "solver": solver}
    return Ridge(task.strength, **options).fit(X, task.y).coef_


def sklearn_logistic(task: Task, tol: float, threads: int, **options: Any) -> Any:
    from sklearn.linear_model import LogisticRegression

    if options["solver"] == "newton-cholesky":
        _refuse_a_large_matrix(task.rows.shape[1] * max(1, task.y.max()))
    options |= {"tol": tol, "max_iter": MANY, "fit_intercept": task.intercept, "random_state": 0}
    model = LogisticRegression(C=task.strength, l1_ratio=task.model == "l1-logistic", **options)
    return _coefficients(model.fit(task.rows, task.y), task)


def glum(task: Task, tol: float, threads: int) -> Any:
    from glum import GeneralizedLinearRegressor

    _refuse_a_large_matrix(task.rows.shape[1])
    y, family, alpha = task.y, "normal", task.strength
    if task.model == "least-squares":
        alpha = alpha / len(y)
    elif task.model != "lasso":
        y, family, alpha = (y > 0) * 1.0, "binomial", 1 / (alpha * len(y))
    model = GeneralizedLinearRegressor(
        family=family,
        alpha=alpha,
        l1_ratio=float(task.model in ("lasso", "l1-logistic")),
        fit_intercept=task.intercept,
        gradient_tol=tol,
        max_iter=1000,
    )
    return model.fit(task.columns, y).coef_


def celer(task: Task, tol: float, threads: int) -> Any:
    import celer

    X, y, options = task.columns, task.y, {"tol": tol, "max_iter": 1000}
    plain = {"fit_intercept": False, **options}
    if task.model == "path":
        return celer.celer_path(X, y, "lasso", alphas=task.strength, prune=True, **options)[1]
    if task.model == "l1-logistic":
        return celer.LogisticRegression(C=task.strength, **options).fit(X, y).coef_
    if task.model == "group":
        return celer.GroupLasso(GROUP_SIZE, task.strength, **plain).fit(X, y).coef_
    return celer.Lasso(task.strength, **options).fit(X, y).coef_


def skglm(task: Task, tol: float, threads: int) -> Any:
    import skglm

    X, y, options = task.columns, task.y, {"tol": tol, "max_iter": 1000}
    plain = {"fit_intercept": False, **options}
    if task.model == "path":
        return skglm.Lasso(**plain).path(X, y, task.strength)[1]
    if task.model == "l1-logistic":
        alpha = 1 / (task.strength * len(y))
        return skglm.SparseLogisticRegression(alpha, **plain).fit(X, y).coef_
    if task.model == "group":
        return skglm.GroupLasso(GROUP_SIZE, task.strength, **plain).fit(X, y).coef_
    return skglm.Lasso(task.strength, **options).fit(X, y).coef_


def adelie(task: Task, tol: float, threads: int) -> Any:
    import adelie as ad

    wrap = ad.matrix.sparse if task.sparse else ad.matrix.dense
    options: dict[str, Any] = {"tol": tol, "intercept": task.intercept, "n_threads": threads}
    glm, top, last = ad.glm.gaussian(task.y), task.alpha_max, task.strength
    if task.model == "l1-logistic":
        glm, top, last = ad.glm.binomial((task.y > 0) * 1.0), top / 2, 1 / (last * len(task.y))
        options["irls_tol"] = tol
    if task.model == "group":
        options["groups"] = np.arange(0, task.columns.shape[1], GROUP_SIZE)
        options["penalty"] = np.ones(len(options["groups"]))
    # It is built for paths, so it gets a short one down to a single α.
    path = last if task.model == "path" else np.geomspace(top, last, 10)
    X = wrap(task.columns, n_threads=threads)
    state = ad.grpnet(X, glm, lmda_path=path, early_exit=False, progress_bar=False, **options)
    return state.betas.T if task.model == "path" else state.betas[-1]


def liblinear(task: Task, tol: float, threads: int, kind: int) -> Any:
    from liblinear.liblinearutil import train

    options = f"-q -s {kind} -c {task.strength!r} -e {tol!r} -p {EPSILON}"
    if threads > 1 and kind not in (7, 12, 13):  # those duals have no threaded version
        options += f" -m {threads}"
    model = train(task.y, sp.csr_matrix(task.rows), options)
    coef = np.ctypeslib.as_array(model.w, (task.rows.shape[1],))
    return coef * (1 if task.model in INSENSITIVE else model.get_labels()[0])


def snapml(task: Task, tol: float, threads: int) -> Any:
    import snapml

    options = {"tol": tol, "max_iter": MANY, "n_jobs": threads, "fit_intercept": False}
    options["regularizer"] = 1 / task.strength
    if task.model == "svm":
        return snapml.SupportVectorMachine(**options).fit(task.rows, task.y).coef_
    if task.model == "l2-logistic":
        return snapml.LogisticRegression(**options).fit(task.rows, task.y).coef_
    model = snapml.LogisticRegression(penalty="l1", dual=False, **options)
    return model.fit(task.columns, task.y).coef_


class Solver(NamedTuple):
    library: str  # solvers of one library share a process
    fit: Callable[[Task, float, int], Any]


def _sklearn(fit: Callable[..., Any], **options: Any) -> Solver:
    return Solver("scikit-learn", partial(fit, **options))


def _liblinear(kind: int) -> Solver:
    return Solver("LIBLINEAR", partial(liblinear, kind=kind))


_L1 = {name: Solver(name, globals()[name]) for name in ("adelie", "skglm", "celer")}
_SNAP = {"Snap ML": Solver("Snap ML", snapml)}
_GLUM, _GLMNET = {"glum": Solver("glum", glum)}, {"glmnet": Solver("glmnet", glmnet)}
_GRAM = {"scikit-learn precompute": _sklearn(sklearn_lasso, precompute=True)}
_LASSO = _L1 | {
    "scikit-learn": _sklearn(sklearn_lasso),
    "scikit-learn random": _sklearn(sklearn_lasso, selection="random"),
}
PEERS: dict[str, dict[str, Solver]] = {
    "lasso": _GRAM | _LASSO | _GLUM,
    "path": _GLMNET | _LASSO,
    "group": _L1,
    "lasso-cv": _GLMNET | {"scikit-learn": _sklearn(sklearn_lasso)},
    "logistic-cv": _GLMNET,
    "squared-hinge": {
        "LIBLINEAR primal": _liblinear(2),
        "LIBLINEAR dual": _liblinear(1),
        "scikit-learn primal": _sklearn(sklearn_svm, dual=False),
        "scikit-learn dual": _sklearn(sklearn_svm),
    },
    "svr": {"LIBLINEAR": _liblinear(13), "scikit-learn": _sklearn(sklearn_svm)},
    "squared-svr": {
        "LIBLINEAR primal": _liblinear(11),
        "LIBLINEAR dual": _liblinear(12),
        "scikit-learn primal": _sklearn(sklearn_svm, dual=False),
        "scikit-learn dual": _sklearn(sklearn_svm),
    },
    "multinomial": {
        f"scikit-learn {solver}": _sklearn(sklearn_logistic, solver=solver)
        for solver in ("newton-cg", "lbfgs", "newton-cholesky")
    },
    "svm": {"LIBLINEAR": _liblinear(3), "scikit-learn": _sklearn(sklearn_svm), **_SNAP},
    "least-squares": {
        f"scikit-learn {solver}": _sklearn(sklearn_ridge, solver=solver)
        for solver in ("sparse_cg", "lsqr", "cholesky")
    }
    | _GLUM,
    "l1-logistic": {
        "LIBLINEAR": _liblinear(6),
        "scikit-learn": _sklearn(sklearn_logistic, solver="liblinear"),
        **_GLUM,
        **_L1,
        **_SNAP,
    },
    "l2-logistic": {
        "LIBLINEAR dual": _liblinear(7),
        "LIBLINEAR primal": _liblinear(0),
        "scikit-learn dual": _sklearn(sklearn_logistic, solver="liblinear", dual=True),
        "scikit-learn lbfgs": _sklearn(sklearn_logistic, solver="lbfgs"),
        "scikit-learn newton-cholesky": _sklearn(sklearn_logistic, solver="newton-cholesky"),
        **_GLUM,
        **_SNAP,
    },
}


def _glm_entrants(model: str) -> dict[str, Solver]:
    """adelie has no gamma family, and scikit-learn no L1 penalty."""
    names = ("adelie", "glum", "skglm")[model.startswith("gamma") :]
    found = {OURS: Solver(OURS, glm.ours)}
    if model.endswith("l2"):
        for solver in ("lbfgs", "newton-cholesky"):
            found[f"scikit-learn {solver}"] = _sklearn(glm.sklearn, solver=solver)
        found["glum lbfgs"] = Solver("glum", partial(glm.glum, solver="lbfgs"))
    found["glmnet"] = Solver("glmnet", glmnet_family)
    return found | {name: Solver(name, getattr(glm, name)) for name in names}


def entrants(case: Case) -> dict[str, Solver]:
    if case.suite == "glm":
        return _glm_entrants(case.model)
    peers = PEERS[case.model]
    if case.suite == "many":  # the others take one target at a time
        peers = {name: peer for name, peer in peers.items() if peer.library == "scikit-learn"}
    return {OURS: Solver(OURS, ours), **peers}
