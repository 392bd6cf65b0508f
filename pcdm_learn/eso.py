"""Expected separable overapproximations: the vectors v that set PCDM's step sizes.

With L the blocks' own curvatures, ωⱼ the number of blocks that row j touches, ω the largest
of those, and θ = (E|S|² / E|S| - 1) / max(1, n - 1):

========== ==================================================================
``"rt-p"`` (1 + (ω - 1)θ) L
``"rt-d"`` (1 + (σ - 1)θ) L, with σ the top eigenvalue of AᵀA scaled to L = 1
``"fr"``   Σⱼ (1 + (ωⱼ - 1)θ) ‖row j on the block‖²
``"nc"``   Σ ‖row j‖² over the rows that touch the block; monotonic
``"bkbg"`` L; not an ESO
========== ==================================================================

For a nonoverlapping sampling, the number of a row's blocks in the same part takes the place
of 1 + (ωⱼ - 1)θ.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._data.checks import check_floats, check_weights
from ._data.gram import whole_gram
from ._docstrings import documented
from ._paper.block_matrix import BlockMatrix
from ._paper.eso import FORMULAS, StepSizes, check_pair
from ._paper.options import check_sampling
from ._typing import Floats, MatrixLike
from ._validation import check_choice, check_integer, check_number
from .sampling import Nonoverlapping, Sampling

__all__ = ["eso_from_smoothness", "eso_vector", "is_eso", "omega", "sigma"]

_LARGEST_EXACT = 5000


@documented
def eso_vector(
    A: MatrixLike,
    kind: str,
    sampling: Sampling | int,
    *,
    blocks: Any = None,
    block_norm: str = "identity",
) -> Floats:
    """Return the v of an ESO for ``½‖Ax - b‖²``.

    For another loss of Ax, multiply v by the loss's `curvature`.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        The matrix. Stored zeros do not count as entries.
    kind : {"rt-p", "rt-d", "fr", "nc", "bkbg"}
        The formula. Past 200 columns, the σ of ``"rt-d"`` is an estimate raised by 0.5%%.
    sampling : Sampling or int
        An int τ means the τ-nice sampling.
    %(blocks)s

    Returns
    -------
    v : ndarray of shape (n_blocks,)
        Zero for an empty block.

    Examples
    --------
    >>> from pcdm_learn.eso import eso_vector
    >>> eso_vector([[1, 1, 0], [0, 0, 2]], "fr", 2).tolist()
    [1.5, 1.5, 4.0]
    """
    kind, chosen = check_choice("kind", kind, FORMULAS), check_sampling(sampling)
    matrix = BlockMatrix(A, blocks, block_norm)
    return matrix.step_sizes(1.0).vector(kind, chosen, matrix.blocks.all) / matrix.v_scale


@documented
def is_eso(
    A: MatrixLike,
    v: Any,
    sampling: Sampling | int,
    *,
    blocks: Any = None,
    block_norm: str = "identity",
) -> bool:
    """Test exactly, up to rounding, whether v is an ESO for ``½‖Ax - b‖²``.

    It is one if ``diag(Pᵢᵢ vᵢ Bᵢ) - P ∘ AᵀA`` is positive semidefinite, where Pᵢₖ is the
    probability that blocks i and k are both drawn. This takes dense matrices of the number
    of columns squared, so it is for at most 5000 columns.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        The matrix.
    v : array-like of shape (n_blocks,)
        The candidate.
    sampling : Sampling or int
        An int τ means the τ-nice sampling.
    %(blocks)s

    Returns
    -------
    valid : bool
        Whether the ESO inequality holds for all x and h.

    Examples
    --------
    >>> from pcdm_learn.eso import is_eso
    >>> is_eso([[1, 1]], [2, 2], 2), is_eso([[1, 1]], [1, 1], 2)
    (True, False)
    """
    matrix = BlockMatrix(A, blocks, block_norm)
    if matrix.design.n_columns > _LARGEST_EXACT:
        raise ValueError(f"The exact test is for at most {_LARGEST_EXACT} columns.")
    owners = np.repeat(matrix.blocks.all, matrix.blocks.sizes)
    v = check_weights(v, matrix.blocks.count, "v")[owners]
    pairs = check_sampling(sampling).pair_probabilities(matrix.blocks.count)
    expected = (pairs / pairs[0, 0])[owners][:, owners] * whole_gram(matrix.whitened())
    if expected.diagonal()[v == 0].any():
        return False
    scale = 1 / np.sqrt(np.where(v > 0, v, 1.0))
    return bool(np.linalg.eigvalsh(expected * scale * scale[:, None])[-1] <= 1 + 1e-9)


def _sizes(A: MatrixLike, blocks: Any) -> StepSizes:
    return BlockMatrix(A, blocks, "identity").plain


def omega(A: MatrixLike, *, blocks: Any = None) -> int:
    """Return ω, the most blocks that one row of A touches.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        The matrix.
    blocks : int, labels, lists of indices or None, default=None
        As in :func:`eso_vector`.

    Returns
    -------
    omega : int
        The degree of partial separability.
    """
    sizes = _sizes(A, blocks)
    return int(sizes.omega(sizes.blocks.all))


def sigma(A: MatrixLike, *, blocks: Any = None) -> float:
    """Return σ, the largest eigenvalue of AᵀA once every block is scaled to L = 1.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        The matrix.
    blocks : int, labels, lists of indices or None, default=None
        As in :func:`eso_vector`.

    Returns
    -------
    sigma : float
        Exact up to 200 columns; past that, a Lanczos estimate raised by 0.5%.
    """
    sizes = _sizes(A, blocks)
    return float(sizes.sigma(sizes.blocks.all))


def eso_from_smoothness(
    kind: str,
    sampling: Sampling | int,
    *,
    L: Any = None,
    omega: int | None = None,
    sigma: float | None = None,
    L_tilde: Any = None,
    supports: Any = None,
    L_hat: Any = None,
) -> Floats:
    """Return the v of an ESO for any ``f = Σ f_J``, from its smoothness constants.

    Parameters
    ----------
    kind : {"rt-p", "rt-d", "fr", "nc", "bkbg"}
        ``"rt-p"`` takes `L` and `omega`; ``"rt-d"``, `L` and `sigma`; ``"fr"``, `L_hat`;
        ``"nc"``, `L_tilde` and `supports`; ``"bkbg"``, `L`.
    sampling : Sampling or int
        An int τ means the τ-nice sampling.
    L : array-like of shape (n_blocks,), default=None
        The Lipschitz constants of f's gradient along each block.
    omega : int, default=None
        The most blocks that one f_J depends on.
    sigma : float, default=None
        The Lipschitz constant of f's whole gradient, in the norm that `L` weights.
    L_tilde : array-like of shape (n_functions,), default=None
        The Lipschitz constant of each f_J's gradient.
    supports : {array-like, sparse matrix} of shape (n_functions, n_blocks), default=None
        Non-zero where f_J depends on the block.
    L_hat : {array-like, sparse matrix} of shape (n_functions, n_blocks), default=None
        The Lipschitz constant of each f_J's gradient along each block.

    Returns
    -------
    v : ndarray of shape (n_blocks,)
        To be passed as `eso`.

    Examples
    --------
    Ten logistic terms in one variable, so far apart that their sum bends no more than one:

    >>> import numpy as np
    >>> from pcdm_learn.eso import eso_from_smoothness
    >>> eso_from_smoothness("rt-p", 1, L=[0.25], omega=1).tolist()
    [0.25]
    >>> eso_from_smoothness("fr", 1, L_hat=np.full((10, 1), 0.25)).tolist()
    [2.5]
    """
    kind, chosen = check_choice("kind", kind, FORMULAS), check_sampling(sampling)
    needs: dict[str, dict[str, Any]] = {
        "rt-p": {"L": L, "omega": omega},
        "rt-d": {"L": L, "sigma": sigma},
        "fr": {"L_hat": L_hat},
        "nc": {"L_tilde": L_tilde, "supports": supports},
        "bkbg": {"L": L},
    }
    if any(value is None for value in needs[kind].values()):
        raise ValueError(f"The {kind!r} ESO needs {' and '.join(needs[kind])}.")
    if kind == "fr":
        constants = sp.csc_array(L_hat, dtype=float, copy=True)
        if (check_floats(constants.data, "L_hat") < 0).any():
            raise ValueError("Negative values in L_hat.")
        return eso_vector(constants.sqrt(), kind, chosen)
    if kind == "nc":
        touches = sp.csc_array(supports, copy=True) != 0
        return touches.T @ check_weights(L_tilde, touches.shape[0], "L_tilde")
    L = check_weights(L, np.size(L), "L")
    if kind == "bkbg":
        return L.copy()
    check_pair(kind, chosen)
    degree = check_integer("omega", omega) if kind == "rt-p" else check_number("sigma", sigma, 1)
    if isinstance(chosen, Nonoverlapping):
        return min(degree, chosen.largest_size(len(L))) * L
    return (1 + (degree - 1) * chosen._theta(len(L))) * L
