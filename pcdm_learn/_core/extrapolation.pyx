"""A momentum step that stops each coordinate at the first kink of its penalty."""

import numpy as np

from libc.stdint cimport int64_t

from .proxes cimport Prox, term_change


cpdef double nesterov(int count) noexcept nogil:
    # The classic lag is 2. Passes in a random order are too noisy for that.
    return (count - 1.0) / (count + 3.0)


def push(double[::1] now, double[::1] before, double beta):
    """Move `now` on by `beta` times its last change, and keep its old value in `before`."""
    if now.shape[0]:
        with nogil:
            push_all(&now[0], &before[0], now.shape[0], beta)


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
