"""The race of generalised linear models: the task, and each solver's fit. All have an intercept."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import xlogy

from . import data
from .cases import Case
from .task import Task

MANY = 100_000


class GLMTask(Task):
    """A model's name is its family, then "l2", "l1" or "path"."""

    def __init__(self, case: Case) -> None:
        self.case, self.model, self.intercept = case, case.model, True
        self.family, self.kind = case.model.split("-")
        X, self.y, self.offset = data.amounts(case.data, self.family)
        self.set_matrix(X)
        self.l1_ratio, self.strength = float(self.kind != "l2"), case.level
        means = self.means(np.zeros(len(self.y)))
        slopes = means - self.y if self.family == "poisson" else 1 - self.y / means
        self.alpha_max = np.abs(X.T @ slopes).max() / len(self.y)
        if self.kind != "l2":
            shares = np.geomspace(1, 1 / case.level, 100)
            self.strength = self.alpha_max * (shares if self.kind == "path" else shares[-1])

    def corner(self) -> Task:
        small = super().corner()
        small.offset = small.offset[: len(small.y)].copy()
        return small

    def means(self, scores: np.ndarray) -> np.ndarray:
        """With the best intercept."""
        means = np.exp(scores + self.offset)
        poisson = self.family == "poisson"
        return means * (self.y.sum() / means.sum() if poisson else (self.y / means).mean())

    def objective(self, coef: Any, strength: Any = None) -> float:
        coef = coef.toarray() if hasattr(coef, "toarray") else np.asarray(coef, dtype=float)
        y, total, alphas = self.y, 0.0, np.atleast_1d(self.strength)
        for w, alpha in zip(coef.reshape(-1, len(alphas)).T, alphas, strict=True):
            ratios = y / (means := self.means(self.rows @ w))
            poisson = self.family == "poisson"
            losses = means - y + xlogy(y, ratios) if poisson else ratios - 1 - np.log(ratios)
            total += losses.mean() + alpha * (np.abs(w).sum() if self.l1_ratio else w @ w / 2)
        return float(total)

    def short_path(self) -> np.ndarray:
        """For the solvers that are built for paths."""
        top = self.alpha_max if self.l1_ratio else 1000 * self.strength
        return self.strength if self.kind == "path" else np.geomspace(top, self.strength, 10)


def ours(task: GLMTask, tol: float, threads: int) -> Any:
    import pcdm_learn as pcdm

    X = task.columns if task.l1_ratio else task.rows
    common = {"family": task.family, "l1_ratio": task.l1_ratio, "tol": tol, "random_state": 0}
    if task.kind == "path":
        common |= {"alphas": task.strength, "fit_intercept": True}
        return pcdm.glm_path(X, task.y, offset=task.offset, **common)[1]
    return pcdm.PCDMGLM(task.strength, **common).fit(X, task.y, offset=task.offset).coef_


def sklearn(task: GLMTask, tol: float, threads: int, solver: str) -> Any:
    """It has no offset, but rates weighted by their exposure give the same Poisson model."""
    from sklearn.linear_model import GammaRegressor, PoissonRegressor

    if solver == "newton-cholesky" and task.rows.shape[1] > 5000:
        raise MemoryError("its matrix is too large")
    exposure = np.exp(task.offset)
    kind = PoissonRegressor if task.family == "poisson" else GammaRegressor
    model = kind(alpha=task.strength / exposure.mean(), solver=solver, tol=tol, max_iter=MANY)
    return model.fit(task.rows, task.y / exposure, exposure if task.offset.any() else None).coef_


def glum(task: GLMTask, tol: float, threads: int, solver: str = "auto") -> Any:
    from glum import GeneralizedLinearRegressor

    if solver != "lbfgs" and task.rows.shape[1] > 5000:
        raise MemoryError("its matrix is too large")
    path, alpha = task.kind == "path", np.asarray(task.strength).tolist()
    options = {"gradient_tol": tol, "max_iter": MANY, "solver": solver, "alpha_search": path}
    model = GeneralizedLinearRegressor(
        family=task.family, link="log", alpha=alpha, l1_ratio=task.l1_ratio, **options
    )
    model.fit(task.columns, task.y, offset=task.offset)
    return model.coef_path_.T if path else model.coef_


def skglm(task: GLMTask, tol: float, threads: int) -> Any:
    """It has no offset either, but keeps whatever its first margins hold."""
    from skglm import datafits, penalties, solvers

    loss = datafits.Poisson() if task.family == "poisson" else datafits.Gamma()
    solver, found = solvers.ProxNewton(tol=tol, max_iter=1000), []
    margins = np.log(task.means(np.zeros(len(task.y))))
    w = np.zeros(task.columns.shape[1] + 1)
    for alpha in np.atleast_1d(task.strength):
        penalty = penalties.L1(alpha) if task.l1_ratio else penalties.L1_plus_L2(alpha, 0.0)
        w = solver.solve(task.columns, task.y, loss, penalty, w, margins)[0]
        found.append(w[:-1].copy())
    return np.transpose(found)


def adelie(task: GLMTask, tol: float, threads: int) -> Any:
    import adelie as ad

    X = (ad.matrix.sparse if task.sparse else ad.matrix.dense)(task.columns, n_threads=threads)
    options = {"tol": tol, "irls_tol": tol, "n_threads": threads, "progress_bar": False}
    options |= {"alpha": task.l1_ratio, "offsets": task.offset, "early_exit": False}
    state = ad.grpnet(X, ad.glm.poisson(task.y), lmda_path=task.short_path(), **options)
    return state.betas.T if task.kind == "path" else state.betas[-1]
