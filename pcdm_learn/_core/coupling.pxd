"""The proxes of a set of coordinates, solved together under the direction that they share."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .proxes cimport Prox, scalar_prox


cdef enum:
    MOST_PULLS = 60  # that are tried for one set


# `v` and `overlaps` are of all blocks, and the other arrays are packed in the order of the set.
cdef struct Set:
    const int64_t* blocks
    int64_t count
    const double* v
    const double* overlaps
    const double* old
    const double* gradient
    double* new
    double* pulled
    double* scratch


cdef inline void step_under(const Set* s, Prox prox, double pull) noexcept nogil:
    cdef int64_t k, block
    for k in range(s.count):
        block = s.blocks[k]
        s.pulled[k] = s.gradient[k] + pull * s.overlaps[block]
        if prox.scalar:
            s.new[k] = scalar_prox(prox.term(block), s.old[k], s.pulled[k], s.v[block])
    if not prox.scalar:
        prox.apply(s.blocks, s.count, s.old, s.pulled, s.v, s.new, s.scratch)


cdef inline double solve_coupled(Set s, Prox prox, double* slope) noexcept nogil:
    """The steps h add ``pull = Σ overlap · h`` times its overlap to each gradient. That sum falls
    as the pull assumed rises, so secants within a bracket find where the two agree. The first has
    the `slope` of the last set. Return the sum."""
    cdef double overlap, step, total, reach, squares, excess, change = 0.0, before = 0.0
    cdef double pull = 0.0, low = -INFINITY, high = INFINITY
    cdef int64_t k, trial
    for trial in range(MOST_PULLS):
        step_under(&s, prox, pull)
        total = reach = squares = 0.0
        for k in range(s.count):
            overlap, step = s.overlaps[s.blocks[k]], s.new[k] - s.old[k]
            total, reach = total + overlap * step, reach + overlap * overlap
            step *= s.v[s.blocks[k]]
            squares += step * step
        excess = total - pull
        if change:
            slope[0] = max((before - excess) / change, 1.0)
        if not reach * excess * excess > 0.01 * squares:  # the gradients' error is a tenth at most
            return total
        if excess > 0.0:
            low, high = pull, min(high, total)
        else:
            low, high = max(low, total), pull
        before, change = excess, excess / slope[0]
        if not low <= pull + change <= high or trial % 4 == 3:  # secants can creep past kinks
            change = 0.5 * (low + high) - pull
        pull += change
    for k in range(s.count):  # a wrong pull would do more harm than no step
        s.new[k] = s.old[k]
    return 0.0
