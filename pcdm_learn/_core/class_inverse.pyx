"""An inverse for each class, of a matrix that all share plus the Gram matrix of a few own rows."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset
from scipy.linalg.cython_blas cimport sgemv, ssyrk, strsm
from scipy.linalg.cython_lapack cimport spotrf

from .panels cimport Panels, run_from

cdef float DAMPING = 1e-6  # of the trace of a class's rows, so that rounding leaves it positive


cdef class ClassInverse:
    """Let LLᵀ be the shared matrix, A a class's rows, and Z = AL⁻ᵀ. By Woodbury's identity the
    inverse is L⁻ᵀ(I - BᵀB)L⁻¹, where B is Z divided by the factor of I + ZZᵀ. `bases` holds the
    B of all classes, each from its entry of `starts`."""

    cdef float[::1, :] factor
    cdef float[:, ::1] bases, scratch
    cdef const int64_t[::1] starts
    cdef int width, lanes, n_classes

    def __init__(self, factor, Panels X, const int64_t[::1] rows, const double[::1] roots, starts,
                 int lanes, int threads):
        """The `rows` of X come class by class, and each is taken times its root."""
        cdef int lane, k, height
        cdef int64_t top, count = rows.shape[0]
        self.factor, self.starts = factor, starts
        self.width, self.lanes, self.n_classes = X.width, lanes, len(starts) - 1
        self.bases = np.empty((count, X.width), np.float32)
        self.scratch = np.empty((lanes, np.diff(starts).max() + 16), np.float32)
        for lane in prange(lanes, nogil=True, num_threads=threads):
            top = count * lane // lanes
            if height := count * (lane + 1) // lanes - top:
                X.copy(run_from(top, height, &rows[0], &roots[0], 0), &self.bases[top, 0],
                       self.width, True)
                self.divide("N", &self.bases[top, 0], height)
        for k in prange(self.n_classes, nogil=True, num_threads=threads, schedule="dynamic"):
            if self.height(k):
                self.normalise(k)

    def solve(self, float[:, ::1] rights, int threads):
        """In place, with a row a class."""
        cdef int lane, k, first, end
        for lane in prange(self.lanes, nogil=True, num_threads=threads):
            first = self.n_classes * lane // self.lanes
            end = self.n_classes * (lane + 1) // self.lanes
            if first < end:
                self.divide("N", &rights[first, 0], end - first)
                for k in range(first, end):
                    if self.height(k):
                        self.correct(k, &rights[k, 0], &self.scratch[lane, 0])
                self.divide("T", &rights[first, 0], end - first)

    cdef inline int height(self, int k) noexcept nogil:
        return self.starts[k + 1] - self.starts[k]

    cdef void divide(self, char* turned, float* vectors, int count) noexcept nogil:
        cdef float one = 1.0
        strsm("L", "L", turned, "N", &self.width, &count, &one, &self.factor[0, 0], &self.width,
              vectors, &self.width)

    cdef void normalise(self, int k) noexcept nogil:
        """From Z to B. Without a factor, the class keeps the shared matrix alone."""
        cdef int count = self.height(k)
        cdef float one = 1.0
        cdef float* Z = &self.bases[self.starts[k], 0]
        cdef float* gram = <float*>malloc(sizeof(float) * count * count)
        if gram != NULL and factor_rows(Z, count, self.width, gram):
            strsm("R", "L", "T", "N", &self.width, &count, &one, gram, &count, Z, &self.width)
        else:
            memset(Z, 0, sizeof(float) * count * self.width)
        free(gram)

    cdef void correct(self, int k, float* vector, float* scratch) noexcept nogil:
        cdef int unit = 1, count = self.height(k)
        cdef float one = 1.0, zero = 0.0, minus = -1.0
        cdef float* B = &self.bases[self.starts[k], 0]
        sgemv("T", &self.width, &count, &one, B, &self.width, vector, &unit, &zero, scratch, &unit)
        sgemv("N", &self.width, &count, &minus, B, &self.width, scratch, &unit, &one, vector, &unit)


cdef bint factor_rows(float* Z, int count, int width, float* gram) noexcept nogil:
    """Fill `gram` with the factor of I + ZZᵀ, and say whether there is one."""
    cdef int row, failed
    cdef float one = 1.0, zero = 0.0, trace = 0.0
    ssyrk("L", "T", &count, &width, &one, Z, &width, &zero, gram, &count)
    for row in range(count):
        trace += gram[row * (count + 1)]
    for row in range(count):
        gram[row * (count + 1)] += 1.0 + DAMPING * trace
    spotrf("L", &count, gram, &count, &failed)
    return not failed and trace < 1e30
