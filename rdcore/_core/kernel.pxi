# Kernels, and the programs made of them.

OPERATIONS = {c.rd_operation_names[i].decode(): i for i in range(c.RD_N_OPERATIONS)}


cdef dict library_addresses():
    cdef int k = 0
    found = {}
    while c.rd_library[k].name != NULL:
        found[c.rd_library[k].name.decode()] = <uintptr_t>c.rd_library[k].call
        k += 1
    return found


LIBRARY = library_addresses()  # in the order of `rd_library`

WEIGHTS = c.RD_WEIGHTS

SOURCES = {
    "output": c.RD_FROM_OUTPUT,
    "state": c.RD_FROM_STATE,
    "previous": c.RD_FROM_PREVIOUS,
    "base": c.RD_FROM_BASE,
    "base_rhs": c.RD_FROM_BASE_RHS,
    "stage": c.RD_FROM_STAGE,
    "array": c.RD_FROM_ARRAY,
}


cdef class Kernel(Owner):
    """A row kernel: a tape for the evaluator or, with `code`, the machine code made from it."""

    cdef c.rd_kernel kernel

    def __init__(self, instructions, constants, invariant, registers, code=None):
        self.kernel.tape = <c.rd_instruction *>self.point(np.array(instructions, dtype=np.int32))
        self.kernel.constants = <double *>self.point(np.array(constants, dtype=np.float64))
        self.kernel.length = len(instructions)
        self.kernel.invariant = invariant
        self.kernel.registers = registers
        if code is not None:
            self.attach(code)

    def attach(self, code):
        """From now on, run this machine code."""
        self.kept.append(code)
        self.kernel.code = <c.rd_row_code><uintptr_t>code.address

    def run(self, rows, scalars, ptrdiff_t n):
        """Run over n cells. Each of `rows` is a float64 array of shape (fields, cells)."""
        cdef Owner owner = Owner()
        cdef c.rd_row *table = <c.rd_row *>owner.allocate(len(rows), sizeof(c.rd_row))
        for i, row in enumerate(rows):
            table[i].at = <double *>owner.point(row)
            table[i].stride = row.strides[0] // 8
        cdef double *values = <double *>owner.point(np.array(scalars, dtype=np.float64))
        cdef double *scratch = owner.doubles(c.rd_kernel_scratch(&self.kernel))
        with nogil:
            c.rd_kernel_run(&self.kernel, table, values, n, scratch)


cdef class Program(Owner):
    """A prologue and its stages, as src_c/pde/system.h describes them."""

    cdef c.rd_program program

    def __init__(self, Kernel prologue not None, n_scalars, stages):
        cdef c.rd_stage *table = <c.rd_stage *>self.allocate(len(stages), sizeof(c.rd_stage))
        for i, stage in enumerate(stages):
            self.fill_stage(&table[<int>i], stage)
        self.kept += [prologue, *stages]
        self.program = c.rd_program(prologue.kernel, n_scalars, table, len(stages))

    cdef void fill_stage(self, c.rd_stage *out, stage) except *:
        cdef c.rd_slot *slots = <c.rd_slot *>self.allocate(len(stage.slots), sizeof(c.rd_slot))
        for i, (source, index, plane, row) in enumerate(stage.slots):
            slots[i].source = SOURCES[source]
            slots[i].index = index
            slots[i].offset[0] = plane
            slots[i].offset[1] = row
        out.slots = slots
        out.n_slots = len(stage.slots)
        out.outputs = stage.outputs
        out.radius = stage.radius
        out.inner = (<Kernel?>stage.inner).kernel
        if stage.edge is not None:
            out.edge = (<Kernel?>stage.edge).kernel
            for axis, end in stage.sides:
                out.boundaries[axis][end] = 1


def to_table_positions(table, x):
    """Replace each number in the contiguous array x by its position in a packed table."""
    cdef double packed = <uintptr_t>address(table)
    cdef double *values = <double *>address(x)
    cdef ptrdiff_t i, n = x.size
    with nogil:
        for i in range(n):
            values[i] = c.rd_table_position(packed, values[i])


def normals(seed, counter):
    """The four normal numbers of a counter of four words, for tests of the generator."""
    cdef c.rd_counters counters
    cdef double numbers[4]
    for i, word in enumerate(counter):
        counters.word[<int>i][0] = word
    c.rd_normals(seed, &counters, 1, numbers, 1)
    return list(numbers)
