# Memory for the core. NumPy allocates all of it, so nothing has to be freed by hand.

LINE = c.RD_LINE

cdef object zeros = np.zeros


cdef inline void *address(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void *start = view.buf
    PyBuffer_Release(&view)
    return start


def aligned_zeros(n):
    """n doubles that start on a cache line, with a spare line on either side for ghost cells."""
    block = np.zeros(n + 3 * LINE)
    start = LINE + (LINE - <uintptr_t>address(block) // 8 % LINE) % LINE
    return block[start : start + n]


@cython.no_gc_clear
cdef class Owner:
    """Keeps alive whatever its C structs point into."""

    cdef list kept
    # Nested pairs: the cycle collector may empty a list before __dealloc__ reads the memory.
    cdef tuple pointed_at

    def __cinit__(self):
        self.kept = []
        self.pointed_at = ()

    cdef void *point(self, array) except? NULL:
        """Return the address of an array, and keep the array alive."""
        self.pointed_at = (array, self.pointed_at)
        return address(array)

    cdef void *allocate(self, ptrdiff_t count, size_t size) except NULL:
        """Allocate `count` zeroed items of `size` bytes, starting on a cache line."""
        cdef uintptr_t start = <uintptr_t>self.point(zeros((count * size + 7) // 8 + c.RD_LINE))
        return <void *>((start + 8 * c.RD_LINE - 1) // (8 * c.RD_LINE) * (8 * c.RD_LINE))

    cdef double *doubles(self, ptrdiff_t count) except NULL:
        return <double *>self.allocate(count, sizeof(double))


@cython.no_gc_clear
cdef class Poller(Owner):
    """Lets a loop in C show its progress and notice Ctrl-C."""

    cdef object observer, raised

    cdef void check(self, double progress) except *:
        PyErr_CheckSignals()
        if self.observer is not None:
            self.observer(progress)

    cdef void raise_if_stopped(self) except *:
        raised = self.raised
        self.raised = None
        if raised is not None:
            raise raised


cdef int poll(void *context, double progress) noexcept nogil:
    """Call a `Poller` from C. If it raises, keep the exception and ask the loop to stop."""
    with gil:
        try:
            (<Poller>context).check(progress)
        except BaseException as error:
            (<Poller>context).raised = error
            return 1
    return 0


cdef void describe_pattern(Owner owner, c.rd_lu_pattern *pattern, given) except *:
    pattern.size = len(given.places)
    pattern.places = <int64_t *>owner.point(given.places)
    pattern.starts = <int64_t *>owner.point(given.starts)
    pattern.diagonal = <int64_t *>owner.point(given.diagonal)
    pattern.columns = <int32_t *>owner.point(given.columns)
