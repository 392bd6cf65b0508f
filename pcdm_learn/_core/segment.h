/* Arithmetic on one segment of one column: the innermost loops of every pass.

   Each loop is written once, over the storage flags, and instantiated for every value
   type, index type and instruction set. Sums are in double precision throughout. */
#ifndef PCDM_SEGMENT_H
#define PCDM_SEGMENT_H

#include <stddef.h>
#include "team.h"

enum { PCDM_DENSE, PCDM_INT32, PCDM_INT64 };
enum { PCDM_DOUBLE, PCDM_SINGLE, PCDM_ONES }; /* stored values that are all 1 are not read */

struct Matrix;

typedef double (*pcdm_dot)(const struct Matrix *, int64_t column, int64_t begin, int64_t end,
                           const double *vector);
typedef void (*pcdm_axpy)(const struct Matrix *, int64_t column, int64_t begin, int64_t end,
                          double factor, const double *weights, double *vector);
/* The same for `tasks` vectors that are interleaved: those of one row stand together. */
typedef void (*pcdm_dot_each)(const struct Matrix *, int64_t column, int64_t begin, int64_t end,
                              int64_t tasks, const double *vectors, double *sums);
typedef void (*pcdm_axpy_each)(const struct Matrix *, int64_t column, int64_t begin, int64_t end,
                               int64_t tasks, const double *factors, const double *weights,
                               double *vectors);
typedef void (*pcdm_moments)(const struct Matrix *, int64_t column, double shift,
                             const double *weights, double *sum_and_squares);
typedef int (*pcdm_increasing)(const struct Matrix *, int64_t column);

typedef struct Matrix {
    const void *values, *rows;
    const int64_t *starts;
    const double *shifts; /* taken off every stored value of a column; may be NULL */
    const int64_t *cuts;  /* band b of column i starts at cuts[i * n_bands + b] */
    int64_t n_rows, n_columns;
    int n_bands, layout;
    int single; /* whether the values are stored as floats */
    int type;   /* how the loops read them */
    int bare; /* the length below which a segment's loop costs less than a call */
    const struct Matrix *home; /* calls get this, so that a copy can stay in registers */
    pcdm_dot dot;
    pcdm_axpy axpy;
    pcdm_dot_each dot_each;
    pcdm_axpy_each axpy_each;
    pcdm_moments moments;
    pcdm_increasing increasing;
} Matrix;

#define VALUE(k)                                                \
    (type == PCDM_ONES     ? 1.0                                \
     : type == PCDM_SINGLE ? (double)((const float *)values)[k] \
                           : ((const double *)values)[k])
#define ROW(k)                                                        \
    (layout == PCDM_DENSE   ? (k) - first                             \
     : layout == PCDM_INT32 ? (int64_t)((const int32_t *)rows)[k]     \
                            : ((const int64_t *)rows)[k])
#define UNPACK                                                        \
    const void *values = A->values, *rows = A->rows;                  \
    const int64_t first = column * A->n_rows;                         \
    (void)values, (void)rows, (void)first

PCDM_INLINE void prefetch_entry(const void *values, const void *rows, int64_t k, int type,
                                int layout) {
    /* Integer arithmetic, since the address may lie past the array. */
    if (type != PCDM_ONES)
        pcdm_prefetch_near((const void *)((uintptr_t)values + k * (type == PCDM_SINGLE ? 4 : 8)));
    if (layout != PCDM_DENSE)
        pcdm_prefetch_near((const void *)((uintptr_t)rows + k * (layout == PCDM_INT32 ? 4 : 8)));
}

PCDM_INLINE void pcdm_prefetch_entry(const Matrix *A, int64_t k) {
    prefetch_entry(A->values, A->rows, k, A->type, A->layout);
}

/* A loop prefetches this many entries ahead within its segment. Those before are its caller's to
   prefetch, in two halves, so that a step can spread them over its read and its write. */
#define PCDM_LOOKAHEAD 256

PCDM_INLINE void prefetch_half(const Matrix *A, int64_t k, int64_t end, int early, int type,
                               int layout) {
    const void *values = A->values, *rows = A->rows;
    end = end - k < PCDM_LOOKAHEAD ? end : k + PCDM_LOOKAHEAD;
    const int64_t middle = k + 16 + (end - k) / 48 * 16;
    if (early) { /* a short segment needs no loop, whose exit would mispredict */
        prefetch_entry(values, rows, k, type, layout);
        prefetch_entry(values, rows, k + 8, type, layout);
        prefetch_entry(values, rows, end - 1, type, layout);
    }
    for (k = early ? k + 16 : middle; k < (early ? middle : end - 8); k += 16) {
        prefetch_entry(values, rows, k, type, layout);
        prefetch_entry(values, rows, k + 8, type, layout == PCDM_INT64 ? layout : PCDM_DENSE);
    }
}

