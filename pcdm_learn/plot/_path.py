"""Plots along a regularisation path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._fitted import last_step
from ._display import Display

LABELLED = 10


class PathDisplay(Display):
    """The coefficients along a path. Those that stay zero are not drawn.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        As :func:`~pcdm_learn.lasso_path` returns them.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
        The same. With several targets, each feature's norm is drawn.
    feature_names : sequence of str, default=None
        For a legend of the ten largest.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        The curves, largest first.
    """

    def __init__(self, alphas: Any, coefs: Any, feature_names: Any = None) -> None:
        self.alphas, self.coefs, self.feature_names = alphas, np.asarray(coefs), feature_names

    @classmethod
    def from_path(
        cls, alphas: Any, coefs: Any, *, feature_names: Any = None, ax: Any = None
    ) -> Self:
        """Plot a path.

        Parameters
        ----------
        alphas, coefs : ndarray
            As :func:`~pcdm_learn.lasso_path` returns them.
        feature_names : sequence of str, default=None
            For a legend of the ten largest.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : PathDisplay
            The drawn display.
        """
        return cls(alphas, coefs, feature_names).plot(ax)

    def _draw(self, ax: Any) -> None:
        coefs = self.coefs if self.coefs.ndim == 2 else np.linalg.norm(self.coefs, axis=0)
        sizes = np.abs(coefs).max(axis=1)
        order = np.argsort(-sizes)[: np.count_nonzero(sizes)]
        self.lines_ = ax.plot(self.alphas, coefs[order].T) if len(order) else []
        for line in self.lines_[LABELLED:]:
            line.set(color="0.7", linewidth=0.6, zorder=1)
        if self.feature_names is not None and len(order):
            names = np.asarray(self.feature_names)[order[:LABELLED]]
            ax.legend(self.lines_[:LABELLED], names, fontsize="small", ncols=2)
        ax.set(xscale="log", xlabel="alpha", ylabel="coefficient")
        ax.xaxis.set_inverted(True)


class CrossValidationDisplay(Display):
    """The mean score over the folds against the penalty, with one standard error around it.

    Parameters
    ----------
    curves : dict
        For each label, the grid and the scores, of shape (n_values, n_folds).
    chosen : float
        The value that was chosen.
    x_label, y_label : str
        The names of the axes.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        The mean curves.
    """

    def __init__(
        self, curves: Mapping[str, tuple[Any, Any]], chosen: float, x_label: str, y_label: str
    ) -> None:
        self.curves, self.chosen, self.x_label, self.y_label = curves, chosen, x_label, y_label

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted cross-validated estimator.

        Parameters
        ----------
        estimator : PCDMLassoCV, PCDMElasticNetCV, PCDMGLMCV or PCDMLogisticRegressionCV
            It may be the last step of a pipeline.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : CrossValidationDisplay
            The drawn display.
        """
        model = last_step(estimator)
        if hasattr(model, "mse_path_"):
            ratios, grids, scores = np.ravel(model.l1_ratio), model.alphas_, model.mse_path_
            rest = model.alpha_, "alpha", "mean squared error"
        elif hasattr(model, "deviance_path_"):
            ratios, grids, scores = np.ravel(model.l1_ratio), model.alphas_, model.deviance_path_
            rest = model.alpha_, "alpha", "mean deviance"
        elif hasattr(model, "scores_"):
            ratios, grids, scores = model.l1_ratios_, model.Cs_, model.scores_.transpose(1, 2, 0)
            rest = model.C_, "C", "score"
        else:
            raise TypeError(f"{type(model).__name__} is not a cross-validated estimator.")
        scores = scores.reshape(len(ratios), *scores.shape[-2:])
        pairs = zip(np.broadcast_to(grids, scores.shape[:2]), scores, strict=True)
        return cls(dict(zip([f"l1_ratio={r:g}" for r in ratios], pairs, strict=True)), *rest).plot(
            ax
        )

    def _draw(self, ax: Any) -> None:
        self.lines_ = []
        for label, (grid, scores) in self.curves.items():
            grid, scores = np.sort(grid), scores[np.argsort(grid)]
            mean, folds = scores.mean(axis=1), scores.shape[1]
            error = scores.std(axis=1) / np.sqrt(max(1, folds - 1))
            self.lines_ += ax.plot(grid, mean, label=label)
            ax.fill_between(grid, mean - error, mean + error, alpha=0.2)
        ax.axvline(self.chosen, color="black", linestyle="--", label=f"chosen: {self.chosen:.3g}")
        ax.set(xscale="log", xlabel=self.x_label, ylabel=self.y_label)
        ax.legend(fontsize="small")
