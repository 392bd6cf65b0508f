from libc.stdint cimport int64_t

from .proxes cimport term_violation
from .sets cimport Random
from .step cimport Stepper


# The passes give up once they seem to need more work than `patience`, or have spent `limit`. A
# `visit` is the work of an update beside its entries. A block stays in the set while it is within
# `margin` typical moves of moving. Momentum starts once a pass leaves `slow_rate` of the distance.
cdef struct Policy:
    double patience, limit, visit, margin, slow_rate


cpdef double least_score(double distance, int64_t moving, double margin) noexcept nogil
cpdef double last_reduction(double ratio, int order) noexcept nogil
cpdef double part_way(double reduction, double share) noexcept nogil


cdef class Passes:
    cdef Stepper stepper
    cdef Random random
    cdef Policy policy
    cdef const double[::1] v, units, inverse_weights
    cdef double[::1] scratch, earlier_x, earlier_slopes, earlier_sums
    cdef int64_t[::1] blocks, bounds
    cdef int64_t count, moving  # the blocks in the set, and those of them that want to move
    cdef double distance, marked_distance, marked_work, pushed_work
    cdef int momentum
    cdef bint trailing
    cdef readonly int64_t updates
    cdef readonly double work

    cdef bint round(self, double goal, double last_goal, int64_t budget) noexcept nogil
    cdef void shrink(self) noexcept nogil
    cdef bint is_slow(self, double last_goal, int64_t budget) noexcept nogil
    cdef void start_trail(self) noexcept nogil
    cdef void push(self) noexcept nogil
    cdef double loss_change(self) noexcept nogil

    cdef inline double score(self, int64_t block, double gradient) noexcept nogil:
        return self.units[block] * term_violation(self.stepper.prox.term(block),
                                                  self.stepper.x[block], gradient)
