"""Passes over X as it is stored, a panel of rows at a time. Each lane takes a run of rows.

A panel stays in the cache between its product with x and its product with the slopes, so a
loss and its gradient cost one reading of X.
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

from .columns cimport DENSE, Columns, Matrix, axpy, first_or_null, prefetch_entry, row_at, value_at
from .floats cimport real, stored
from .losses cimport Loss

from .columns import instruction_set


cdef extern from "short_rows.h" nogil:
    void pcdm_dots(const Matrix* A, int64_t top, int count, const double* x, double* out)
    void pcdm_axpys(const Matrix* A, int64_t top, int count, const double* factors, double* out)
    double pcdm_bends(const Matrix* A, const int64_t* rows, int64_t top, int64_t end,
                      const double* weights, const double* x, double level, double* out)

cdef extern from "dense_lines.h" nogil:
    ctypedef struct Line:
        const void* values
        int64_t count
        const double* shifts
        const double* across
        double own
        double* sums
        double* squares
        double* norms
    void pcdm_add_line(const Line* line, bint is_row, bint single, bint avx2)

cdef extern from "skinny.h" nogil:
    ctypedef struct Strided:
        const double* values
        int64_t n_rows, n_columns, down, across
    void pcdm_add_product(Strided A, const double* B, double* C, int64_t width)

cdef bint AVX2 = instruction_set() != "portable"

cdef enum:
    AHEAD = 4  # rows that are prefetched
    CACHED = 32768  # entries of a panel
    HEIGHT = 256  # rows of a sparse panel
    SKINNY = 24  # tasks, up to which BLAS spends too long on packing a panel
    NARROW = 16  # features beyond the tasks, up to which it is quicker all the same


cdef class Panels:
    """X less `shifts`, with a last column of ones if `constant`. A sparse X comes by samples,
    and is not shifted. x has a row a column; margins and slopes have a row a task.

    `features` picks some columns of an X that is stored by them, for a Gram matrix alone.
    """

    def __init__(self, Columns columns, bint by_features, shifts, bint constant, features=None):
        self.columns, self.A, self.by_features = columns, columns.matrix, by_features
        self.n_rows = columns.n_rows if by_features else columns.n_columns
        self.n_features = columns.n_columns if by_features else columns.n_rows
        self.shifts = np.zeros(self.n_features) if shifts is None else shifts
        self.features = features
        if features is not None:
            self.n_features = len(features)
        self.constant, self.width = constant, self.n_features + constant
        self.in_place = self.A.layout != DENSE or (shifts is None and not self.A.single)

    cdef void copy(self, Run run, real* out, int64_t stride, bint by_rows) noexcept nogil:
        """Rows, or columns, come `stride` apart. Without `by_rows` it keeps X's order."""
        if self.A.layout != DENSE:
            spread_panel(self, run, out, stride)
        elif self.A.single:
            copy_panel(self, <const float*>self.A.values, run, out, stride, by_rows)
        else:
            copy_panel(self, <const double*>self.A.values, run, out, stride, by_rows)

    cdef int height(self, int tasks) noexcept:
        cdef int least = 128 if self.by_features or tasks > SKINNY else 32 if tasks > 1 else 4
        if self.A.layout != DENSE:
            return HEIGHT
        return min(self.n_rows, max(least, min(1024, CACHED // self.width // 4 * 4)))

    def products(self, const double[:, ::1] x, double[:, ::1] margins, Loss loss,
                 const double[:, ::1] slopes, int lanes, int threads):
        """Add Ax to `margins`, let `loss` derive the slopes, and return its value and
        Aᵀ `slopes`. Each of the three is skipped if its argument is None."""
        cdef Tasks tasks = self.tasks_of(margins.shape[0] if x is not None else slopes.shape[0])
        cdef int lane, height = self.height(tasks.count)
        cdef int64_t room = (height if tasks.skinny else 1) * tasks.width + 16
        room += 0 if self.in_place else <int64_t>height * self.width
        if x is not None and tasks.width > tasks.count:
            x = np.hstack([x, np.zeros((self.width, tasks.width - tasks.count))])
        parts, totals = np.zeros((lanes, self.width + 16, tasks.width)), np.zeros(lanes)
        cdef double[:, :, ::1] gradients = parts
        cdef double[::1] values = totals
        cdef double[:, ::1] scratch = np.empty((lanes, room))
        cdef const double* coefficients = corner_or_null(x)
        cdef double* z = <double*>corner_or_null(margins)
        cdef const double* u = corner_or_null(slopes)
        for lane in prange(lanes, nogil=True, num_threads=threads):
            values[lane] = self.run_lane(
                self.n_rows * lane // lanes, self.n_rows * (lane + 1) // lanes, height, tasks,
                coefficients, z, loss, u, &gradients[lane, 0, 0], &scratch[lane, 0])
        for lane in range(1, lanes):
            parts[0] += parts[lane]
            values[0] += values[lane]
        return values[0], np.ascontiguousarray(parts[0, :self.width, :tasks.count])

    cdef Tasks tasks_of(self, int count) noexcept:
        cdef bint few = 1 < count <= min(SKINNY, self.n_features - NARROW)
        cdef bint skinny = few and AVX2 and self.A.layout == DENSE
        return Tasks(count, padded(count) if skinny else count, skinny, NULL)

    cdef double run_lane(self, int64_t top, int64_t end, int height, Tasks tasks, const double* x,
                         double* margins, Loss loss, const double* slopes, double* gradient,
                         double* scratch) noexcept nogil:
        cdef double* panel = scratch
        cdef double value = 0.0
        cdef int stride = self.n_features
        cdef Run run
        tasks.spare = scratch + (0 if self.in_place else <int64_t>height * self.width)
        while top < end:
            run = run_from(top, min(height, end - top), NULL, NULL, 0)
            if not self.in_place:
                stride = run.height if self.by_features else self.width
                self.copy(run, panel, stride, False)
            elif self.A.layout == DENSE:
                stride = self.n_rows if self.by_features else self.n_features
                panel = <double*>self.A.values + top * (1 if self.by_features else stride)
            if x != NULL:
                self.times(run, panel, stride, tasks, x, margins + top)
            if loss is not None:
                value += loss.evaluate(top, top + run.height)
            if slopes != NULL:
                self.correlate(run, panel, stride, tasks, slopes + top, gradient)
            top += height
        return value

    cdef void times(self, Run run, double* panel, int stride, Tasks tasks, const double* x,
                    double* margins) noexcept nogil:
        cdef int row, task, unit = 1, count = self.n_features, n = self.n_rows
        cdef double one = 1.0, start
        for task in range(tasks.count if self.constant else 0):
            start = x[<int64_t>count * tasks.width + task]
            for row in range(run.height):
                margins[task * self.n_rows + row] += start
        if self.A.layout != DENSE and tasks.count == 1:
            pcdm_dots(&self.A, run.top, run.height, x, margins)
        elif self.A.layout != DENSE:
            sparse_times(self.A, run, tasks.count, x, margins, tasks.spare)
        elif tasks.skinny:
            skinny_times(strided(panel, run.height, count, stride, not self.by_features), tasks, x,
                         margins, n)
        elif tasks.count > 1:
            dgemm(transposed(not self.by_features), "T", &run.height, &tasks.count, &count, &one,
                  panel, &stride, <double*>x, &tasks.width, &one, margins, &n)
        elif self.by_features:
            dgemv("N", &run.height, &count, &one, panel, &stride, <double*>x, &unit, &one, margins,
                  &unit)
        else:
            dgemv("T", &count, &run.height, &one, panel, &stride, <double*>x, &unit, &one, margins,
                  &unit)

    cdef void correlate(self, Run run, double* panel, int stride, Tasks tasks, const double* slopes,
                        double* gradient) noexcept nogil:
        cdef int row, task, unit = 1, count = self.n_features, n = self.n_rows
        cdef double one = 1.0, total
        for task in range(tasks.count if self.constant else 0):
            total = 0.0
            for row in range(run.height):
                total += slopes[task * self.n_rows + row]
            gradient[<int64_t>count * tasks.width + task] += total
        if self.A.layout != DENSE and tasks.count == 1:
            pcdm_axpys(&self.A, run.top, run.height, slopes, gradient)
        elif self.A.layout != DENSE:
            sparse_correlate(self.A, run, tasks.count, slopes, gradient, tasks.spare)
        elif tasks.skinny:
            skinny_correlate(strided(panel, count, run.height, stride, self.by_features), tasks,
                             slopes, n, gradient)
        elif tasks.count > 1:
            dgemm("T", transposed(not self.by_features), &tasks.count, &count, &run.height, &one,
                  <double*>slopes, &n, panel, &stride, &one, gradient, &tasks.width)
        elif self.by_features:
            dgemv("T", &run.height, &count, &one, panel, &stride, <double*>slopes, &unit, &one,
                  gradient, &unit)
        else:
            dgemv("N", &count, &run.height, &one, panel, &stride, <double*>slopes, &unit, &one,
                  gradient, &unit)

    def combine(self, const int64_t[::1] rows, const double[::1] factors, int lanes, int threads):
        """The sum of some `rows`, each times its factor."""
        cdef int64_t count = rows.shape[0]
        cdef int lane
        parts = np.zeros((lanes, self.width + 16))
        cdef double[:, ::1] out = parts
        for lane in prange(lanes if count else 0, nogil=True, num_threads=threads):
            self.add_rows(&rows[0], &factors[0], count * lane // lanes,
                          count * (lane + 1) // lanes, &out[lane, 0])
        return parts.sum(axis=0)[:self.width]

    cdef void add_rows(self, const int64_t* rows, const double* factors, int64_t top, int64_t end,
                       double* out) noexcept nogil:
        cdef Matrix A = self.A
        cdef int64_t k, column
        cdef double total = 0.0
        for k in range(top, end):
            total += factors[k]
        out[self.n_features] = total
        for column in range(self.n_features):
            total = -out[self.n_features] * self.shifts[column]
            for k in range(top, end * self.by_features):
                total += factors[k] * value_at(&A, column * self.n_rows + rows[k])
            out[column] = total
        for k in range(top, end * (not self.by_features)):
            prefetch_entry(&A, A.starts[rows[min(k + AHEAD, end - 1)]])
            axpy(&A, rows[k], A.starts[rows[k]], A.starts[rows[k] + 1], factors[k], NULL, out)

    def bend(self, const int64_t[::1] rows, const double[::1] weights, const double[::1] added,
             int lanes, int threads, const double[::1] x):
        """``(A^T W A + diag(added)) x`` for a sparse X, with a weight for each of some `rows`."""
        cdef int64_t k, count = weights.shape[0], last = self.n_features
        cdef const int64_t* listed = &rows[0] if rows is not None and count else NULL
        cdef const double* factors = first_or_null(weights)
        cdef double level = x[last] if self.constant else 0.0
        cdef int lane
        parts = np.empty((lanes, last + 16))
        cdef double[:, ::1] out = parts
        for lane in prange(lanes, nogil=True, num_threads=threads):
            for k in range(last):
                out[lane, k] = added[k] * x[k] if lane == 0 else 0.0
            out[lane, last] = pcdm_bends(&self.A, listed, count * lane // lanes,
                                         count * (lane + 1) // lanes, factors, &x[0], level,
                                         &out[lane, 0])
        for lane in range(1, lanes):
            for k in range(last + 1):
                out[0, k] += out[lane, k]
        if self.constant:
            out[0, last] += added[last] * level
        return parts[0, :self.width]

    def squares(self, const double[::1] weights, const double[::1] scales, int lanes, int threads):
        """The weighted sums and sums of squares of X's columns; and each row's sum of squares,
        times the columns' `scales`."""
        cdef int lane
        cdef const double* w = &weights[0]
        cdef const double* s = &scales[0]
        parts = np.zeros((lanes, 2, self.n_features + 8))
        by_rows = np.zeros(self.n_rows)
        cdef double[:, :, ::1] out = parts
        cdef double[::1] norms = by_rows
        cdef int64_t top, end
        for lane in prange(lanes, nogil=True, num_threads=threads):
            top, end = self.n_rows * lane // lanes, self.n_rows * (lane + 1) // lanes
            if self.A.layout == DENSE:
                add_dense_squares(self, top, end, w, s, &out[lane, 0, 0], &out[lane, 1, 0],
                                  &norms[0])
            else:
                add_sparse_squares(self.A, top, end, w, s, &out[lane, 0, 0], &out[lane, 1, 0],
                                   &norms[0])
        return parts.sum(axis=0)[:, :self.n_features], by_rows


cdef void copy_panel(Panels X, const stored* values, Run run, real* out, int64_t stride,
                     bint by_rows) noexcept nogil:
    cdef int64_t i, j, column, count = X.n_features
    cdef int64_t down = stride if by_rows else 1, across = 1 if by_rows else stride
    cdef const double* shifts = &X.shifts[0]
    cdef const stored* line
    cdef double factor, shift
    if not X.by_features:
        for i in range(run.height):
            line = values + count * (run.top + i if run.rows == NULL else run.rows[i])
            factor = 1.0 if run.factors == NULL else run.factors[i]
            for j in range(count):
                out[i * stride + j] = <real>((line[j] - shifts[j]) * factor)
            if X.constant:
                out[i * stride + count] = <real>factor
        return
    for j in range(count):
        column = j if X.features is None else X.features[j]
        line, shift = values + column * X.n_rows, shifts[column]
        for i in range(run.height):
            out[j * across + i * down] = <real>(
                (line[run.top + i if run.rows == NULL else run.rows[i]] - shift)
                * (1.0 if run.factors == NULL else run.factors[i]))
    for i in range(run.height if X.constant else 0):
        out[count * across + i * down] = <real>(1.0 if run.factors == NULL else run.factors[i])


cdef void spread_panel(Panels X, Run run, real* out, int64_t stride) noexcept nogil:
    cdef Matrix A = X.A
    cdef int64_t i, k, row
    cdef double factor
    for i in range(run.height):
        row = run.top + i if run.rows == NULL else run.rows[i]
        factor = 1.0 if run.factors == NULL else run.factors[i]
        for k in range(X.width):
            out[i * stride + k] = 0.0
        for k in range(A.starts[row], A.starts[row + 1]):
            out[i * stride + row_at(&A, row, k)] = <real>(value_at(&A, k) * factor)
        if X.constant:
            out[i * stride + X.n_features] = <real>factor


cdef void add_dense_squares(Panels X, int64_t top, int64_t end, const double* weights,
                            const double* scales, double* sums, double* squares,
                            double* norms) noexcept nogil:
    cdef int64_t k, size = sizeof(float) if X.A.single else sizeof(double)
    cdef const char* values = <const char*>X.A.values
    cdef Line line
    line.count, line.shifts, line.across = X.n_features, &X.shifts[0], scales
    line.sums, line.squares = sums, squares
    while top < end:
        if not X.by_features:
            line.values, line.own = values + size * top * X.n_features, weights[top]
            line.norms, top = norms + top, top + 1
            pcdm_add_line(&line, True, X.A.single, AVX2)
            continue
        line.count = min(CACHED // 8, end - top)
        line.across, line.norms = weights + top, norms + top
        for k in range(X.n_features):
            line.values, line.own = values + size * (k * X.n_rows + top), scales[k]
            line.shifts, line.sums, line.squares = &X.shifts[k], sums + k, squares + k
            pcdm_add_line(&line, False, X.A.single, AVX2)
        top += line.count


cdef void add_sparse_squares(Matrix A, int64_t top, int64_t end, const double* weights,
                             const double* scales, double* sums, double* squares,
                             double* norms) noexcept nogil:
    cdef double value, weight, total
    cdef int64_t row, k, j
    for row in range(top, end):
        weight, total = weights[row], 0.0
        for k in range(A.starts[row], A.starts[row + 1]):
            j, value = row_at(&A, row, k), value_at(&A, k)
            sums[j] += weight * value
            squares[j] += weight * value * value
            total += scales[j] * value * value
        norms[row] = total


cdef void sparse_times(Matrix A, Run run, int tasks, const double* x, double* margins,
                       double* sums) noexcept nogil:
    cdef int64_t task, row
    for row in range(run.top, run.top + run.height):
        A.dot_each(&A, row, A.starts[row], A.starts[row + 1], tasks, x, sums)
        for task in range(tasks):
            margins[task * A.n_columns + row - run.top] += sums[task]


cdef void sparse_correlate(Matrix A, Run run, int tasks, const double* slopes, double* gradient,
                           double* own) noexcept nogil:
    cdef int64_t task, row
    for row in range(run.top, run.top + run.height):
        for task in range(tasks):
            own[task] = slopes[task * A.n_columns + row - run.top]
        A.axpy_each(&A, row, A.starts[row], A.starts[row + 1], tasks, own, NULL, gradient)


cdef inline Strided strided(const double* values, int n_rows, int n_columns, int stride,
                            bint by_rows) noexcept nogil:
    return Strided(values, n_rows, n_columns, stride if by_rows else 1, 1 if by_rows else stride)


cdef void skinny_times(Strided panel, Tasks tasks, const double* x, double* margins,
                       int64_t stride) noexcept nogil:
    cdef int64_t task, row
    memset(tasks.spare, 0, panel.n_rows * tasks.width * sizeof(double))
    pcdm_add_product(panel, x, tasks.spare, tasks.width)
    for task in range(tasks.count):
        for row in range(panel.n_rows):
            margins[task * stride + row] += tasks.spare[row * tasks.width + task]


cdef void skinny_correlate(Strided transpose, Tasks tasks, const double* slopes, int64_t stride,
                           double* gradient) noexcept nogil:
    cdef int64_t task, row
    memset(tasks.spare, 0, transpose.n_columns * tasks.width * sizeof(double))
    for task in range(tasks.count):
        for row in range(transpose.n_columns):
            tasks.spare[row * tasks.width + task] = slopes[task * stride + row]
    pcdm_add_product(transpose, tasks.spare, gradient, tasks.width)


def draw(const double[::1] weights, const double[::1] leverages, double count, double floor):
    """About `count` rows, evenly spaced by weight times leverage, and how many each stands for.
    The rows of a rare level may all but lose their weight, and yet nothing else holds that level.
    So no weight counts for less than a `floor` of their mean, unless it is zero."""
    cdef int64_t row, taken = 0, most = min(<int64_t>count + 2, weights.shape[0])
    cdef double chance, reached = 0.5, least = floor * np.sum(weights) / weights.shape[0]
    cdef double[::1] ranks = np.empty(weights.shape[0])
    for row in range(weights.shape[0]):
        ranks[row] = max(weights[row], least) * (weights[row] != 0.0) * leverages[row]
    cdef double scale = count / (np.sum(ranks) + 1e-300)
    rows_array, shares_array = np.empty(most + 1, np.int64), np.empty(most + 1)
    cdef int64_t[::1] rows = rows_array
    cdef double[::1] shares = shares_array
    with nogil:
        for row in range(weights.shape[0]):
            chance = min(1.0, scale * ranks[row])
            rows[taken], shares[taken], reached = row, chance, reached + chance
            taken += taken < min(<int64_t>reached, most)
    return rows_array[:taken], 1 / shares_array[:taken]
