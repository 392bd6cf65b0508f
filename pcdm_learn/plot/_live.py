"""A callback that redraws the gap during a fit."""

from __future__ import annotations

import math
import sys
import time
from typing import Any

from ..callbacks import FitState
from ._display import pyplot

LEGEND_LINES = 10  # past these, the colours repeat


class LiveGap:
    """A callback that redraws the duality gap while a fit runs, in a notebook or a window.

    Use it in a ``with`` block, which draws the last points at the end::

        with LiveGap() as live:
            model.fit(X, y, callback=live)

    Every run adds a line, so one figure can compare several fits. A legend numbers two to ten.

    Parameters
    ----------
    interval : float, default=0.25
        The least number of seconds between two drawings. Drawing takes far longer than a gap
        check, and does not count in the fit's recorded times.
    ax : matplotlib Axes, default=None
        Where to draw; by default a new figure.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        The plot.
    lines_ : list of matplotlib lines
        One for each run.
    """

    def __init__(self, interval: float = 0.25, ax: Any = None) -> None:
        self.interval, plt = interval, pyplot()
        self.ax_ = plt.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        self.ax_.set(xlabel="epochs", ylabel="duality gap")
        self.lines_: list[Any] = []
        self._problem: int | None = None
        self._drawn_at, self._output = -math.inf, None
        # A script started from a notebook inherits the back end, but has no shell to draw in.
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._inline = "inline" in plt.get_backend() and shell is not None
        if shell is not None and self._inline:
            # The notebook would show it once more when the cell ends. Draw the rest instead.
            plt.close(self.figure_)
            self._events = shell.events
            self._events.register("post_execute", self._cell_ended)

    def __call__(self, state: FitState) -> None:
        if state.epoch == 0 or state.problem != self._problem:
            self._problem = state.problem
            self.lines_ += self.ax_.plot([], [], marker=".", label=f"run {len(self.lines_) + 1}")
            if 1 < len(self.lines_) <= LEGEND_LINES + 1:  # once hidden, it stays so
                self.ax_.legend(loc="upper right").set_visible(len(self.lines_) <= LEGEND_LINES)
        epochs, gaps = self.lines_[-1].get_data()
        self.lines_[-1].set_data([*epochs, state.epoch], [*gaps, state.dual_gap])
        if 0 < state.dual_gap < math.inf and self.ax_.get_yscale() != "log":
            self.ax_.relim()
            self.ax_.set_yscale("log", nonpositive="mask")
        if time.perf_counter() - self._drawn_at >= self.interval:
            self.draw()

    def draw(self) -> None:
        """Show all the points so far."""
        self.ax_.relim()
        self.ax_.autoscale_view()
        if not self._inline:
            if self._drawn_at == -math.inf and self.figure_.canvas.required_interactive_framework:
                self.figure_.show()
            self.figure_.canvas.draw_idle()
            self.figure_.canvas.flush_events()
        elif self._output is None:
            self._output = sys.modules["IPython.display"].display(self.figure_, display_id=True)
        else:
            self._output.update(self.figure_)
        self._drawn_at = time.perf_counter()

    def _cell_ended(self) -> None:
        self._events.unregister("post_execute", self._cell_ended)
        if self.lines_:
            self.draw()

    def __enter__(self) -> LiveGap:
        return self

    def __exit__(self, *exception: object) -> None:
        self.draw()
