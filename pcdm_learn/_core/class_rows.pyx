"""One class's rows in a quadratic model of the softmax loss.

With moves u of its margins, its slopes are ``first + curvatures · u - weights · p · Σ p' u'``,
where p' and u' are the probabilities and moves of the other classes.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class ClassRows:
    """All classes share `mean`, which is Σ p u over them. `earlier` holds the moves before the
    last `push`."""

    cdef const double[::1] first, probabilities, curvatures, weights
    cdef double[::1] moves, mean
    cdef readonly object earlier

    def __init__(self, first, probabilities, curvatures, weights, mean):
        self.first, self.probabilities, self.curvatures = first, probabilities, curvatures
        self.weights, self.mean = weights, mean
        self.moves, self.earlier = np.zeros(len(mean)), np.zeros(len(mean))

    def find_slopes(self, double[::1] slopes):
        cdef const double* first = &self.first[0]
        cdef const double* p = &self.probabilities[0]
        cdef const double* h = &self.curvatures[0]
        cdef const double* w = &self.weights[0]
        cdef const double* u = &self.moves[0]
        cdef const double* mean = &self.mean[0]
        cdef int64_t j
        with nogil:
            for j in range(slopes.shape[0]):
                slopes[j] = first[j] + h[j] * u[j] - w[j] * p[j] * (mean[j] - p[j] * u[j])

    def follow(self, const double[::1] before, const double[::1] slopes, double shift):
        """Take in the moves that changed the slopes so, and a `shift` of all margins."""
        cdef const double* p = &self.probabilities[0]
        cdef const double* h = &self.curvatures[0]
        cdef double* u = &self.moves[0]
        cdef double* mean = &self.mean[0]
        cdef double step
        cdef int64_t j
        with nogil:
            for j in range(slopes.shape[0]):
                step = (slopes[j] - before[j]) / (h[j] + 1e-300) + shift
                u[j] += step
                mean[j] += p[j] * step

    def push(self, double beta, double shift):
        """Go on by `beta` times the change since `earlier`, and by a `shift`."""
        cdef const double* p = &self.probabilities[0]
        cdef double[::1] earlier = self.earlier
        cdef double* u = &self.moves[0]
        cdef double* mean = &self.mean[0]
        cdef double step
        cdef int64_t j
        with nogil:
            for j in range(earlier.shape[0]):
                step, earlier[j] = beta * (u[j] - earlier[j]) + shift, u[j]
                u[j] += step
                mean[j] += p[j] * step

    def value(self, double[::1] scratch):
        """The class's part of the model."""
        self.find_slopes(scratch)
        return (np.dot(self.moves, scratch) + np.dot(self.moves, self.first)) / 2
