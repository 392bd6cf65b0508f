/* Loops over runs of sparse rows, which are too short to be worth a call each. Like those of
   segment.h, each is written once over the storage flags. */
#ifndef PCDM_SHORT_ROWS_H
#define PCDM_SHORT_ROWS_H
#include "segment.h"

#define PLACE(k) (wide ? ((const int64_t *)places)[k] : (int64_t)((const int32_t *)places)[k])
#define FLAGS const void *values, const void *places, int type, int wide
#define PASS values, places, type, wide

PCDM_INLINE double row_dot(int64_t k, int64_t end, const double *x, FLAGS) {
    double one = 0.0, other = 0.0;
    for (; k + 2 <= end; k += 2) {
        one += VALUE(k) * x[PLACE(k)];
        other += VALUE(k + 1) * x[PLACE(k + 1)];
    }
    if (k < end) one += VALUE(k) * x[PLACE(k)];
    return one + other;
}

/* A row's places are distinct, so four can be read before any is written, and no load waits to
   learn whether it meets a store. The last four are read first: they may overlap the others. */
#define READ_FOUR(k)                                                                  \
    const int64_t a = PLACE(k), b = PLACE(k + 1), c = PLACE(k + 2), d = PLACE(k + 3); \
    const double to_a = out[a] + factor * VALUE(k), to_b = out[b] + factor * VALUE(k + 1); \
    const double to_c = out[c] + factor * VALUE(k + 2), to_d = out[d] + factor * VALUE(k + 3)
#define WRITE_FOUR out[a] = to_a, out[b] = to_b, out[c] = to_c, out[d] = to_d

PCDM_INLINE void row_axpy(int64_t k, int64_t end, double factor, double *out, FLAGS) {
    if (k + 4 > end) {
        for (; k < end; k++) out[PLACE(k)] += factor * VALUE(k);
        return;
    }
    READ_FOUR(end - 4);
    for (; k + 4 < end; k += 4) {
        READ_FOUR(k);
        WRITE_FOUR;
    }
    WRITE_FOUR;
}

PCDM_INLINE void dots(const int64_t *starts, int count, const double *x, double *out, FLAGS) {
    for (int row = 0; row < count; row++) out[row] += row_dot(starts[row], starts[row + 1], x, PASS);
}

PCDM_INLINE void axpys(const int64_t *starts, int count, const double *factors, double *out,
                       FLAGS) {
    for (int row = 0; row < count; row++)
        row_axpy(starts[row], factors[row] == 0.0 ? 0 : starts[row + 1], factors[row], out, PASS);
}

PCDM_INLINE void bends(const int64_t *starts, const int64_t *rows, int64_t top, int64_t end,
                       const double *weights, const double *x, double level, double *out,
                       double *sum, FLAGS) {
    double total = 0.0;
    for (int64_t k = top; k < end; k++) {
        const int64_t *cut = starts + (rows ? rows[k] : k);
        const double slope = weights[k] * (level + row_dot(cut[0], cut[1], x, PASS));
        row_axpy(cut[0], cut[1], slope, out, PASS);
        total += slope;
    }
    *sum = total;
}

/* Adds each pair of the row's entries once. Two lines of G at a time share the loads. */
PCDM_INLINE void outer(int64_t begin, int64_t end, double weight, double *G, int64_t size,
                       double *last, FLAGS) {
    int64_t k = begin + (end - begin) % 2;
    if (k > begin) G[PLACE(begin) * (size + 1)] += weight * VALUE(begin) * VALUE(begin);
    for (; k < end; k += 2) {
        double *first = G + PLACE(k) * size, *second = G + PLACE(k + 1) * size;
        const double one = weight * VALUE(k), other = weight * VALUE(k + 1);
        for (int64_t j = begin; j <= k; j++) {
            const int64_t at = PLACE(j);
            const double value = VALUE(j);
            first[at] += one * value;
            second[at] += other * value;
        }
        second[PLACE(k + 1)] += other * VALUE(k + 1);
    }
    for (k = last ? begin : end; k < end; k++) last[PLACE(k)] += weight * VALUE(k);
}

#define WITH(f, type, ...)                                                    \
    if (A->layout == PCDM_INT64) f(__VA_ARGS__, A->values, A->rows, type, 1); \
    else f(__VA_ARGS__, A->values, A->rows, type, 0)
#define BY_STORAGE(f, ...)                                                  \
    if (A->type == PCDM_ONES) { WITH(f, PCDM_ONES, __VA_ARGS__); }          \
    else if (A->type == PCDM_SINGLE) { WITH(f, PCDM_SINGLE, __VA_ARGS__); } \
    else { WITH(f, PCDM_DOUBLE, __VA_ARGS__); }

static void pcdm_dots(const Matrix *A, int64_t top, int count, const double *x, double *out) {
    BY_STORAGE(dots, A->starts + top, count, x, out)
}

static void pcdm_axpys(const Matrix *A, int64_t top, int count, const double *factors,
                       double *out) {
    BY_STORAGE(axpys, A->starts + top, count, factors, out)
}

/* Adds a weight (level + a·x) to `out`, for some of the listed rows a, or of all if `rows` is
   null. Returns the sum of those factors. */
static double pcdm_bends(const Matrix *A, const int64_t *rows, int64_t top, int64_t end,
                         const double *weights, const double *x, double level, double *out) {
    double sum;
    BY_STORAGE(bends, A->starts, rows, top, end, weights, x, level, out, &sum)
    return sum;
}

/* The row itself is added to `last`, if there is one. */
static void pcdm_outer(const Matrix *A, int64_t row, double weight, double *G, int64_t size,
                       double *last) {
    BY_STORAGE(outer, A->starts[row], A->starts[row + 1], weight, G, size, last)
}
#endif
