"""Minimise a quadratic over a box, fixing each coordinate at the bound that it meets."""

import numpy as np

from libc.math cimport hypot
from libc.stdint cimport int64_t
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport drot, dtrsv


cdef void delete(double* L, int stride, int size, int gone) noexcept nogil:
    """Drop a variable from a column-major lower Cholesky factor, by Givens rotations."""
    cdef double* spill = L + <int64_t>gone * stride
    cdef double* column
    cdef double length, cosine, sine
    cdef int j, below, one = 1
    for j in range(gone + 1, size):
        column = L + <int64_t>j * stride
        length = hypot(column[j], spill[j])
        cosine, sine, below = column[j] / length, spill[j] / length, size - j
        drot(&below, column + j, &one, spill + j, &one, &cosine, &sine)
    for j in range(gone):
        column = L + <int64_t>j * stride
        memmove(column + gone, column + gone + 1, (size - gone - 1) * sizeof(double))
    for j in range(gone + 1, size):
        column = L + <int64_t>j * stride
        memmove(column - stride + j - 1, column + j, (size - j) * sizeof(double))


def descend(double[::1, :] factor, double[::1] gradient, const double[::1] lower,
            const double[::1] upper, int most_drops):
    """Return a step within the bounds, and the number of coordinates that met one.

    Follows Newton's direction to the first bound, fixes that coordinate there and goes on.
    `factor`, the Hessian's lower Cholesky factor, and `gradient` are overwritten.
    """
    cdef int stride = factor.shape[0], size = stride, one = 1, k, blocking, drops = 0
    cdef double length, room
    result = np.zeros(size)
    cdef double[::1] step = result, direction = np.empty(size)
    cdef int[::1] free = np.arange(size, dtype=np.intc)
    with nogil:
        while size and drops <= most_drops:
            for k in range(size):
                direction[k] = -gradient[k]
            dtrsv("L", "N", "N", &size, &factor[0, 0], &stride, &direction[0], &one)
            dtrsv("L", "T", "N", &size, &factor[0, 0], &stride, &direction[0], &one)
            length, blocking = 1.0, -1
            for k in range(size):
                if direction[k] != 0.0:
                    room = upper[free[k]] if direction[k] > 0.0 else lower[free[k]]
                    room -= step[free[k]]
                    if room / direction[k] < length:
                        length, blocking = max(room / direction[k], 0.0), k
            for k in range(size):
                step[free[k]] += length * direction[k]
                gradient[k] *= 1.0 - length
            if blocking < 0:
                break
            k = free[blocking]
            step[k] = upper[k] if direction[blocking] > 0.0 else lower[k]
            delete(&factor[0, 0], stride, size, blocking)
            size -= 1
            drops += 1
            for k in range(blocking, size):
                free[k], gradient[k] = free[k + 1], gradient[k + 1]
    return result, drops
