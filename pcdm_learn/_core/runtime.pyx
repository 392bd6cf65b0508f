"""What the OpenMP runtime offers, where its threads run, and how freed memory is kept."""

from cython.parallel cimport parallel, prange
from libc.stdlib cimport free, malloc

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


def call_each(work, int count, int threads):
    """The calls overlap only while they release the GIL."""
    cdef int number
    for number in prange(count, nogil=True, schedule="dynamic", num_threads=threads):
        with gil:
            work(number)


def keep_freed_memory(size_t size):
    """glibc returns freed memory to the system, and each next vector then faults its pages in
    again. It stops for blocks up to the largest that was freed, so this frees one, untouched."""
    cdef volatile size_t block = <size_t>malloc(size)
    free(<void*>block)
