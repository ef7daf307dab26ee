# Memory for the core. NumPy allocates all of it, so nothing has to be freed by hand.

LINE = c.RD_LINE


cdef inline void *address(array) except? NULL:
    return <void *><uintptr_t>array.__array_interface__["data"][0]


def aligned_zeros(n):
    """n doubles that start on a cache line, with a spare line on either side for ghost cells."""
    block = np.zeros(n + 3 * LINE)
    start = LINE + (LINE - <uintptr_t>address(block) // 8 % LINE) % LINE
    return block[start : start + n]


cdef class Owner:
    """Keeps alive whatever its C structs point into."""

    cdef list kept

    def __cinit__(self):
        self.kept = []

    cdef void *point(self, array) except? NULL:
        self.kept.append(array)
        return address(array)

    cdef void *allocate(self, ptrdiff_t count, size_t size) except NULL:
        return self.point(aligned_zeros((count * size + 7) // 8))


cdef class Poller(Owner):
    """Lets a loop in C show its progress and notice Ctrl-C."""

    cdef object observer, raised

    cdef void check(self, double progress) except *:
        PyErr_CheckSignals()
        if self.observer is not None:
            self.observer(progress)

    cdef void raise_if_stopped(self) except *:
        raised, self.raised = self.raised, None
        if raised is not None:
            raise raised


cdef int poll(void *context, double progress) noexcept nogil:
    with gil:
        try:
            (<Poller>context).check(progress)
        except BaseException as error:
            (<Poller>context).raised = error
            return 1
    return 0
