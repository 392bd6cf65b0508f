"""The two halves of an iteration of conjugate gradients, on either side of its product."""

from libc.stdint cimport int64_t


def turn(const double[::1] gradient, const double[::1] scales, const double[::1] means,
         double last_energy, double[::1] direction):
    """Make `direction` the next, and return the energy of the gradient. The preconditioner is
    `scales`, once each column has lost its mean times the last column."""
    cdef int64_t k, last = gradient.shape[0] - 1
    cdef double pull, keep, energy = 0.0, shift = 0.0, level = gradient[last]
    with nogil:
        for k in range(last + 1):
            pull = gradient[k] - means[k] * level
            energy += scales[k] * pull * pull
        keep = energy / last_energy
        for k in range(last + 1):
            pull = scales[k] * (gradient[k] - means[k] * level)
            direction[k] = keep * direction[k] - pull
            shift += means[k] * pull
        direction[last] += shift
    return energy


def descend(const double[::1] direction, const double[::1] product, double[::1] step,
            double[::1] gradient):
    """Go to the least point along `direction`, and return the gain; or -1 if there is none."""
    cdef int64_t k
    cdef double length, slope = 0.0, curvature = 0.0
    with nogil:
        for k in range(direction.shape[0]):
            slope += gradient[k] * direction[k]
            curvature += product[k] * direction[k]
        length = -slope / curvature
        for k in range(direction.shape[0] * (curvature > 0.0)):
            step[k] += length * direction[k]
            gradient[k] += length * product[k]
    return -0.5 * slope * length if curvature > 0.0 else -1.0
