"""Which single columns would move, or are the likeliest to, given their gradients."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .proxes cimport Prox, Term, scalar_violation

from .. import _prices as prices


cdef double OUTDONE = prices.OUTDONE


cdef struct Ranked:
    double score
    int64_t column


cdef inline void replace_least(Ranked* heap, int64_t size, Ranked new) noexcept nogil:
    cdef int64_t place = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1].score < heap[child].score
        if not heap[child].score < new.score:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = new


cdef inline double score_of(Prox prox, int64_t column, const double* x, const double* gradient,
                            const double* lengths) noexcept nogil:
    return scalar_violation(prox, column, x[column], gradient[column]) / (lengths[column] + 1e-100)


def likeliest(Prox prox, const double[::1] x, const double[::1] gradient,
              const double[::1] lengths, const int64_t[::1] kept, int64_t spares):
    """The rising columns `kept`, and as many `spares` with the largest violations for their
    `lengths`. In genotypes, spectra and images, neighbours are alike and one may serve for all,
    so a violator beside a better one counts less."""
    cdef double[:, ::1] storage = np.full((spares, sizeof(Ranked) // sizeof(double)), -INFINITY)
    cdef Ranked* heap = <Ranked*>&storage[0, 0]
    cdef int64_t column, other, k = 0, count = kept.shape[0]
    cdef double own, rival, score
    with nogil:
        for column in range(x.shape[0]):
            if k < count and column == kept[k]:
                k += 1
                continue
            score = own = score_of(prox, column, &x[0], &gradient[0], &lengths[0])
            if own > max(heap.score, 0.0):
                for other in range(max(column - 1, 0), min(column + 2, x.shape[0])):
                    rival = score_of(prox, other, &x[0], &gradient[0], &lengths[0])
                    if rival > own or (rival == own and other < column):
                        score = OUTDONE * own
            if score > heap.score:
                replace_least(heap, spares, Ranked(score, column))
    result = np.empty(count + spares, np.int64)
    cdef int64_t[::1] chosen = result
    chosen[:count] = kept
    for k in range(spares):
        chosen[count] = heap[k].column
        count += heap[k].score > -INFINITY
    return np.sort(result[:count])


def first_to_move(const double[:, ::1] pulls, const double[:, ::1] table,
                  const double[::1] multiples):
    """For each column at zero, with its gradient at each multiple of the penalty, the first of
    those at which it would move, or else their number."""
    result = np.empty(pulls.shape[0], np.int64)
    cdef int64_t[::1] firsts = result
    cdef const Term* term
    cdef int64_t column, k
    cdef double up, down
    for column in range(pulls.shape[0]):
        term, k = <const Term*>&table[column * (table.shape[0] > 1), 0], 0
        up, down = term.upper > 0.0, term.lower < 0.0
        while k < pulls.shape[1] and (
                max(down * pulls[column, k], -up * pulls[column, k]) <= multiples[k] * term.l1):
            k += 1
        firsts[column] = k
    return result