PCDM_INLINE void pcdm_prefetch_half(const Matrix *A, int64_t k, int64_t end, int early) {
    if (A->layout != PCDM_INT32) prefetch_half(A, k, end, early, A->type, A->layout);
    else if (A->type == PCDM_DOUBLE) prefetch_half(A, k, end, early, PCDM_DOUBLE, PCDM_INT32);
    else if (A->type == PCDM_ONES) prefetch_half(A, k, end, early, PCDM_ONES, PCDM_INT32);
    else prefetch_half(A, k, end, early, PCDM_SINGLE, PCDM_INT32);
}

/* All of a short segment. */
PCDM_INLINE void pcdm_prefetch_ends(const Matrix *A, int64_t k, int64_t end) {
    pcdm_prefetch_entry(A, k);
    pcdm_prefetch_entry(A, end - 1);
}

PCDM_INLINE double pcdm_shift(const Matrix *A, int64_t column) {
    return A->shifts ? A->shifts[column] : 0.0;
}

PCDM_INLINE double pcdm_value(const Matrix *A, int64_t k) {
    const void *values = A->values;
    const int type = A->type;
    return VALUE(k);
}

PCDM_INLINE int64_t pcdm_row(const Matrix *A, int64_t column, int64_t k) {
    UNPACK;
    const int layout = A->layout;
    return ROW(k);
}

/* Four doubles. GCC and Clang map them onto whatever vector unit the target has. Indexed
   loads stay scalar: hardware gathers were 2.5 times slower on a mitigated Skylake. */
#if defined(__GNUC__)
typedef double quad __attribute__((vector_size(32)));
#define QUAD(a, b, c, d) ((quad){a, b, c, d})
#define AT(q, i) (q)[i]
#define PLUS(a, b) ((a) + (b))
#define TIMES(a, b) ((a) * (b))
#else
typedef struct { double at[4]; } quad;
#define AT(q, i) (q).at[i]
static inline quad QUAD(double a, double b, double c, double d) {
    quad q = {{a, b, c, d}};
    return q;
}
static inline quad PLUS(quad a, quad b) {
    for (int i = 0; i < 4; i++) a.at[i] += b.at[i];
    return a;
}
static inline quad TIMES(quad a, quad b) {
    for (int i = 0; i < 4; i++) a.at[i] *= b.at[i];
    return a;
}
#endif
#define SPREAD(x) QUAD(x, x, x, x)
#define TOTAL(q) ((AT(q, 0) + AT(q, 2)) + (AT(q, 1) + AT(q, 3)))
#define VALUES(k) PLUS(QUAD(VALUE(k), VALUE(k + 1), VALUE(k + 2), VALUE(k + 3)), SPREAD(-shift))
#define GATHER(v, k) QUAD(v[ROW(k)], v[ROW(k + 1)], v[ROW(k + 2)], v[ROW(k + 3)])

/* Below this length one plain loop wins: each further loop is a mispredicted exit. */
#define PCDM_SHORT 24

/* Sparse segments differ in length, so a loop over their last few entries would mispredict too.
   A fixed number is read instead, and those that are done count zero times. The sums are the
   same. From place n on, the last n of four are ones. */
static const double LAST_ONES[8] = {0, 0, 0, 0, 1, 1, 1, 1};
#define LAST(n) QUAD(LAST_ONES[n], LAST_ONES[(n) + 1], LAST_ONES[(n) + 2], LAST_ONES[(n) + 3])

#define SUM_EIGHT(k)                                         \
    even = PLUS(even, TIMES(VALUES(k), GATHER(vector, k))), \
    odd = PLUS(odd, TIMES(VALUES(k + 4), GATHER(vector, k + 4)))

