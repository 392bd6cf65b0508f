"""The Gram matrix of a table, and its products with targets, a panel of rows at a time."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport ddot, dgemm, dsyrk, sgemm, ssyrk

from .floats cimport real
from .panels cimport Panels, Run, corner_or_null, padded, run_from, transposed

from .columns import instruction_set


cdef extern from "skinny.h" nogil:
    void pcdm_add_gram(const double* B, int64_t n_rows, double* C, int64_t width)

cdef enum:
    HEIGHT = 256  # rows of a panel

# Columns, with those of any targets, up to which `narrow_gram` is quicker than BLAS.
NARROW = 0 if instruction_set() == "portable" else 60


def panel_gram(Panels X, const int64_t[::1] rows, const double[:, ::1] roots,
               real[:, :, ::1] parts, Panels targets, int strips, int threads):
    """Add to each lane's part the outer products of its share of `rows`,
    in the upper triangle. Each row stands once for each row of `roots`, times its root.
    The `strips` of a part are filled side by side.

    Return the lanes' products with `targets`, a row each, and last the targets' squares."""
    cdef int worker, lane, lanes = parts.shape[0]
    cdef int copies = 1 if roots is None else roots.shape[0]
    cdef int tasks = 0 if targets is None else targets.width, size = copies * X.width
    cdef int64_t top, end, count = X.n_rows if rows is None else rows.shape[0]
    cdef int k, height = min(HEIGHT, max(count, 1))
    crosses = np.zeros((lanes, max(tasks, 1), X.width + 1))
    cdef double[:, :, ::1] cross = crosses
    cdef real[:, ::1] panels = np.empty(
        (lanes * strips, <int64_t>height * (size + tasks)), np.asarray(parts).dtype)
    cdef const int64_t* listed = NULL
    if rows is not None and count:
        listed = &rows[0]
    cdef const double* factors = corner_or_null(roots)
    cdef real* panel
    cdef Run run
    for worker in prange(lanes * strips, nogil=True, num_threads=threads):
        lane, panel = worker // strips, &panels[worker, 0]
        top, end = count * lane // lanes, count * (lane + 1) // lanes
        while top < end:
            for k in range(copies):
                run = run_from(top, min(height, end - top), listed, factors, k * count)
                if X.by_features:
                    X.copy(run, panel + <int64_t>k * X.width * run.height, run.height, False)
                else:
                    X.copy(run, panel + k * X.width, size, True)
            add_outer_products(panel, size, run.height, X.by_features, &parts[lane, 0, 0],
                               strip_start(size, worker % strips, strips),
                               strip_start(size, worker % strips + 1, strips))
            if real is double and tasks and worker % strips == strips - 1:
                add_cross_products(X, targets, run, <double*>panel, &cross[lane, 0, 0])
            top = top + height
    return crosses


def narrow_gram(Panels X, const int64_t[::1] rows, const double[:, ::1] roots, Panels targets,
                int lanes, int threads):
    """The same, in double precision. Return each lane's upper triangle, with the `targets`
    and perhaps some zeros as further columns."""
    cdef int lane, k, copies = 1 if roots is None else roots.shape[0]
    cdef int size = copies * X.width
    cdef int width = padded(size + (0 if targets is None else targets.width))
    cdef int64_t top, end, count = X.n_rows if rows is None else rows.shape[0]
    cdef int height = min(HEIGHT, max(count, 1))
    cdef double[:, :, ::1] parts = np.zeros((lanes, width, width))
    cdef double[:, ::1] panels = np.zeros((lanes, height * width))
    cdef const int64_t* listed = &rows[0] if rows is not None and count else NULL
    cdef const double* factors = corner_or_null(roots)
    cdef Run run
    for lane in prange(lanes, nogil=True, num_threads=threads):
        top, end = count * lane // lanes, count * (lane + 1) // lanes
        while top < end:
            for k in range(copies):
                run = run_from(top, min(height, end - top), listed, factors, k * count)
                X.copy(run, &panels[lane, k * X.width], width, True)
            if targets is not None:
                targets.copy(run, &panels[lane, size], width, True)
            pcdm_add_gram(&panels[lane, 0], run.height, &parts[lane, 0, 0], width)
            top = top + height
    return np.asarray(parts)


cdef inline int strip_start(int size, int strip, int strips) noexcept nogil:
    """The strips of a triangle have equal areas."""
    return size - <int>(size * sqrt(1.0 - <double>strip / strips))


cdef void add_outer_products(real* panel, int size, int height, bint by_features, real* G,
                             int first, int end) noexcept nogil:
    """To the columns from `first` to `end` of the lower triangle."""
    cdef real one = 1.0
    cdef int stride = height if by_features else size, width = end - first, below = size - end
    cdef int64_t apart = height if by_features else 1
    cdef real* own = panel + first * apart
    cdef real* corner = G + <int64_t>first * (size + 1)
    cdef char* turned = transposed(by_features)
    if real is float:
        ssyrk("L", turned, &width, &height, &one, own, &stride, &one, corner, &size)
        if below:
            sgemm(turned, transposed(not by_features), &below, &width, &height, &one,
                  own + width * apart, &stride, own, &stride, &one, corner + width, &size)
    else:
        dsyrk("L", turned, &width, &height, &one, own, &stride, &one, corner, &size)
        if below:
            dgemm(turned, transposed(not by_features), &below, &width, &height, &one,
                  own + width * apart, &stride, own, &stride, &one, corner + width, &size)


cdef void add_cross_products(Panels X, Panels Y, Run run, double* panel,
                             double* out) noexcept nogil:
    cdef double* targets = panel + <int64_t>X.width * run.height
    cdef double one = 1.0
    cdef int64_t task, row
    cdef int length = X.width + 1, stride = run.height if X.by_features else X.width
    cdef int unit = 1, apart = run.height if Y.by_features else Y.width
    cdef double* squares = targets
    if Y.in_place and run.rows == NULL and run.factors == NULL:
        apart = Y.n_rows if Y.by_features else Y.width
        targets = <double*>Y.A.values + run.top * (1 if Y.by_features else apart)
    else:
        Y.copy(run, targets, apart, False)
    dgemm(transposed(X.by_features), transposed(not Y.by_features), &X.width, &Y.width,
          &run.height, &one, panel, &stride, targets, &apart, &one, out, &length)
    if Y.by_features:
        for task in range(Y.width):
            squares[task] = ddot(&run.height, targets + task * apart, &unit, targets + task * apart,
                                 &unit)
    else:
        for task in range(Y.width):
            squares[task] = targets[task] ** 2
        for row in range(1, run.height):
            for task in range(Y.width):
                squares[task] += targets[row * apart + task] ** 2
    for task in range(Y.width):
        out[task * length + X.width] += squares[task]
