"""What the OpenMP runtime offers, and where its threads run."""

from cython.parallel cimport parallel

from .team cimport OPENMP, cpu, max_threads, thread


def openmp_version():
    """The date of the OpenMP standard compiled in, or 0 without OpenMP."""
    return OPENMP


def openmp_max_threads():
    return max_threads()


def is_on_one_cpu(int threads):
    """Whether a team of so many is known to start on a single CPU."""
    found = memoryview(bytearray(4 * threads)).cast("i")
    cdef int[::1] cpus = found
    cpus[:] = -1
    with nogil, parallel(num_threads=threads):
        cpus[thread()] = cpu()
    return min(found) == max(found) >= 0
