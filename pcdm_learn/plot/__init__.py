"""Plots, in the style of scikit-learn's displays. They need matplotlib, the ``plot`` extra.

Make a display with one of its ``from_`` methods. It keeps its data, so ``plot`` can draw it
again, and has `ax_` and `figure_` for further styling.
"""

from ._convergence import ConvergenceDisplay
from ._eso import ESODisplay
from ._grid import GridDisplay
from ._live import LiveGap
from ._path import CrossValidationDisplay, PathDisplay

__all__ = [
    "ConvergenceDisplay",
    "CrossValidationDisplay",
    "ESODisplay",
    "GridDisplay",
    "LiveGap",
    "PathDisplay",
]