PCDM_INLINE double dot(const Matrix *A, int64_t column, int64_t k, int64_t end,
                       const double *vector, int type, int layout) {
    UNPACK;
    const double shift = pcdm_shift(A, column);
    double sum = 0.0;
    if (k + PCDM_SHORT <= end) {
        quad even = SPREAD(0.0), odd = SPREAD(0.0);
        for (; k + PCDM_LOOKAHEAD < end; k += 8) {
            prefetch_entry(values, rows, k + PCDM_LOOKAHEAD, type, layout);
            SUM_EIGHT(k);
        }
        for (; k + 8 <= end; k += 8) SUM_EIGHT(k);
        const int64_t four = (end - k) & 4, at = k - 4 + four;
        even = PLUS(even, TIMES(TIMES(VALUES(at), LAST(four)), GATHER(vector, at)));
        even = PLUS(even, odd);
        sum = TOTAL(even);
        for (int back = 3; back > 0; back--)
            sum += (VALUE(end - back) - shift) * LAST_ONES[((end - k) & 3) + 4 - back] *
                   vector[ROW(end - back)];
        return sum;
    }
    for (; k < end; k++) sum += (VALUE(k) - shift) * vector[ROW(k)];
    return sum;
}

/* The rows of a column are distinct, so all four can be read before any is written. */
#define ADD_FOUR(k, factors)                                                                     \
    do {                                                                                         \
        const int64_t a = ROW(k), b = ROW(k + 1), c = ROW(k + 2), d = ROW(k + 3);                \
        quad terms = VALUES(k);                                                                  \
        if (weighted) terms = TIMES(terms, QUAD(weights[a], weights[b], weights[c], weights[d])); \
        terms = PLUS(QUAD(vector[a], vector[b], vector[c], vector[d]), TIMES(terms, factors));   \
        vector[a] = AT(terms, 0), vector[b] = AT(terms, 1);                                      \
        vector[c] = AT(terms, 2), vector[d] = AT(terms, 3);                                      \
    } while (0)

PCDM_INLINE void axpy(const Matrix *A, int64_t column, int64_t k, int64_t end, double factor,
                      const double *weights, double *vector, int type, int layout, int weighted) {
    UNPACK;
    const double shift = pcdm_shift(A, column);
    if (k + PCDM_SHORT <= end) {
        for (; k + PCDM_LOOKAHEAD < end; k += 8) {
            prefetch_entry(values, rows, k + PCDM_LOOKAHEAD, type, layout);
            ADD_FOUR(k, SPREAD(factor));
            ADD_FOUR(k + 4, SPREAD(factor));
        }
        for (; k + 4 < end; k += 4) ADD_FOUR(k, SPREAD(factor));
        if (layout != PCDM_DENSE) {
            ADD_FOUR(end - 4, TIMES(SPREAD(factor), LAST(end - k)));
            return;
        }
    }
    for (; k < end; k++)
        vector[ROW(k)] += (VALUE(k) - shift) * (weighted ? weights[ROW(k)] : 1.0) * factor;
}

#include "interleaved.h"

PCDM_INLINE void moments(const Matrix *A, int64_t column, double shift, const double *weights,
                         double *out, int type, int layout, int weighted) {
    UNPACK;
    const int64_t end = A->starts[column + 1];
    int64_t k = A->starts[column];
    quad sums = SPREAD(0.0), squares = SPREAD(0.0);
    for (; k + 4 <= end; k += 4) {
        const quad plain = VALUES(k), terms = weighted ? TIMES(plain, GATHER(weights, k)) : plain;
        prefetch_entry(values, rows, k + PCDM_LOOKAHEAD, type, layout);
        sums = PLUS(sums, terms);
        squares = PLUS(squares, TIMES(terms, plain));
    }
    double sum = TOTAL(sums), square = TOTAL(squares);
    for (; k < end; k++) {
        const double plain = VALUE(k) - shift, term = weighted ? plain * weights[ROW(k)] : plain;
        sum += term;
        square += term * plain;
    }
    out[0] = sum;
    out[1] = square;
}

PCDM_INLINE int increasing(const Matrix *A, int64_t column, int layout) {
    const int32_t *narrow = (const int32_t *)A->rows;
    const int64_t *wide = (const int64_t *)A->rows, end = A->starts[column + 1];
    int faults = 0;
    if (layout == PCDM_DENSE) return 1;
    for (int64_t k = A->starts[column] + 1; k < end; k++)
        faults |= layout == PCDM_INT32 ? narrow[k] <= narrow[k - 1] : wide[k] <= wide[k - 1];
    return !faults;
}

