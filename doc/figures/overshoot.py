"""Why steps that are each exact overshoot when they are taken together."""

import matplotlib.pyplot as plt
import numpy as np

from pcdm_learn.eso import eso_vector

# Two columns of unit length, at a cosine of 0.8. The minimum of ‖Aw‖² / 2 is at 0.
A = np.array([[1.0, 0.8], [0.0, 0.6]])
START = np.array([-1.15, -0.15])


def walk(sets: list[list[int]], v: np.ndarray) -> np.ndarray:
    points = [START]
    for chosen in sets:
        point = points[-1].copy()
        point[chosen] -= (A.T @ A @ point / v)[chosen]
        points.append(point)
    return np.array(points)


def draw() -> None:
    L, safe = eso_vector(A, "bkbg", 2), eso_vector(A, "rt-d", 2)
    walks = {
        "τ = 1, full steps:\nsafe": walk([[1], [0]] * 2, L),
        "τ = 2, full steps:\nthey overshoot": walk([[0, 1]] * 4, L),
        "τ = 2, steps shortened by an ESO:\nsafe": walk([[0, 1]] * 4, safe),
    }
    grid = np.array(np.meshgrid(*[np.linspace(-1.3, 1.3, 200)] * 2))
    heights = np.linalg.norm(np.tensordot(A, grid, 1), axis=0)
    _, axes = plt.subplots(1, 3, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, (title, points) in zip(axes, walks.items(), strict=True):
        ax.contour(*grid, heights, np.arange(0.2, 2.4, 0.25), colors="0.8", linewidths=0.8)
        moves = np.diff(points, axis=0)
        ax.quiver(*points[:-1].T, *moves.T, angles="xy", scale_units="xy", scale=1, color="C0")
        ax.plot(*START, "o", color="C0", label="start")
        ax.plot(0, 0, "*", color="C3", markersize=11, label="minimum")
        ax.set(title=title, xlabel="w₁", aspect="equal", xticks=[], yticks=[])
    for alone in (0, 1):
        axes[1].plot(*walk([[alone]], L).T, ".--", color="C1", zorder=1)
    axes[0].set_ylabel("w₂")
    axes[0].legend(loc="lower right")
