"""Dense Cholesky factors on several threads, each of which calls a serial BLAS."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dgemm, dtrsm, sgemm, strsm, strsv
from scipy.linalg.cython_lapack cimport dpotrf, spotrf

from .floats cimport real


cdef enum:
    WIDTH = 96  # of a block of columns


def factorise(real[::1, :] matrix, int lanes, int threads):
    """Overwrite the lower triangle with its factor, and return whether there is one. The
    `lanes` share out the rows of each block of columns."""
    cdef int lane, width, below, first = 0, failed = 0, size = matrix.shape[0]
    cdef real* A = &matrix[0, 0]
    cdef real* corner
    with nogil:
        while first < size and not failed:
            width = size if lanes == 1 else min(WIDTH, size - first)
            corner, below = A + <int64_t>first * (size + 1), size - first - width
            if first:
                for lane in prange(lanes, num_threads=threads):
                    update(A, size, first, width, first + (size - first) * lane // lanes,
                           first + (size - first) * (lane + 1) // lanes)
            if real is float:
                spotrf("L", &width, corner, &size, &failed)
            else:
                dpotrf("L", &width, corner, &size, &failed)
            if below and not failed:
                for lane in prange(lanes, num_threads=threads):
                    divide(corner, size, width, width + below * lane // lanes,
                           width + below * (lane + 1) // lanes)
            first += width
    return not failed


def solve_each(float[:, :, ::1] factors, float[:, ::1] rights, int threads):
    """In place, each row with its own factor, which is the transpose of one from `factorise`."""
    cdef int k, one = 1, size = rights.shape[1]
    for k in prange(rights.shape[0], nogil=True, num_threads=threads):
        strsv("L", "N", "N", &size, &factors[k, 0, 0], &size, &rights[k, 0], &one)
        strsv("L", "T", "N", &size, &factors[k, 0, 0], &size, &rights[k, 0], &one)


cdef void update(real* A, int size, int first, int width, int top, int end) noexcept nogil:
    """Take the products of the columns before `first` off some rows of the block."""
    cdef real one = 1.0, minus = -1.0
    cdef real* out = A + <int64_t>first * size + top
    cdef int height = end - top
    if real is float:
        sgemm("N", "T", &height, &width, &first, &minus, A + top, &size, A + first, &size, &one,
              out, &size)
    else:
        dgemm("N", "T", &height, &width, &first, &minus, A + top, &size, A + first, &size, &one,
              out, &size)


cdef void divide(real* corner, int size, int width, int top, int end) noexcept nogil:
    """Some rows of the block, by the factor in its `corner`."""
    cdef real one = 1.0
    cdef int height = end - top
    if real is float:
        strsm("R", "L", "T", "N", &height, &width, &one, corner, &size, corner + top, &size)
    else:
        dtrsm("R", "L", "T", "N", &height, &width, &one, corner, &size, corner + top, &size)
