"""The paper's convergence rates and iteration counts, to check against a run.

All are for Algorithm 1 (``accelerate=False``) with a valid ESO and independent draws. They
count iterations, not epochs, and logarithms are natural.

Examples
--------
>>> import numpy as np
>>> from pcdm_learn import losses, penalties, solve, theory
>>> A, loss, penalty = np.tri(6), losses.Squared(np.arange(6)), penalties.L1(0.1)
>>> run = solve(A, loss, penalty, tau=2, accelerate=False, max_iter=10_000, random_state=0)
>>> c = theory.constants(A, loss, penalty, x_star=run.x, v=run.v, sampling=2)
>>> bound = theory.convex_rate(c, run.history["iteration"])
>>> bool(np.all(run.history["objective"] - c.optimum <= bound))
True
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._data.checks import check_weights
from ._data.gram import whole_gram
from ._docstrings import documented
from ._models.iterate import Iterate
from ._models.penalties.base import L1, L2
from ._paper.block_matrix import BlockMatrix
from ._paper.eso import PROVEN
from ._paper.options import check_sampling
from ._planner.build import problem_for
from ._planner.routes import Route
from ._solve import general_model
from ._typing import Floats, MatrixLike
from ._validation import check_choice, check_number
from .losses import Loss, Squared
from .penalties import Penalty
from .sampling import Nice, Sampling

__all__ = [
    "Constants",
    "constants",
    "convex_iterations",
    "convex_rate",
    "multiple_run_iterations",
    "rt_convex_iterations",
    "rt_convex_rate",
    "rt_strongly_convex_iterations",
    "rt_strongly_convex_rate",
    "speedup",
    "strongly_convex_iterations",
    "strongly_convex_rate",
    "unbounded_iterations",
]

_LARGEST_SPECTRUM = 5000


@dataclass(frozen=True)
class Constants:
    """What the bounds depend on. Norms and convexities are in the v-norm.

    Parameters
    ----------
    alpha : float
        E|S| / n, the share of the blocks in one iteration.
    distance : float
        ‖x₀ - x*‖.
    xi0 : float
        ξ₀ = F(x₀) - F*.
    mu_f, mu_psi : float, default=0.0
        The strong convexities of f and Ψ.
    radius : float, default=inf
        R, the largest distance from the level set of x₀ to a solution, or a bound on it.
    optimum : float, default=0.0
        F*, for turning objectives into errors.
    """

    alpha: float
    distance: float
    xi0: float
    mu_f: float = 0.0
    mu_psi: float = 0.0
    radius: float = math.inf
    optimum: float = 0.0

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, 1, above=True)
        check_number("mu_f", self.mu_f, 0, 1)
        for name in ("distance", "xi0", "mu_psi"):
            check_number(name, getattr(self, name))
        if self.radius != math.inf:
            check_number("radius", self.radius)


@documented
def constants(
    A: MatrixLike,
    loss: Loss,
    penalty: Penalty | None = None,
    *,
    x_star: Any,
    v: Any,
    sampling: Sampling | int,
    x0: Any = None,
    blocks: Any = None,
    block_norm: str = "identity",
) -> Constants:
    """Take the constants of the bounds from a problem and its solution.

    `mu_f` is exact for the squared loss on up to 5000 columns, and 0 otherwise. `radius` is
    the least bound that strong convexity, a box, or an L1 or group penalty on every block
    gives, and else infinite.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        As in :func:`~pcdm_learn.solve`.
    loss : Loss
        The same.
    penalty : Penalty or None, default=None
        The same.
    x_star : array-like of shape (n_columns,)
        A solution.
    v : array-like of shape (n_blocks,)
        The ESO of the run.
    sampling : Sampling or int
        The sampling of the run; an int τ means the τ-nice one.
    x0 : array-like of shape (n_columns,), default=None
        The start of the run.
    %(blocks)s

    Returns
    -------
    constants : Constants
        For the other functions of this module.
    """
    matrix = BlockMatrix(A, blocks, block_norm)
    models = (general_model(matrix, loss, penalty, x) for x in (x0, x_star))
    start, end = (problem_for(Route("pcdm"), model).iterate for model in models)
    n_blocks, everything = matrix.blocks.count, matrix.blocks.all
    weights = np.repeat(check_weights(v, n_blocks, "v"), matrix.blocks.sizes)
    used, optimum = weights > 0, end.value(everything)
    xi0 = max(start.value(everything) - optimum, 0.0)
    mu_f = 0.0
    if isinstance(loss, Squared) and 0 < used.sum() <= _LARGEST_SPECTRUM:
        scale = 1 / np.sqrt(weights[used])
        hessian = whole_gram(matrix.whitened())[used][:, used] * scale * scale[:, None]
        smallest = np.linalg.eigvalsh(hessian)[0]
        mu_f = min(float(smallest), 1.0) if smallest > 1e-12 else 0.0
    stiffest = max((weights * np.repeat(matrix.v_scale, matrix.blocks.sizes)).max(), 1e-300)
    mu_psi = float(end.penalty.table[:, L2].min() / stiffest)
    radius = math.sqrt(2 * xi0 / (mu_f + mu_psi)) if mu_f + mu_psi else math.inf
    if end.penalty.bounded and used.all():
        lower, upper = end.penalty.table.T[-2:]
        radius = min(radius, math.sqrt(np.sum(weights * (upper - lower) ** 2)))
    if end.penalty.sparse:
        radius = min(radius, _penalty_radius(matrix, end, weights, optimum + xi0))
    offset = matrix.norm_power(0.5) @ (start.x - end.x)[:, 0]
    share = check_sampling(sampling).expected_size(n_blocks) / n_blocks
    return Constants(share, math.sqrt(weights @ offset**2), xi0, mu_f, mu_psi, radius, optimum)


def _penalty_radius(matrix: BlockMatrix, end: Iterate, weights: Floats, level: float) -> float:
    """No loss is negative, so the penalty is at most `level` on the level set. Of that ball, the
    point furthest from x* spends it all on one block."""
    blocks, penalty = matrix.blocks, end.penalty
    firsts = blocks.all if blocks.starts is None else blocks.starts[:-1]
    strengths = np.minimum.reduceat(np.broadcast_to(penalty.table[:, L1], len(weights)), firsts)
    if penalty.strengths is not None:
        strengths = strengths + penalty.strengths
    stiffness = weights[firsts] * matrix.v_scale
    if (strengths == 0)[stiffness > 0].any():
        return math.inf
    reaches = level * np.sqrt(stiffness) / np.where(strengths, strengths, 1.0)
    squares = blocks.total(weights * (matrix.norm_power(0.5) @ end.x[:, 0]) ** 2, blocks.all)
    return math.sqrt(squares.sum() + np.max(reaches * (reaches + 2 * np.sqrt(squares))))


def _start(c: Constants, mu_psi: float = 0.0) -> float:
    return (1 + mu_psi) / 2 * c.distance**2 + c.xi0


def _mu(c: Constants) -> float:
    if not c.mu_f + c.mu_psi > 0:
        raise ValueError("This bound needs strong convexity: mu_f + mu_psi > 0.")
    return c.mu_f + c.mu_psi


def _gamma(c: Constants) -> float:
    return 2 * _mu(c) / (1 + c.mu_f + 2 * c.mu_psi)


def _level(c: Constants) -> float:
    if c.radius == math.inf:
        raise ValueError("This bound needs a bounded level set: give the constants a radius.")
    return max(c.radius**2, c.xi0)


def _check_goal(epsilon: float, rho: float, below: float = math.inf) -> None:
    if not (0 < epsilon < below and 0 < rho < 1):
        raise ValueError(f"This bound needs 0 < epsilon < {below:g} and 0 < rho < 1.")


def _whole(count: float) -> int:
    return max(0, math.ceil(count))


@documented
def convex_rate(c: Constants, k: Any) -> Floats:
    """Bound E[F(xₖ) - F*] by ``(‖x₀ - x*‖² / 2 + ξ₀) / (1 + αk)``.

    %(rate)s
    """
    return _start(c) / (1 + c.alpha * np.asarray(k, dtype=float))


@documented
def strongly_convex_rate(c: Constants, k: Any) -> Floats:
    """Bound E[F(xₖ) - F*] by ``(1 - αγ)ᵏ ((1 + μ_Ψ) ‖x₀ - x*‖² / 2 + ξ₀)``.

    Here ``γ = 2 (μ_f + μ_Ψ) / (1 + μ_f + 2μ_Ψ)``.

    %(rate)s
    """
    return (1 - c.alpha * _gamma(c)) ** np.asarray(k, dtype=float) * _start(c, c.mu_psi)


@documented
def rt_convex_rate(c: Constants, k: Any) -> Floats:
    """Richtárik and Takáč's earlier ``2cξ₀ / (2c + αkξ₀)``, with ``c = max(R², ξ₀)``.

    %(rate)s
    """
    return 2 * _level(c) * c.xi0 / (2 * _level(c) + c.alpha * np.asarray(k, dtype=float) * c.xi0)


@documented
def rt_strongly_convex_rate(c: Constants, k: Any) -> Floats:
    """Richtárik and Takáč's earlier ``(1 - α (μ_f + μ_Ψ) / (1 + μ_Ψ))ᵏ ξ₀``.

    %(rate)s
    """
    return (1 - c.alpha * _mu(c) / (1 + c.mu_psi)) ** np.asarray(k, dtype=float) * c.xi0


@documented
def unbounded_iterations(c: Constants, epsilon: float, rho: float) -> int:
    """Iterations for any convex F, even with an unbounded level set. They grow as 1 / (ερ).

    %(count)s
    """
    _check_goal(epsilon, rho)
    return _whole((_start(c) / (rho * epsilon) - 1) / c.alpha)


def multiple_run_iterations(c: Constants, epsilon: float, rho: float) -> tuple[int, int]:
    """The multiple-run strategy for any convex F, whose total grows only as log(1 / ρ).

    Parameters
    ----------
    c : Constants
        The problem's constants.
    epsilon, rho : float
        The best run is to have F - F* < ε with probability at least 1 - ρ.

    Returns
    -------
    runs : int
        r = ⌈log(1 / ρ)⌉, for `n_init`.
    iterations : int
        The length of each run.
    """
    _check_goal(epsilon, rho)
    return math.ceil(-math.log(rho)), unbounded_iterations(c, epsilon, 1 / math.e)


@documented
def convex_iterations(c: Constants, epsilon: float, rho: float) -> int:
    """Iterations for a bounded level set, with a monotonic ESO or ``monotone="levelset"``.

    The paper's proof has two phases, and its formula holds while the second is not negative:
    for ρ up to ``(‖x₀ - x*‖² / 2 + ξ₀) / (2c)``. Past that this returns the first phase alone.

    %(count)s
    """
    _check_goal(epsilon, rho, c.xi0)
    ratio = _start(c) / (2 * _level(c) * rho)
    if ratio < 1:
        return unbounded_iterations(c, epsilon, rho)
    return _whole(2 * _level(c) / (c.alpha * epsilon) * (1 + math.log(ratio)) + 2 - 1 / c.alpha)


@documented
def strongly_convex_iterations(c: Constants, epsilon: float, rho: float) -> int:
    """Iterations for a strongly convex F. They grow as log(1 / (ερ)).

    %(count)s
    """
    _check_goal(epsilon, rho, c.xi0)
    return _whole(math.log(_start(c, c.mu_psi) / (epsilon * rho)) / (c.alpha * _gamma(c)))


@documented
def rt_convex_iterations(c: Constants, epsilon: float, rho: float) -> int:
    """Richtárik and Takáč's earlier count for a bounded level set and ``monotone="strict"``.

    %(count)s
    """
    _check_goal(epsilon, rho, c.xi0)
    return _whole(2 * _level(c) / c.alpha * ((1 - math.log(rho)) / epsilon - 1 / c.xi0) + 2)


@documented
def rt_strongly_convex_iterations(c: Constants, epsilon: float, rho: float) -> int:
    """Richtárik and Takáč's earlier count for a strongly convex F.

    %(count)s
    """
    _check_goal(epsilon, rho, c.xi0)
    return _whole((1 + c.mu_psi) / (c.alpha * _mu(c)) * math.log(c.xi0 / (epsilon * rho)))


def speedup(A: MatrixLike, taus: Any, eso: str = "rt-p", *, blocks: Any = None) -> Floats:
    """Predict how many times fewer iterations τ-nice PCDM needs than the serial method.

    The bounds go as v / τ, so this is τ over the mean of v / L: for ``"rt-p"``,
    ``τ / (1 + (ω - 1)(τ - 1) / (n - 1))``.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (n_rows, n_columns)
        The matrix.
    taus : int or array-like of int
        The set sizes.
    eso : {"rt-p", "rt-d", "fr", "nc"}, default="rt-p"
        The ESO.
    blocks : int, labels, lists of indices or None, default=None
        As in :func:`~pcdm_learn.solve`.

    Returns
    -------
    factors : ndarray
        In the shape of `taus`.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdm_learn.theory import speedup
    >>> speedup(np.eye(8), [2, 8]).tolist(), speedup(np.ones((1, 8)), [2, 8]).tolist()
    ([2.0, 8.0], [1.0, 1.0])
    """
    kind, matrix = check_choice("eso", eso, PROVEN), BlockMatrix(A, blocks, "identity")
    sizes, everything = matrix.plain, matrix.blocks.all
    count, L = len(everything), sizes.lipschitz(everything)
    # From τ = 2 on, every ESO is affine in τ, so its two ends give them all.
    knots = sorted({1, min(2, count), count})
    growths = [
        np.mean(sizes.vector(kind, Nice(tau), everything)[L > 0] / L[L > 0]) if L.any() else 1.0
        for tau in knots
    ]
    clipped = np.reshape([Nice(tau).expected_size(count) for tau in np.ravel(taus)], np.shape(taus))
    return clipped / np.interp(clipped, knots, np.array(growths))
