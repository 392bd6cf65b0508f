/* Loops over runs of sparse rows, which are too short to be worth a call each. Like those of
   segment.h, each is written once over the storage flags. */
#ifndef PCDM_SHORT_ROWS_H
#define PCDM_SHORT_ROWS_H
#include "segment.h"

#define PLACE(k) (wide ? ((const int64_t *)places)[k] : (int64_t)((const int32_t *)places)[k])
#define FLAGS const void *values, const void *places, int type, int wide

PCDM_INLINE void dots(const int64_t *starts, int count, const double *x, double *out, FLAGS) {
    for (int row = 0; row < count; row++) {
        double one = 0.0, other = 0.0;
        int64_t k = starts[row];
        for (; k + 2 <= starts[row + 1]; k += 2) {
            one += VALUE(k) * x[PLACE(k)];
            other += VALUE(k + 1) * x[PLACE(k + 1)];
        }
        if (k < starts[row + 1]) one += VALUE(k) * x[PLACE(k)];
        out[row] += one + other;
    }
}

/* A row's places are distinct, so four can be read before any is written, and no load waits to
   learn whether it meets a store. The last four are read first: they may overlap the others. */
#define READ_FOUR(k)                                                                  \
    const int64_t a = PLACE(k), b = PLACE(k + 1), c = PLACE(k + 2), d = PLACE(k + 3); \
    const double to_a = out[a] + factor * VALUE(k), to_b = out[b] + factor * VALUE(k + 1); \
    const double to_c = out[c] + factor * VALUE(k + 2), to_d = out[d] + factor * VALUE(k + 3)
#define WRITE_FOUR out[a] = to_a, out[b] = to_b, out[c] = to_c, out[d] = to_d

PCDM_INLINE void axpys(const int64_t *starts, int count, const double *factors, double *out,
                       FLAGS) {
    for (int row = 0; row < count; row++) {
        const double factor = factors[row];
        const int64_t end = factor == 0.0 ? 0 : starts[row + 1];
        int64_t k = starts[row];
        if (k + 4 > end) {
            for (; k < end; k++) out[PLACE(k)] += factor * VALUE(k);
            continue;
        }
        READ_FOUR(end - 4);
        for (; k + 4 < end; k += 4) {
            READ_FOUR(k);
            WRITE_FOUR;
        }
        WRITE_FOUR;
    }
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

/* The row itself is added to `last`, if there is one. */
static void pcdm_outer(const Matrix *A, int64_t row, double weight, double *G, int64_t size,
                       double *last) {
    BY_STORAGE(outer, A->starts[row], A->starts[row + 1], weight, G, size, last)
}
#endif
