"""The first steps of a sparse Cholesky factorisation, many unconnected columns at a time."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from .columns cimport Columns, Matrix, first_or_null, prefetch_entry, row_at, shift_of, value_at
from .team cimport prefetch_near


cdef enum:
    FREE
    BLOCKED
    CHOSEN

cdef enum:
    AHEAD = 8  # rows that are prefetched


# A sparse vector that is being summed. `sums` is zero but at the `count` places, which are marked.
cdef struct Sum:
    double* sums
    uint8_t* marks
    int32_t* places
    int64_t count


cdef inline void add(Sum* total, int64_t place, double value) noexcept nogil:
    """It writes one place too many, since a branch would mispredict."""
    total.places[total.count] = <int32_t>place
    total.count += 1 - total.marks[place]
    total.marks[place] = 1
    total.sums[place] += value


@cython.final
cdef class Symmetric:
    """The `columns` of a matrix, under their numbers in it. Off the `diagonal`, the k-th has
    `values` at `places`, from ``starts[k]`` on. There is room for so many `entries`."""

    cdef readonly const int64_t[::1] columns
    cdef readonly double[::1] diagonal
    cdef int64_t[::1] starts
    cdef int32_t[::1] places
    cdef double[::1] values

    def __init__(self, columns, diagonal, int64_t entries):
        self.columns, self.diagonal = columns, diagonal
        self.starts = np.zeros(len(columns) + 1, np.int64)
        self.places, self.values = np.empty(entries + 2, np.int32), np.empty(entries + 2)

    cdef inline void begin(self, int64_t k, Sum* total) noexcept nogil:
        total.places, total.count = &self.places[self.starts[k]], 0
        total.marks[self.columns[k]] = 1

    cdef inline void end(self, int64_t k, Sum* total) noexcept nogil:
        """Keep the sum as the k-th column."""
        cdef int64_t j, place, column = self.columns[k]
        cdef double* values = &self.values[self.starts[k]]
        self.diagonal[column] += total.sums[column]
        total.sums[column], total.marks[column] = 0.0, 0
        for j in range(total.count):
            place = total.places[j]
            values[j] = total.sums[place]
            total.sums[place], total.marks[place] = 0.0, 0
        self.starts[k + 1] = self.starts[k] + total.count

    @property
    def n_entries(self):
        return self.starts[self.columns.shape[0]]

    def degrees(self):
        starts = np.asarray(self.starts)
        return starts[1:] - starts[:len(starts) - 1]

    def unconnected(self, const int64_t[::1] order, const double[::1] floors, double room):
        """Mark columns that share no entry and whose pivots pass their `floors`, taking them
        in `order` while there is `room` for their fill-in. Return that and their number too."""
        cdef uint8_t[::1] states = np.zeros(self.diagonal.shape[0], np.uint8)
        cdef int64_t position, k, j, column, count = 0, fill = 0
        for position in range(order.shape[0]):
            k = order[position]
            column = self.columns[k]
            if states[column] != FREE or not self.diagonal[column] > floors[column]:
                continue
            if fill + (self.starts[k + 1] - self.starts[k]) ** 2 > room:
                break
            fill += (self.starts[k + 1] - self.starts[k]) ** 2
            states[column], count = CHOSEN, count + 1
            for j in range(self.starts[k], self.starts[k + 1]):
                states[self.places[j]] = BLOCKED
        return states, fill, count

    def split(self, const uint8_t[::1] states, int64_t fill):
        """The chosen columns, each over its pivot, and the Schur complement of the others."""
        cdef int64_t size = states.shape[0], count = self.columns.shape[0]
        cdef int64_t k, j, i, column, n_chosen = 0, n_left = 0, entries = 0
        cdef int64_t[::1] ranks = np.empty(size, np.int64), sorted_ = np.empty(count, np.int64)
        cdef double[::1] sums = np.zeros(size)
        cdef uint8_t[::1] marks = np.zeros(size, np.uint8)
        cdef Sum total = Sum(&sums[0], &marks[0], NULL, 0)
        cdef double value
        for k in range(count):
            if states[self.columns[k]] == CHOSEN:
                ranks[self.columns[k]], sorted_[n_chosen] = n_chosen, self.columns[k]
                n_chosen, entries = n_chosen + 1, entries + self.starts[k + 1] - self.starts[k]
        for k in range(count):
            if states[self.columns[k]] != CHOSEN:
                sorted_[n_chosen + n_left], n_left = self.columns[k], n_left + 1
        cdef Symmetric chosen = Symmetric(sorted_[:n_chosen], self.diagonal, entries)
        cdef Symmetric left = Symmetric(sorted_[n_chosen:], self.diagonal,
                                        min(self.starts[count] + fill, count * count))
        cdef const int32_t* places = &chosen.places[0]
        cdef const double* shares = &chosen.values[0]
        with nogil:
            for k in range(count):
                column = self.columns[k]
                if states[column] == CHOSEN:
                    i, value = chosen.starts[ranks[column]], 1 / self.diagonal[column]
                    for j in range(self.starts[k], self.starts[k + 1]):
                        chosen.places[i], chosen.values[i] = self.places[j], value * self.values[j]
                        i += 1
                    chosen.starts[ranks[column] + 1] = i
            n_left = 0
            for k in range(count):
                if states[self.columns[k]] == CHOSEN:
                    continue
                left.begin(n_left, &total)
                for j in range(self.starts[k], self.starts[k + 1]):
                    column, value = self.places[j], self.values[j]
                    if states[column] != CHOSEN:
                        add(&total, column, value)
                        continue
                    for i in range(chosen.starts[ranks[column]], chosen.starts[ranks[column] + 1]):
                        add(&total, places[i], -value * shares[i])
                left.end(n_left, &total)
                n_left += 1
        return chosen, left

    def dense(self):
        cdef int64_t k, j, count = self.columns.shape[0]
        cdef int64_t[::1] ranks = np.empty(self.diagonal.shape[0], np.int64)
        result = np.zeros((count, count))
        cdef double[:, ::1] out = result
        with nogil:
            for k in range(count):
                ranks[self.columns[k]], out[k, k] = k, self.diagonal[self.columns[k]]
            for k in range(count):
                for j in range(self.starts[k], self.starts[k + 1]):
                    out[k, ranks[self.places[j]]] = self.values[j]
        return result


def gram(Columns columns, Columns rows, bint constant, const double[::1] weights, added,
         int64_t room):
    """``AᵀWA + diag(added)``, from both layouts of A, to which `constant` adds a column of ones.
    None if there is no `room` for its entries."""
    cdef Matrix A = columns.matrix, R = rows.matrix
    cdef const double* w = first_or_null(weights)
    cdef int64_t column = 0, k, row, size = A.n_columns + constant
    cdef int64_t last = A.starts[A.n_columns] - 1
    cdef Symmetric G = Symmetric(np.arange(size, dtype=np.int64), added + np.zeros(size),
                                 room + size)
    cdef double[::1] sums = np.zeros(size)
    cdef uint8_t[::1] marks = np.zeros(size, np.uint8)
    cdef Sum total = Sum(&sums[0], &marks[0], NULL, 0)
    cdef double value
    with nogil:
        while column < size and G.starts[column] <= room:
            G.begin(column, &total)
            if column == A.n_columns:
                for row in range(A.n_rows):
                    add_row(&total, &R, row, 1.0 if w == NULL else w[row], True)
            else:
                for k in range(A.starts[column], A.starts[column + 1]):
                    row = row_at(&A, column, min(k + 2 * AHEAD, last))
                    prefetch_near(R.starts + row)
                    if w != NULL:
                        prefetch_near(w + row)
                    prefetch_entry(&R, R.starts[row_at(&A, column, min(k + AHEAD, last))])
                    row, value = row_at(&A, column, k), value_at(&A, k) - shift_of(&A, column)
                    add_row(&total, &R, row, value if w == NULL else value * w[row], constant)
            G.end(column, &total)
            column += 1
    return G if column == size else None


cdef inline void add_row(Sum* total, const Matrix* R, int64_t row, double factor,
                         bint constant) noexcept nogil:
    cdef int64_t k
    for k in range(R.starts[row], R.starts[row + 1]):
        add(total, row_at(R, row, k), factor * value_at(R, k))
    if constant:
        add(total, R.n_rows, factor)


def forward(list rounds, double[:, ::1] vectors):
    """Eliminate the columns of `rounds` from right sides, a row each, and divide by the pivots."""
    cdef Symmetric L
    cdef int64_t vector, k, j
    cdef double* x
    cdef double value
    for L in rounds:
        for vector in range(vectors.shape[0]):
            x = &vectors[vector, 0]
            for k in range(L.columns.shape[0]):
                value = x[L.columns[k]]
                x[L.columns[k]] = value / L.diagonal[L.columns[k]]
                for j in range(L.starts[k], L.starts[k + 1]):
                    x[L.places[j]] -= L.values[j] * value


def backward(list rounds, double[:, ::1] vectors):
    """Finish `forward`, once the other entries are solved for."""
    cdef Symmetric L
    cdef int64_t vector, k, j
    cdef double* x
    cdef double value
    for L in reversed(rounds):
        for vector in range(vectors.shape[0]):
            x = &vectors[vector, 0]
            for k in range(L.columns.shape[0]):
                value = 0.0
                for j in range(L.starts[k], L.starts[k + 1]):
                    value += L.values[j] * x[L.places[j]]
                x[L.columns[k]] -= value
