"""The work on each row of an interior-point step for ``cost · max(0, 1 - yz)``.

A row's dual variable is its cost times a share a in (0, 1), and b = 1 - a. Its shortfall of
margin is split as 1 - yz = loss - slack, both positive. At the optimum a · slack = b · loss = 0.
For half the square of that loss, a has no upper bound, and stands for `loss` too.
"""

import numpy as np

from libc.stdint cimport int64_t


cdef struct Row:
    double a, b, slack, loss
    double da, dslack, dloss  # the step
    double ease, aim  # da = ease · (aim - y dz)
    double over_a, over_b, first, second  # the step's targets for the two products


cdef class Interior:
    cdef const double[::1] signs, costs
    cdef double[:, ::1] storage
    cdef Row* rows
    cdef int64_t count
    cdef bint squared

    def __init__(self, const double[::1] signs, const double[::1] costs, bint squared):
        cdef int64_t k
        self.squared = squared
        self.signs, self.costs, self.count = signs, costs, signs.shape[0]
        self.storage = np.zeros((self.count, sizeof(Row) // sizeof(double)))
        self.rows = <Row*>&self.storage[0, 0]
        for k in range(self.count):
            self.rows[k].a = self.rows[k].b = 0.5
            self.rows[k].slack, self.rows[k].loss = 1.0, 0.0 if squared else 2.0

    def curvatures(self, double[::1] out):
        """Begin a step. These are the rows' weights in its Hessian."""
        cdef Row* row
        cdef int64_t k
        with nogil:
            for k in range(self.count):
                row = self.rows + k
                row.over_a, row.over_b = 1.0 / row.a, 0.0 if self.squared else 1.0 / row.b
                row.ease = 1.0 / (self.squared + row.loss * row.over_b + row.slack * row.over_a)
                row.da = row.dslack = row.dloss = 0.0
                out[k] = self.costs[k] * row.ease

    def aim(self, const double[::1] margins, double product, double[::1] slopes):
        """Aim both products at `product`, allowing for the second order of any step tried.
        Give the slopes that the rows would have if the margins stayed."""
        cdef Row* row
        cdef int64_t k
        with nogil:
            for k in range(self.count):
                row = self.rows + k
                row.first = (product - row.da * row.dslack) * row.over_a
                row.second = (product + row.da * row.dloss) * row.over_b
                row.aim = 1.0 - self.signs[k] * margins[k] + row.first - row.second
                row.aim -= self.squared * row.a
                slopes[k] = -self.signs[k] * self.costs[k] * (row.a + row.ease * row.aim)

    def follow(self, const double[::1] moves):
        """Find the rows' step from that of the margins. Return the longest length up to 1, and
        the weighted sum of the products now and after it."""
        cdef double reach = 1.0, now = 0.0, linear = 0.0, square = 0.0, up, down
        cdef Row* row
        cdef int64_t k
        with nogil:
            for k in range(self.count):
                row = self.rows + k
                row.da = row.ease * (row.aim - self.signs[k] * moves[k])
                up, down = row.da * row.over_a, row.da * row.over_b
                row.dslack = row.first - row.slack * (1.0 + up)
                row.dloss = row.second - row.loss * (1.0 - down)
                reach = max(reach, max(-up, down))
                if min(row.slack * reach + row.dslack, row.loss * reach + row.dloss) < 0.0:
                    reach = max(-row.dslack / row.slack, -row.dloss / (row.loss + self.squared))
                now += self.costs[k] * (row.a * row.slack + row.b * row.loss)
                linear += self.costs[k] * (row.a * row.first + row.b * row.second)
                square += self.costs[k] * row.da * (row.dslack - row.dloss)
        return 1.0 / reach, now, now + (linear - now + square / reach) / reach

    def move(self, double length, double[::1] slopes):
        cdef Row* row
        cdef int64_t k
        with nogil:
            for k in range(self.count):
                row = self.rows + k
                row.a, row.b = row.a + length * row.da, row.b - length * row.da
                row.slack += length * row.dslack
                row.loss += length * row.dloss
                slopes[k] = -self.signs[k] * self.costs[k] * (
                    row.a if self.squared else min(row.a, 1.0))
