"""Convergence curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from .._fitted import last_step
from .._solve import Result
from .._typing import Floats
from .._validation import check_choice
from ._display import Display, short_name
from ._search import refitted

X_LABELS = {"epoch": "epochs", "iteration": "iterations", "time": "seconds"}


class ConvergenceDisplay(Display):
    """The gap or the objective of one or more fits as they ran; a line a class or target.

    Parameters
    ----------
    histories : dict
        A `history_` for each label.
    x : {"epoch", "iteration", "time"}, default="epoch"
        The horizontal axis.
    y : {"dual_gap", "objective"}, default="dual_gap"
        The vertical axis.
    optimum : float, default=None
        F*, which turns the objective into the error, on a log scale.
    bound : callable, default=None
        A function of the iteration, such as a rate of :mod:`pcdm_learn.theory`, drawn at the
        checks of the first fit.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        The curves, and last the bound.
    """

    def __init__(
        self,
        histories: Mapping[str, Mapping[str, Any]],
        *,
        x: str = "epoch",
        y: str = "dual_gap",
        optimum: float | None = None,
        bound: Callable[[Any], Floats] | None = None,
    ) -> None:
        if not histories:
            raise ValueError("There is no fit to plot.")
        self.histories, self.optimum, self.bound = histories, optimum, bound
        self.x, self.y = (
            check_choice("x", x, X_LABELS),
            check_choice("y", y, ("dual_gap", "objective")),
        )

    @classmethod
    def from_estimator(cls, fits: Any, *, ax: Any = None, **options: Any) -> Self:
        """Plot fits that have finished.

        Parameters
        ----------
        fits : estimator, pipeline or Result, or a list or dict of them
            The keys of a dict are the labels.
        ax : matplotlib Axes, default=None
            Where to draw.
        **options : dict
            `x`, `y`, `optimum` and `bound`.

        Returns
        -------
        display : ConvergenceDisplay
            The drawn display.
        """
        if isinstance(fits, Mapping):
            return cls({str(k): _describe(fit)[1] for k, fit in fits.items()}, **options).plot(ax)
        histories: dict[str, Any] = {}
        for number, fit in enumerate(fits if isinstance(fits, list | tuple) else [fits]):
            label, history = _describe(fit)
            histories[f"{label} ({number})" if label in histories else label] = history
        return cls(histories, **options).plot(ax)

    @classmethod
    def from_search(
        cls, search: Any, X: Any, target: Any, *, ax: Any = None, **options: Any
    ) -> Self:
        """Plot every candidate of a finished search. It keeps no histories, so each is refitted.

        Parameters
        ----------
        search : GridSearchCV or RandomizedSearchCV
            The fitted search.
        X, target : array-like
            The data to fit.
        ax : matplotlib Axes, default=None
            Where to draw.
        **options : dict
            `x`, `y`, `optimum` and `bound`.

        Returns
        -------
        display : ConvergenceDisplay
            The drawn display.
        """
        fits = {}
        for candidate in search.cv_results_["params"]:
            label = ", ".join(f"{short_name(name)}={value}" for name, value in candidate.items())
            fits[label] = refitted(search, candidate, X, target)
        return cls.from_estimator(fits, ax=ax, **options)

    def _draw(self, ax: Any) -> None:
        offset = self.optimum if self.y == "objective" else None
        logarithmic = self.y == "dual_gap" or offset is not None
        self.lines_, starts = [], []
        for number, (label, history) in enumerate(self.histories.items()):
            style = {"color": f"C{number % 10}", "linestyle": ("-", "-.", ":")[number // 10 % 3]}
            for problem in np.unique(history["problem"]):
                rows = history["problem"] == problem
                values = history[self.y][rows] - (offset or 0.0)
                starts.append(values[0])
                name = label if problem == 0 else None
                marker = "." if rows.sum() < 20 else None
                self.lines_ += ax.plot(
                    history[self.x][rows], values, label=name, marker=marker, **style
                )
        if self.bound is not None:
            first = next(iter(self.histories.values()))
            rows = first["problem"] == 0
            values = self.bound(first["iteration"][rows])
            starts.append(values[0])
            self.lines_ += ax.plot(first[self.x][rows], values, "k--", label="bound")
        shown = np.concatenate([line.get_ydata() for line in self.lines_])
        if logarithmic and (shown > 0).any():
            ax.set_yscale("log", nonpositive="mask")
            if shown.max() > 1e4 * max(starts) > 0:  # a run that blows up leaves by the top
                ax.set_ylim(shown[shown > 0].min() / 3, 1e3 * max(starts))
        y_label = (
            "duality gap" if self.y == "dual_gap" else "F − F*" if logarithmic else "objective"
        )
        ax.set(xlabel=X_LABELS[self.x], ylabel=y_label)
        ax.legend(fontsize="small")


def _describe(fit: Any) -> tuple[str, Mapping[str, Any]]:
    if isinstance(fit, Result):
        return f"{fit.eso}, τ={fit.tau}", fit.history
    model = last_step(fit)
    return f"{model.eso_}, τ={model.tau_}", model.history_
