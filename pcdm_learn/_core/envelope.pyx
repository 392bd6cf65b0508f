"""The work on each hinge ``cost · max(0, level - sign · z)`` of the method of multipliers.

A hinge's dual variable is its cost times a share: the *point* ``centre + shortfall / width``,
clipped to [0, 1]. That is the slope of the hinge's Moreau envelope, in which the kink is a parabola
of that width. A hinge is *curved* while its point is within (0, 1).
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from .proxes cimport when


# A hinge that is curved somewhere on a line, along which its point falls at `rate`.
cdef struct Mover:
    int64_t hinge
    double point, rate, cost


cdef inline double share_at(double point) noexcept nogil:
    """By masks: compilers turn a clip to constants into branches, which would mispredict."""
    return when(is_curved(point), point) + when(point >= 1.0, 1.0)


cdef inline bint is_curved(double point) noexcept nogil:
    return (point > 0.0) & (point < 1.0)


# Of a row's slope, which is a push, or of its curvature, which is a turn.
cdef struct Change:
    int64_t row
    double amount


# What one thread has found among its rows.
cdef struct Lane:
    int64_t top, end, n_movers, n_pushes, n_turns, n_curved
    double gap, reward
    Mover* movers
    Change* pushes
    Change* turns
    char padding[168]  # keeps other threads off its cache lines


CHANGE = np.dtype([("row", np.int64), ("amount", np.float64)])


cdef class Envelope:
    """`signs`, `levels`, `centres` and `points` have a column a row of X, and a row for each of
    its one or two hinges.

    A step fills `moves` with those of the margins, looks along them, and moves. `gap` is the
    hinges' Fenchel-Young gap, and `reward` follows the changes of ``Σ cost · share · level``.
    """

    cdef const double[:, ::1] signs, levels
    cdef const double[::1] costs
    cdef double[:, ::1] centres, points
    cdef double[::1] moves
    cdef object storage, changes
    cdef Lane* lanes
    cdef int64_t sides, count
    cdef int n_lanes
    cdef public double reward
    cdef readonly double width, gap
    cdef readonly int64_t n_curved

    def __init__(self, signs, levels, costs, centres, points, moves, double width, int lanes):
        self.signs, self.levels, self.costs = signs, levels, costs
        self.centres, self.points, self.moves, self.width = centres, points, moves, width
        (self.sides, self.count), self.n_lanes, self.n_curved = signs.shape, lanes, signs.size
        self.changes = np.empty((2, signs.size), CHANGE)
        cdef double[::1] movers = np.empty(signs.size * sizeof(Mover) // sizeof(double))
        cdef double[::1] found = np.zeros(lanes * sizeof(Lane) // sizeof(double))
        cdef double[:, ::1] changes = self.changes.view(np.float64)
        cdef Lane* lane
        cdef int k
        self.storage, self.lanes = (movers, found), <Lane*>&found[0]
        for k in range(lanes):
            lane = self.lanes + k
            lane.top, lane.end = self.count * k // lanes, self.count * (k + 1) // lanes
            lane.movers = <Mover*>&movers[0] + self.sides * lane.top
            lane.pushes = <Change*>&changes[0, 0] + self.sides * lane.top
            lane.turns = <Change*>&changes[1, 0] + self.sides * lane.top

    def look_along(self, double reach, int threads):
        """Find the hinges that are curved anywhere up to `reach` times the moves."""
        cdef int k
        for k in prange(self.n_lanes, nogil=True, num_threads=threads):
            self.list_movers(self.lanes + k, reach)

    def rise(self, double length):
        """Of the envelopes' slope along that line, from its start to `length`."""
        cdef Mover mover
        cdef double total = 0.0
        cdef int64_t k, j
        with nogil:
            for k in range(self.n_lanes):
                for j in range(self.lanes[k].n_movers):
                    mover = self.lanes[k].movers[j]
                    total += mover.cost * mover.rate * (
                        share_at(mover.point) - share_at(mover.point - length * mover.rate))
        return self.width * total

    def move(self, double length, int threads):
        """By `length` times the moves, which are then zero again. Return the changes of the
        slopes, and those of the curvatures at a width of 1."""
        cdef int k
        for k in prange(self.n_lanes, nogil=True, num_threads=threads):
            self.move_points(self.lanes + k, length / self.width)
            self.list_changes(self.lanes + k)
        return self.gathered()

    def recentre(self, double width, int threads):
        """Update the multipliers: the shares become the centres, under another `width`.
        It returns the same."""
        cdef int k
        for k in prange(self.n_lanes, nogil=True, num_threads=threads):
            self.list_movers(self.lanes + k, 0.0)
            self.move_centres(self.lanes + k, self.width / width)
            self.list_changes(self.lanes + k)
        self.width = width
        return self.gathered()

    cdef void list_movers(self, Lane* lane, double reach) noexcept nogil:
        cdef Mover* movers = lane.movers
        cdef const double* points = &self.points[0, 0]
        cdef const double* signs = &self.signs[0, 0]
        cdef const double* moves = &self.moves[0]
        cdef double point, far, gain = 1.0 / self.width, fall = reach * gain
        cdef int64_t side, row, hinge, k, first, found = 0, count = self.count
        for side in range(self.sides):
            first = found
            for row in range(lane.top, lane.end):
                # Always write, and keep it only if it belongs: a branch would mispredict.
                movers[found].hinge = hinge = side * count + row
                point = points[hinge]
                far = point - fall * signs[hinge] * moves[row]
                found += (min(point, far) < 1.0) & (max(point, far) > 0.0)
            for k in range(first, found):
                hinge = movers[k].hinge
                movers[k].point, movers[k].cost = points[hinge], self.costs[hinge - side * count]
                movers[k].rate = gain * signs[hinge] * moves[hinge - side * count]
        lane.n_movers = found

    cdef void move_points(self, const Lane* lane, double fall) noexcept nogil:
        cdef double* moves = &self.moves[0]
        cdef double* points
        cdef const double* signs
        cdef int64_t side, row
        for side in range(self.sides):
            points, signs = &self.points[side, 0], &self.signs[side, 0]
            for row in range(lane.top, lane.end):
                points[row] -= fall * signs[row] * moves[row]
        for row in range(lane.top, lane.end):
            moves[row] = 0.0

    cdef void move_centres(self, const Lane* lane, double ratio) noexcept nogil:
        cdef double* points
        cdef double* centres
        cdef double share
        cdef int64_t side, row
        for side in range(self.sides):
            points, centres = &self.points[side, 0], &self.centres[side, 0]
            for row in range(lane.top, lane.end):
                share = share_at(points[row])
                points[row], centres[row] = share + ratio * (points[row] - centres[row]), share

    cdef void list_changes(self, Lane* lane) noexcept nogil:
        """Since the movers were listed. No other hinge adds to the gap."""
        cdef const double* points = &self.points[0, 0]
        cdef const double* centres = &self.centres[0, 0]
        cdef const double* signs = &self.signs[0, 0]
        cdef const double* levels = &self.levels[0, 0]
        cdef double point, sign, shortfall, fall, turn, gap = 0.0, reward = 0.0
        cdef int64_t k, row, n_pushes = 0, n_turns = 0, n_curved = 0, count = self.count
        cdef Mover mover
        for k in range(lane.n_movers):
            mover = lane.movers[k]
            row = mover.hinge - count * (mover.hinge >= count)
            point, sign = points[mover.hinge], signs[mover.hinge]
            shortfall = point - centres[mover.hinge]
            fall = mover.cost * (share_at(mover.point) - share_at(point))
            turn = mover.cost * (is_curved(point) - is_curved(mover.point))
            gap += mover.cost * (when(shortfall > 0.0, shortfall) - share_at(point) * shortfall)
            reward -= fall * levels[mover.hinge]
            lane.pushes[n_pushes] = Change(row, sign * fall)
            lane.turns[n_turns] = Change(row, sign * sign * turn)
            n_pushes, n_turns = n_pushes + (fall != 0.0), n_turns + (turn != 0.0)
            n_curved += is_curved(point)
        lane.n_pushes, lane.n_turns, lane.n_curved = n_pushes, n_turns, n_curved
        lane.gap, lane.reward = gap, reward

    cdef tuple gathered(self):
        cdef const Lane* lane
        cdef int k
        pushes, turns, self.gap, self.n_curved = [], [], 0.0, 0
        for k in range(self.n_lanes):
            lane = self.lanes + k
            pushes.append(self.changes[0, self.sides * lane.top:][:lane.n_pushes])
            turns.append(self.changes[1, self.sides * lane.top:][:lane.n_turns])
            self.gap += self.width * lane.gap
            self.reward += lane.reward
            self.n_curved += lane.n_curved
        return joined(pushes), joined(turns)


cdef tuple joined(list parts):
    return (np.concatenate([part["row"] for part in parts]),
            np.concatenate([part["amount"] for part in parts]))
