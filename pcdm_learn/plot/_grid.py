"""A heat map of a search over two parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ._display import Display, short_name


class GridDisplay(Display):
    """The mean test score of each pair of values, by default of τ and the ESO.

    Parameters
    ----------
    scores : ndarray of shape (n_rows, n_columns)
        The scores.
    rows, columns : tuple of a name and its values
        The two parameters.
    metric : str
        The name of the score.

    Attributes
    ----------
    image_ : matplotlib image
        The map.
    """

    def __init__(
        self,
        scores: Any,
        rows: tuple[str, Sequence[str]],
        columns: tuple[str, Sequence[str]],
        metric: str,
    ) -> None:
        self.scores, self.rows, self.columns, self.metric = (
            np.asarray(scores),
            rows,
            columns,
            metric,
        )

    @classmethod
    def from_search(
        cls,
        search: Any,
        metric: str | None = None,
        *,
        x: str = "tau",
        y: str = "eso",
        ax: Any = None,
    ) -> Self:
        """Plot a finished search. A cell shows the best over any other searched parameters.

        Parameters
        ----------
        search : GridSearchCV or RandomizedSearchCV
            The fitted search.
        metric : str, default=None
            Which score of a multi-metric search; by default the one it refits by.
        x, y : str, default="tau" and "eso"
            The parameters, with or without their pipeline prefix.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : GridDisplay
            The drawn display.
        """
        results, prefix = search.cv_results_, "mean_test_"
        metrics = [key.removeprefix(prefix) for key in results if key.startswith(prefix)]
        metric = metric or (metrics[0] if len(metrics) == 1 else search.refit)
        if metric not in metrics:
            raise ValueError(f"metric must be one of the search's: {metrics}.")
        row_of, column_of = _values(results["params"], y), _values(results["params"], x)
        rows, columns = list(dict.fromkeys(row_of)), list(dict.fromkeys(column_of))
        scores = np.full((len(rows), len(columns)), np.nan)
        cells = [rows.index(row) for row in row_of], [columns.index(column) for column in column_of]
        np.fmax.at(scores, cells, results[prefix + metric])
        name = getattr(search.scoring, "__name__", metric)
        return cls(scores, (short_name(y), rows), (short_name(x), columns), name).plot(ax)

    def _draw(self, ax: Any) -> None:
        self.image_ = ax.imshow(self.scores, aspect="auto")
        for (row, column), score in np.ndenumerate(self.scores):
            if np.isfinite(score):
                colour = "black" if self.image_.norm(score) > 0.6 else "white"
                ax.text(column, row, f"{score:.4g}", ha="center", va="center", color=colour)
        for axis, (name, values) in ((ax.xaxis, self.columns), (ax.yaxis, self.rows)):
            axis.set_ticks(range(len(values)), values)
            axis.set_label_text(name)
        ax.figure.colorbar(self.image_, ax=ax, label=f"{self.metric} (greater is better)")


def _values(candidates: list[dict[str, Any]], parameter: str) -> list[str]:
    searched = {name for candidate in candidates for name in candidate}
    names = [name for name in searched if parameter in (name, short_name(name))]
    if len(names) != 1:
        raise ValueError(
            f"{parameter!r} must name one of the searched parameters {sorted(searched)}."
        )
    return [str(candidate.get(names[0], "unset")) for candidate in candidates]
