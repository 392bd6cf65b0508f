"""Warnings of this package."""

from sklearn.exceptions import ConvergenceWarning

__all__ = ["DivergenceWarning"]


class DivergenceWarning(ConvergenceWarning):
    """The steps were too long and the run blew up. The fit keeps its best finite iterate."""