#define INSTANTIATE(name, target, type, layout)                                             \
    target static double dot_##name(const Matrix *A, int64_t column, int64_t begin,         \
                                    int64_t end, const double *vector) {                    \
        return dot(A, column, begin, end, vector, type, layout);                            \
    }                                                                                       \
    target static void axpy_##name(const Matrix *A, int64_t column, int64_t begin,          \
                                   int64_t end, double factor, const double *by,            \
                                   double *vector) {                                        \
        if (by) axpy(A, column, begin, end, factor, by, vector, type, layout, 1);           \
        else axpy(A, column, begin, end, factor, by, vector, type, layout, 0);              \
    }                                                                                       \
    target static void dot_each_##name(const Matrix *A, int64_t column, int64_t begin,      \
                                       int64_t end, int64_t tasks, const double *vectors,   \
                                       double *sums) {                                      \
        dot_each(A, column, begin, end, tasks, vectors, sums, type, layout);                \
    }                                                                                       \
    target static void axpy_each_##name(const Matrix *A, int64_t column, int64_t begin,     \
                                        int64_t end, int64_t tasks, const double *factors,  \
                                        const double *by, double *vectors) {                \
        axpy_each(A, column, begin, end, tasks, factors, by, vectors, type, layout);        \
    }                                                                                       \
    target static void moments_##name(const Matrix *A, int64_t column, double shift,        \
                                      const double *weights, double *out) {                 \
        if (weights) moments(A, column, shift, weights, out, type, layout, 1);              \
        else moments(A, column, shift, weights, out, type, layout, 0);                      \
    }                                                                                       \
    target static int increasing_##name(const Matrix *A, int64_t column) {                  \
        return increasing(A, column, layout);                                               \
    }

#define BIND(name, target, is_type, is_layout)          \
    if (A->type == is_type && A->layout == is_layout) { \
        A->dot = dot_##name;                            \
        A->axpy = axpy_##name;                          \
        A->dot_each = dot_each_##name;                  \
        A->axpy_each = axpy_each_##name;                \
        A->moments = moments_##name;                    \
        A->increasing = increasing_##name;              \
    }

#define EVERY_STORAGE(DO, isa, target)                   \
    DO(isa##_f64_dense, target, PCDM_DOUBLE, PCDM_DENSE) \
    DO(isa##_f32_dense, target, PCDM_SINGLE, PCDM_DENSE) \
    DO(isa##_f64_i32, target, PCDM_DOUBLE, PCDM_INT32)   \
    DO(isa##_f32_i32, target, PCDM_SINGLE, PCDM_INT32)   \
    DO(isa##_ones_i32, target, PCDM_ONES, PCDM_INT32)    \
    DO(isa##_f64_i64, target, PCDM_DOUBLE, PCDM_INT64)   \
    DO(isa##_f32_i64, target, PCDM_SINGLE, PCDM_INT64)   \
    DO(isa##_ones_i64, target, PCDM_ONES, PCDM_INT64)

/* Only segments of ones are bare. Their sums have the same bits either way. */
PCDM_INLINE double pcdm_dot_of(const Matrix *A, int64_t column, int64_t k, int64_t end,
                               const double *vector) {
    if (end - k >= A->bare) return A->dot(A->home, column, k, end, vector);
    double sum = 0.0;
    for (; k < end; k++) sum += vector[((const int32_t *)A->rows)[k]];
    return sum;
}

PCDM_INLINE void pcdm_axpy_of(const Matrix *A, int64_t column, int64_t k, int64_t end,
                              double factor, const double *weights, double *vector) {
    if (end - k >= A->bare || weights) A->axpy(A->home, column, k, end, factor, weights, vector);
    else for (; k < end; k++) vector[((const int32_t *)A->rows)[k]] += factor;
}

#ifdef PCDM_INSTANTIATE
EVERY_STORAGE(INSTANTIATE, portable, )

#if defined(__GNUC__) && defined(__x86_64__)
EVERY_STORAGE(INSTANTIATE, avx2, PCDM_WIDE)
#define pcdm_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define BIND_AVX2 EVERY_STORAGE(BIND, avx2, )
#else
#define pcdm_has_avx2() 0
#define BIND_AVX2
#endif

static void pcdm_bind(Matrix *A, int avx2) {
    A->bare = A->type == PCDM_ONES && A->layout == PCDM_INT32 && !A->shifts ? PCDM_SHORT : 0;
    A->home = A;
    EVERY_STORAGE(BIND, portable, )
    if (avx2) { BIND_AVX2 }
}
#endif

#undef ROW
#endif
