"""A momentum step that stops each coordinate at the first kink of its penalty."""

import numpy as np

from libc.stdint cimport int64_t

from .proxes cimport Prox, Term, clip, term_change


def push(double[::1] now, double[::1] before, double beta):
    """Move `now` on by `beta` times its last change, and keep its old value in `before`."""
    cdef int64_t k
    cdef double value
    with nogil:
        for k in range(now.shape[0]):
            value = now[k]
            now[k] += beta * (value - before[k])
            before[k] = value


cdef inline double push_one(const Term* term, double* x, double* before, double beta,
                            bint resting) noexcept nogil:
    cdef double value = x[0], free = value + beta * (value - before[0]), new = free
    if resting or (term.l1 > 0.0 and not free * value > 0.0):
        new = 0.0
    new = clip(new, term.lower, term.upper)
    before[0], x[0] = value, new
    return new - free


def push_within(Prox prox, const int64_t[::1] blocks, double[::1] x, double[::1] before,
                double beta):
    """The same for the x of `blocks`. Return the change of the penalty, the columns that were
    stopped short, and by how much, one number a task."""
    cdef int64_t position, block, column, task, at, count = 0, tasks = prox.n_tasks
    cdef int64_t most = blocks.shape[0] if prox.starts == NULL else x.shape[0] // tasks
    columns_array, cuts_array = np.empty(most, np.int64), np.empty((most, tasks))
    cdef int64_t[::1] columns = columns_array
    cdef double[:, ::1] cuts = cuts_array
    cdef double change = 0.0
    cdef bint resting, stopped
    with nogil:
        for position in range(blocks.shape[0]):
            block = blocks[position]
            if prox.scalar:
                if x[block] != before[block]:
                    columns[count] = block
                    cuts[count, 0] = push_one(prox.term(block), &x[block], &before[block], beta,
                                              False)
                    change += term_change(prox.term(block), before[block], x[block])
                    count += cuts[count, 0] != 0.0
                continue
            resting = prox.grouped
            for at in range(prox.first(block), prox.first(block + 1)):
                resting &= x[at] == 0.0
            for column in range(prox.first_column(block), prox.first_column(block + 1)):
                stopped = False
                for task in range(tasks):
                    at = column * tasks + task
                    cuts[count, task] = push_one(prox.term(at), &x[at], &before[at], beta, resting)
                    stopped |= cuts[count, task] != 0.0
                columns[count] = column
                count += stopped
            at = prox.first(block)
            change += prox.block_value(block, &x[at]) - prox.block_value(block, &before[at])
    return change, columns_array[:count], cuts_array[:count]
