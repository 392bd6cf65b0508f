"""Warnings of this package."""

import sys
import warnings

from sklearn.exceptions import ConvergenceWarning

_WRAPPERS = ("pcdm_learn.", "sklearn.callback.")


class DivergenceWarning(ConvergenceWarning):
    """The steps were too long and the run blew up. The fit keeps its best finite iterate."""


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_WRAPPERS):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, level)
