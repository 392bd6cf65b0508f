"""The distribution of the step-size parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._paper.eso import PROVEN
from .._typing import MatrixLike
from ..eso import eso_vector
from ..sampling import Sampling
from ._display import Display


class ESODisplay(Display):
    """The blocks' v in rising order, a line an ESO. A lower v is a longer step.

    Parameters
    ----------
    vectors : dict
        A v for each label.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        The curves.
    """

    def __init__(self, vectors: Mapping[str, Any]) -> None:
        self.vectors = vectors

    @classmethod
    def from_matrix(
        cls,
        A: MatrixLike,
        sampling: Sampling | int,
        kinds: Sequence[str] = PROVEN,
        *,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Compute and plot ESOs of ``½‖Ax - b‖²``.

        Parameters
        ----------
        A : {array-like, sparse matrix}
            The matrix; for the SVM, ``X.T``.
        sampling : Sampling or int
            An int τ means the τ-nice sampling.
        kinds : sequence of str, default=the proven ESOs
            The ESOs.
        ax : matplotlib Axes, default=None
            Where to draw.
        **options : dict
            `blocks` and `block_norm`, for :func:`~pcdm_learn.eso.eso_vector`.

        Returns
        -------
        display : ESODisplay
            The drawn display.
        """
        return cls({kind: eso_vector(A, kind, sampling, **options) for kind in kinds}).plot(ax)

    def _draw(self, ax: Any) -> None:
        self.lines_ = []
        for label, v in self.vectors.items():
            self.lines_ += ax.plot(np.linspace(0, 100, len(v)), np.sort(v), label=label)
        ax.set_yscale("log", nonpositive="mask")
        ax.set(xlabel="percentile of the blocks", ylabel="v")
        ax.legend(fontsize="small")
