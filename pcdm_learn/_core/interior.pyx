"""The work on each hinge ``cost · max(0, level - sign · z)`` of an interior-point step.

A hinge's dual variable is its cost times a share a in (0, 1), and b = 1 - a. Its shortfall is
split as level - sign · z = loss - slack, both positive. At the optimum a · slack = b · loss = 0.
For half the square of that loss, a has no upper bound, and stands for `loss` too.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t


cdef struct Hinge:
    double a, b, slack, loss
    double da, dslack, dloss  # the step
    double ease, aim  # da = ease · (aim - sign · dz)
    double over_a, over_b, first, second  # the step's targets for the two products


cdef class Interior:
    """`signs` and `levels` have a column a row of X, and a row for each of its hinges.
    `tilt` is added to the rows' slopes, and `scale` is the size of a typical shortfall.
    A row's margin is expected to be about its `length` times as large.

    Its products aim at its `leeway` times the common value. A row of little cost barely holds its
    margin back, so it would cut every step short if it came as near its kink as the others. One
    without any cost stays where it starts."""

    cdef const double[:, ::1] signs, levels
    cdef const double[::1] costs, tilt, leeways
    cdef double[:, ::1] storage
    cdef Hinge* hinges
    cdef int64_t sides, count
    cdef bint squared

    def __init__(self, signs, levels, costs, tilt, double scale, const double[::1] lengths,
                 leeways, bint squared):
        cdef Hinge* hinge
        cdef int64_t side, k
        cdef double room
        self.signs, self.levels, self.costs, self.tilt = signs, levels, costs, tilt
        self.leeways = leeways
        (self.sides, self.count), self.squared = signs.shape, squared
        self.storage = np.zeros((signs.size, sizeof(Hinge) // sizeof(double)))
        hinge = self.hinges = <Hinge*>&self.storage[0, 0]
        for k in range(self.count):
            room = scale * (sqrt(self.leeways[k]) if squared else self.leeways[k])
            for side in range(self.sides):
                # Opposite hinges start in balance.
                hinge.a = 0.5 * min(1.0, fabs(self.signs[self.sides - 1 - side, k]
                                              / self.signs[side, k]))
                hinge.a, hinge.b = hinge.a * (room / lengths[k] if squared else 1.0), 1.0 - hinge.a
                hinge.slack = room * lengths[k] + max(-self.levels[side, k], 0.0)
                hinge.loss = 0.0 if squared else room * lengths[k] + max(self.levels[side, k], 0.0)
                hinge += 1

    def curvatures(self, double[::1] out):
        """Begin a step. These are the rows' weights in its Hessian."""
        cdef Hinge* hinge = self.hinges
        cdef int64_t side, k
        cdef double total
        with nogil:
            for k in range(self.count):
                total = 0.0
                for side in range(self.sides):
                    hinge.over_a = 1.0 / hinge.a
                    hinge.over_b = 0.0 if self.squared else 1.0 / hinge.b
                    hinge.ease = 1.0 / (
                        self.squared + hinge.loss * hinge.over_b + hinge.slack * hinge.over_a)
                    hinge.da = hinge.dslack = hinge.dloss = 0.0
                    total += self.costs[k] * hinge.ease * self.signs[side, k] ** 2
                    hinge += 1
                out[k] = total

    def aim(self, const double[::1] margins, double product, double[::1] slopes):
        """Aim both products at `product`, allowing for the second order of any step tried.
        Give the slopes that the rows would have if the margins stayed."""
        cdef Hinge* hinge = self.hinges
        cdef int64_t side, k
        cdef double sign, total, own
        with nogil:
            for k in range(self.count):
                total, own = self.tilt[k], product * self.leeways[k]
                for side in range(self.sides):
                    sign = self.signs[side, k]
                    hinge.first = (own - hinge.da * hinge.dslack) * hinge.over_a
                    hinge.second = (own + hinge.da * hinge.dloss) * hinge.over_b
                    hinge.aim = self.levels[side, k] - sign * margins[k] + hinge.first
                    hinge.aim = hinge.aim - hinge.second - self.squared * hinge.a
                    total -= sign * self.costs[k] * (hinge.a + hinge.ease * hinge.aim)
                    hinge += 1
                slopes[k] = total

    def follow(self, const double[::1] moves):
        """Find the hinges' step from that of the margins. Return the longest length up to 1, and
        the weighted sum of the products now and after it."""
        cdef double reach = 1.0, now = 0.0, linear = 0.0, square = 0.0, up, down, cost
        cdef Hinge* hinge
        cdef int64_t side, k
        with nogil:
            for k in range(self.count):
                hinge = self.hinges + k * self.sides
                for side in range(self.sides if self.costs[k] else 0):
                    hinge.da = hinge.ease * (hinge.aim - self.signs[side, k] * moves[k])
                    up, down = hinge.da * hinge.over_a, hinge.da * hinge.over_b
                    hinge.dslack = hinge.first - hinge.slack * (1.0 + up)
                    hinge.dloss = hinge.second - hinge.loss * (1.0 - down)
                    reach = max(reach, max(-up, down))
                    if min(hinge.slack * reach + hinge.dslack,
                           hinge.loss * reach + hinge.dloss) < 0.0:
                        reach = max(-hinge.dslack / hinge.slack,
                                    -hinge.dloss / (hinge.loss + self.squared))
                    cost = self.costs[k]
                    now += cost * (hinge.a * hinge.slack + hinge.b * hinge.loss)
                    linear += cost * (hinge.a * hinge.first + hinge.b * hinge.second)
                    square += cost * hinge.da * (hinge.dslack - hinge.dloss)
                    hinge += 1
        return 1.0 / reach, now, now + (linear - now + square / reach) / reach

    def move(self, double length, double[::1] slopes):
        cdef Hinge* hinge = self.hinges
        cdef int64_t side, k
        cdef double total
        with nogil:
            for k in range(self.count):
                total = self.tilt[k]
                for side in range(self.sides):
                    hinge.a, hinge.b = hinge.a + length * hinge.da, hinge.b - length * hinge.da
                    hinge.slack += length * hinge.dslack
                    hinge.loss += length * hinge.dloss
                    total -= self.signs[side, k] * self.costs[k] * (
                        hinge.a if self.squared else min(hinge.a, 1.0))
                    hinge += 1
                slopes[k] = total
