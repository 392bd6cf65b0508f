"""A penalty written in Python. It takes the GIL once an iteration."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int64_t

from .proxes cimport Prox


cdef class PythonProx(Prox):
    """Calls ``solve(blocks, x, gradient, v)`` and ``measure(blocks, x)`` on packed copies.

    An exception cannot cross the step loop, so it waits in `error` and x stands still.
    """

    cdef object solve, measure

    def __init__(self, const double[:, ::1] table, block_starts, solve, measure):
        super().__init__(table, block_starts)
        self.solve, self.measure = solve, measure

    cdef int64_t width(self, const int64_t* blocks, int64_t count) noexcept nogil:
        cdef int64_t position, total = 0
        for position in range(count):
            total += self.size(blocks[position])
        return total

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef int64_t k, width = self.width(blocks, count)
        for k in range(width):
            out[k] = x[k]
        for k in range(count):
            scratch[k] = v[blocks[k]]
        with gil:
            if self.error is None and count:
                try:
                    np.asarray(<double[:width]>out)[:] = self.solve(
                        np.array(<int64_t[:count]><int64_t*>blocks), copy(x, width),
                        copy(gradient, width), copy(scratch, count))
                except BaseException as error:
                    self.error = error

    cdef double change(self, const int64_t* blocks, int64_t count, const double* old,
                       const double* new) noexcept nogil:
        cdef int64_t width = self.width(blocks, count)
        with gil:
            if self.error is None and count:
                try:
                    chosen = np.array(<int64_t[:count]><int64_t*>blocks)
                    return (self.measure(chosen, copy(new, width))
                            - self.measure(chosen, copy(old, width)))
                except BaseException as error:
                    self.error = error
        return NAN


cdef object copy(const double* values, int64_t size):
    return np.array(<double[:size]><double*>values)
