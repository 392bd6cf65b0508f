/* The part of segment.h for several tasks, whose values for one row stand together in a line. */

#define PCDM_LINES_AHEAD 16

PCDM_INLINE void prefetch_line(const double *line, int64_t tasks) {
    pcdm_prefetch_near(line);
    pcdm_prefetch_near(line + tasks / 2);
    pcdm_prefetch_near(line + tasks - 1);
}

/* From `width` to twice as many tasks stay in registers, as two vectors that may overlap. */
#if defined(__GNUC__)
#define FOR_FEW(width)                                                                          \
    typedef double few##width __attribute__((vector_size(8 * width), aligned(8), may_alias));   \
    PCDM_INLINE void dot_few##width(const Matrix *A, int64_t column, int64_t k, int64_t end,    \
                                    int64_t tasks, const double *vectors, double *sums,         \
                                    int type, int layout) {                                     \
        UNPACK;                                                                                 \
        const double shift = pcdm_shift(A, column);                                             \
        few##width low = {0}, high = {0};                                                       \
        for (; k < end; k++) {                                                                  \
            const double term = VALUE(k) - shift, *line = vectors + ROW(k) * tasks;             \
            low += term * LOW(line, width), high += term * HIGH(line, width);                   \
        }                                                                                       \
        LOW(sums, width) = low, HIGH(sums, width) = high;                                       \
    }                                                                                           \
    PCDM_INLINE void axpy_few##width(const Matrix *A, int64_t column, int64_t k, int64_t end,   \
                                     int64_t tasks, const double *factors,                      \
                                     const double *weights, double *vectors, int type,          \
                                     int layout) {                                              \
        UNPACK;                                                                                 \
        const double shift = pcdm_shift(A, column);                                             \
        const few##width low = LOW(factors, width), high = HIGH(factors, width);                \
        for (; k < end; k++) {                                                                  \
            const double term = (VALUE(k) - shift) * (weights ? weights[ROW(k)] : 1.0);         \
            double *line = vectors + ROW(k) * tasks;                                            \
            const few##width last = HIGH(line, width) + term * high;                            \
            LOW(line, width) += term * low;                                                     \
            HIGH(line, width) = last;                                                           \
        }                                                                                       \
    }
#define LOW(line, width) (*(few##width *)(line))
#define HIGH(line, width) LOW((line) + tasks - width, width)
FOR_FEW(2)
FOR_FEW(4)
#define IF_FEW(f, ...)                                             \
    if (1 < tasks && tasks <= 8) {                                 \
        if (tasks <= 4) f##2(A, column, k, end, tasks, __VA_ARGS__); \
        else f##4(A, column, k, end, tasks, __VA_ARGS__);          \
        return;                                                    \
    }
#else
#define IF_FEW(f, ...)
#endif

PCDM_INLINE void dot_each(const Matrix *A, int64_t column, int64_t k, int64_t end, int64_t tasks,
                          const double *vectors, double *sums, int type, int layout) {
    IF_FEW(dot_few, vectors, sums, type, layout)
    UNPACK;
    const double shift = pcdm_shift(A, column);
    for (int64_t j = k; j < k + PCDM_LINES_AHEAD && j < end; j++)
        prefetch_line(vectors + ROW(j) * tasks, tasks);
    for (int64_t t = 0; t < tasks; t++) sums[t] = 0.0;
    for (; k + 4 <= end; k += 4) {
        const quad terms = VALUES(k);
        const double *a = vectors + ROW(k) * tasks, *b = vectors + ROW(k + 1) * tasks;
        const double *c = vectors + ROW(k + 2) * tasks, *d = vectors + ROW(k + 3) * tasks;
        for (int64_t j = k + PCDM_LINES_AHEAD; j < k + PCDM_LINES_AHEAD + 4; j++)
            prefetch_line(vectors + ROW(j < end ? j : k) * tasks, tasks);
#pragma omp simd
        for (int64_t t = 0; t < tasks; t++)
            sums[t] += (AT(terms, 0) * a[t] + AT(terms, 1) * b[t]) +
                       (AT(terms, 2) * c[t] + AT(terms, 3) * d[t]);
    }
    for (; k < end; k++) {
        const double term = VALUE(k) - shift, *line = vectors + ROW(k) * tasks;
#pragma omp simd
        for (int64_t t = 0; t < tasks; t++) sums[t] += term * line[t];
    }
}

PCDM_INLINE void axpy_each(const Matrix *A, int64_t column, int64_t k, int64_t end, int64_t tasks,
                           const double *factors, const double *weights, double *vectors, int type,
                           int layout) {
    IF_FEW(axpy_few, factors, weights, vectors, type, layout)
    UNPACK;
    const double shift = pcdm_shift(A, column);
    for (; k < end; k++) {
        const double term = (VALUE(k) - shift) * (weights ? weights[ROW(k)] : 1.0);
        double *line = vectors + ROW(k) * tasks;
#pragma omp simd
        for (int64_t t = 0; t < tasks; t++) line[t] += term * factors[t];
    }
}
