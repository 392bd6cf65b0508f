"""A heat map of a search over one or two parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._typing import MatrixLike
from ._display import Display, pyplot, short_name
from ._search import CUT_OFF, DIVERGED, MARKS, WORK, Search
from ._speedup import draw_speedup

SHOWN_NEGATED = WORK | {"neg_duality_gap": "relative duality gap"}
FAILED = {CUT_OFF: "0.85", DIVERGED: "#f4b6b0"}  # the cells' colours


class GridDisplay(Display):
    """The mean test score of each value or pair of values, by default of τ and the ESO.

    A scorer of :mod:`pcdm_learn.metrics` is shown without its minus sign, in its own unit.
    Brighter is better. A cell in which a fit diverged or was cut off says so.

    Parameters
    ----------
    scores : ndarray of shape (n_rows, n_columns)
        The scores.
    rows, columns : tuple of a name and its values
        The two parameters. For one parameter, `rows` is ``("", [""])``.
    metric : str
        The name of the scorer.
    marks : array-like of str, of the shape of `scores`, default=None
        ``"diverged"``, ``"cut off"`` or ``""`` for each cell.

    Attributes
    ----------
    image_ : matplotlib image
        The map.
    speedup_ax_, speedup_lines_ : matplotlib Axes, and list of matplotlib lines
        After :meth:`plot_speedup`: for each row, the measured line and then any predicted one.
    """

    _search: Search | None = None

    def __init__(
        self,
        scores: Any,
        rows: tuple[str, Sequence[str]],
        columns: tuple[str, Sequence[str]],
        metric: str,
        marks: Any = None,
    ) -> None:
        self.scores, self.metric = np.asarray(scores), metric
        self.rows, self.columns = rows, columns
        self.marks = np.full(self.scores.shape, "") if marks is None else np.asarray(marks)

    @classmethod
    def from_search(
        cls,
        search: Any,
        metric: str | None = None,
        *,
        x: str = "tau",
        y: str = "eso",
        ax: Any = None,
        data: tuple[Any, Any] | None = None,
    ) -> Self:
        """Plot a finished search. A cell shows the best over any other searched parameters.

        Parameters
        ----------
        search : GridSearchCV or RandomizedSearchCV
            The fitted search.
        metric : str, default=None
            Which score of a multi-metric search; by default the one it refits by.
        x, y : str, default="tau" and "eso"
            The parameters, with or without their pipeline prefix. A default that was not
            searched is left out, and a search of one parameter needs neither.
        ax : matplotlib Axes, default=None
            Where to draw.
        data : tuple of X and y, default=None
            A search keeps only scores, and only ``neg_epochs``, ``neg_iterations`` and
            ``neg_fit_time`` tell of failed fits. If it used none of them, give its data, and
            each candidate is refitted to find its mark.

        Returns
        -------
        display : GridDisplay
            The drawn display.
        """
        found = Search(search, x, y, data)
        metric = found.metric(metric)
        scores, marks, _ = found.cells(metric)
        rows, columns = ((short_name(name), labels) for name, labels in found.axes)
        display = cls(scores, rows, columns, found.scorer_name(metric), marks)
        display._search = found
        return display.plot(ax)

    def plot_speedup(self, A: MatrixLike = None, *, ax: Any = None, blocks: Any = None) -> Self:
        """Draw how many times fewer iterations each τ took than the smallest, a line a row.

        The search must have had τ as `x`, and ``neg_iterations`` among its scorers. Failed
        cells are left out.

        Parameters
        ----------
        A : {array-like, sparse matrix}, default=None
            The matrix whose columns are the blocks: X, or ``X.T`` for the SVM. With it, each
            proven ESO gets the prediction of :func:`~pcdm_learn.theory.speedup`, dashed. That is
            for ``accelerate=False`` without an intercept; momentum usually does better.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        blocks : int, labels, lists of indices or None, default=None
            The groups of a group lasso.

        Returns
        -------
        self : object
            The display, with `speedup_ax_` and `speedup_lines_`.
        """
        if self._search is None:
            raise ValueError("The speed-up needs a display that from_search made.")
        curves = self._search.iterations()
        self.speedup_ax_ = pyplot().subplots(layout="constrained")[1] if ax is None else ax
        self.speedup_lines_ = draw_speedup(self.speedup_ax_, curves, A, blocks)
        return self

    def _draw(self, ax: Any) -> None:
        from matplotlib.colors import LogNorm
        from matplotlib.patches import Rectangle

        negated, failed = self.metric in SHOWN_NEGATED, np.isin(self.marks, MARKS[1:])
        values = np.ma.masked_invalid(np.abs(self.scores) if negated else self.scores)
        values[failed & (self.metric in WORK)] = np.ma.masked
        coloured = np.ma.masked_where(failed, values)
        wide = negated and coloured.count() and 0 < 20 * coloured.min() < coloured.max()
        style = {"cmap": "viridis_r" if negated else "viridis", "norm": LogNorm() if wide else None}
        self.image_ = ax.imshow(coloured, aspect="auto", **style)
        for (row, column), mark in np.ndenumerate(self.marks):
            value, colour = values[row, column], "black"
            lines = [] if value is np.ma.masked else [_short(value)]
            if failed[row, column]:
                ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, color=FAILED[mark]))
                lines.append(mark)
            elif lines and np.mean(self.image_.to_rgba(value)[:2]) < 0.5:
                colour = "white"
            if lines:
                ax.text(column, row, "\n".join(lines), ha="center", va="center", color=colour)
        for axis, (name, labels) in ((ax.xaxis, self.columns), (ax.yaxis, self.rows)):
            axis.set_ticks(range(len(labels) if name else 0), labels if name else [])
            axis.set_label_text(name)
        unit = SHOWN_NEGATED.get(self.metric, self.metric)
        label = f"{unit} ({'less' if negated else 'greater'} is better)"
        if coloured.count():
            ax.figure.colorbar(self.image_, ax=ax, label=label)


def _short(value: Any) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
