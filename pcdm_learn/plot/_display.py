"""What all displays share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("pcdm_learn.plot needs matplotlib: install the 'plot' extra.") from error
    return plt


class Display(ABC):
    @abstractmethod
    def _draw(self, ax: Any) -> None: ...

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        self : object
            The display, with `ax_` and `figure_`.
        """
        self.ax_ = pyplot().subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        self._draw(self.ax_)
        return self


def short_name(parameter: str) -> str:
    """A searched parameter without its pipeline prefix."""
    return parameter.rsplit("__", 1)[-1]
