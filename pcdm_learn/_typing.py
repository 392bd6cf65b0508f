"""The array types that the package passes around, and their precision."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
MatrixLike: TypeAlias = Any  # an array, a sparse matrix, a data frame or nested lists

ALL = slice(None)
EPSILON = float(np.finfo(float).eps)


def indices(count: int) -> Indices:
    """0, 1, 2, ... as the core takes them. NumPy 1 on Windows would give 32 bits."""
    return np.arange(count, dtype=np.int64)
