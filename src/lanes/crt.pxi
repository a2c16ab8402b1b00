# The integer CRT. It follows src/rows/crt.pyx.


cdef void solve_block(const Plan* plan, const Stage* stage, Block* block) noexcept nogil:
    """The least solution within the bounds."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec low = constant(lanes.low), above, squares, residue
    cdef Outcome outcome
    cdef Ahead ahead = look_ahead(block, WIDTH)
    cdef mask solved
    cdef int vector, row, k
    for vector in range(block.length // WIDTH):
        row = vector * WIDTH
        fetch(&ahead)
        above, squares = splat(0) - low, splat(0)
        for k in range(plan.size):
            residue = reading(block, k, row)
            above = vfma(constant(lanes.coefficients[k]), residue, above)
            squares = vfma(residue, residue, squares)
        above = centred(above, &lanes.period)
        above = above + masked(below(above, splat(0)), constant(lanes.period.value))
        outcome.values[0] = low + above
        solved = within(outcome.values[0], constant(lanes.top))
        for k in range(0 if lanes.coprime else plan.size):
            residue = reading(block, k, row)
            solved = solved & divides(&lanes.cofactors[k], outcome.values[0] - residue)
        outcome.residual, outcome.status = splat(0), where(solved, splat(OK), splat(NO_SOLUTION))
        outcome.status = overruled(plan, outcome.status, squares, stage.takes)
        store_outcome(plan, block, row, 1, &outcome)
