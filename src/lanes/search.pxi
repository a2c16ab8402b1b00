# The vector search, for one value or two: candidates, then a sieve, then refinement.
#
# The candidates are the foldings of a reference reading across the bounds, which
# rgcrt/_rows/sieve.py lays out as a grid. A start is one grid with one reading of its reference
# channel. sieve.pxi keeps the few candidates that the other channels agree with, refine.pxi measures
# those exactly, and judge.pxi settles each row for which that proves the scalar search's answer.


cdef void search_block(const Plan* plan, const Stage* stage, Block* shared) noexcept nogil:
    """Choose a copy of the search in which the compiler knows what kind of problem it has."""
    cdef const Sieve* sieve = &stage.sieve
    cdef int size = plan.size, row
    if shared.by_row:
        for row in range(shared.length // WIDTH):
            derive_reaches(plan, sieve, noise_at(shared, size, row * WIDTH))
    elif shared.derived != stage:
        share_noise(plan, noise_at(shared, size, 0))
        derive_reaches(plan, sieve, noise_at(shared, size, 0))
        shared.derived = stage
    cdef Block block = shared[0]  # No store can alias a copy.
    if sieve.misses and plan.count == 2:
        search_rows(Kind(size, 2, True, True, False), plan, stage, &block)
    elif sieve.misses:
        search_rows(Kind(size, 1, True, True, plan.probable), plan, stage, &block)
    elif plan.count == 2 and size == 3 and sieve.fitting:
        search_rows(Kind(3, 2, False, True, True), plan, stage, &block)
    elif plan.count == 2 and size == 3:
        search_rows(Kind(3, 2, False, False, True), plan, stage, &block)
    elif plan.count == 2:
        search_rows(Kind(size, 2, False, sieve.fitting, True), plan, stage, &block)
    elif not sieve.fitting:
        search_rows(Kind(size, 1, False, False, True), plan, stage, &block)
    elif plan.probable and size == 3:
        search_rows(Kind(3, 1, False, True, True), plan, stage, &block)
    elif plan.probable:
        search_rows(Kind(size, 1, False, True, True), plan, stage, &block)
    elif size == 3:
        search_rows(Kind(3, 1, False, True, False), plan, stage, &block)
    else:
        search_rows(Kind(size, 1, False, True, False), plan, stage, &block)


cdef inline inlined search_rows(
    Kind kind, const Plan* plan, const Stage* stage, const Block* block
) noexcept nogil:
    cdef const Sieve* sieve = &stage.sieve
    cdef Hypothesis hypotheses[MAX_HYPOTHESES]
    cdef Group group
    cdef Rows rows
    cdef Tally tally
    cdef Ahead ahead = look_ahead(block, 1)
    cdef int starts = kind.count * (sieve.last - sieve.first), first = 0, start, part
    group.plan, group.sieve, group.block = plan, sieve, block
    rows.plan, rows.block, rows.even = plan, block, plan.lanes.even and not block.own_tolerances
    while first < block.length:
        for part in range(PARTS):
            group.rows[part] = min(first + part * WIDTH, block.length - WIDTH)
        if sieve.tested and (first == 0 or block.by_row):
            round_reaches(&group)
        for start in range(starts):
            for part in range(PARTS):
                first_candidate(&group, kind.size, kind.count, start, part)
            if sieve.tested:
                sieve_start(&group, start)
        for part in range(min(<int>PARTS, (block.length - first) // WIDTH)):
            fetch(&ahead)
            rows.row, rows.noise = group.rows[part], noise_at(block, kind.size, group.rows[part])
            clear_tally(&tally, hypotheses)
            tally.unproved = group.unproved[part]
            for start in range(starts if sieve.tested else 0):
                if group.survivors[start].length == MAX_SURVIVORS:
                    tally.deferred = tally.deferred | below(splat(0), from_phases(group.survivors[start].overflow, part))
            if kind.count == 1:
                refine_values(kind, &rows, &group, part, starts, &tally)
            else:
                refine_pairs(kind, &rows, &group, part, starts, &tally)
            judge(kind, &rows, stage, &tally)
        first += PARTS * WIDTH


cdef inline inlined clear_tally(Tally* tally, Hypothesis* room) noexcept nogil:
    cdef vec none = splat(INFINITY), zero = splat(0)
    tally.best.cost = tally.best.runner_up = none
    tally.best.residual = tally.best.values[0] = tally.best.values[1] = tally.origin = zero
    tally.best.used[0] = tally.best.used[1] = tally.best.used[2] = zero
    tally.cheapest, tally.deferred, tally.listed, tally.hypotheses = tally.best, everywhere(False), 0, room
    tally.middles[0] = tally.middles[1] = Extent(none, splat(-INFINITY))


cdef inline bint next_candidate(
    Kind kind, const Group* group, int start, int part, int n, vec* place, mask* alive
) noexcept nogil:
    """Give each row its n-th survivor of a start, or with no sieve its n-th candidate, if any has one."""
    cdef const Grid* grid = &group.plan.grids[group.sieve.first + start // kind.count]
    cdef vec index = splat(n)
    if n == (group.survivors[start].length if group.sieve.tested else grid.candidates):
        return False
    if group.sieve.tested:
        index = from_phases(group.survivors[start].indices[n], part)
    place[0] = vfma(index, constant(grid.step.value), group.firsts[start][part])
    alive[0] = below(index, splat(65535)) & is_number(place[0])
    return any_of(alive[0])


cdef inline inlined refine_values(
    Kind kind, const Rows* rows, const Group* group, int part, int starts, Tally* tally
) noexcept nogil:
    cdef vec place
    cdef mask alive
    cdef int start, n
    for start in range(starts):
        n = 0
        while next_candidate(kind, group, start, part, n, &place, &alive):
            refine_one(kind, rows, &rows.plan.grids[group.sieve.first + start], place, alive, tally)
            n += 1


cdef inline inlined refine_pairs(
    Kind kind, const Rows* rows, const Group* group, int part, int starts, Tally* tally
) noexcept nogil:
    """Two values come from different starts, since they cannot share a reference reading."""
    cdef const Grid* grids = &rows.plan.grids[group.sieve.first]
    cdef Unfolded one, other
    cdef int first, second, m, n
    for first in range(starts - 1 if kind.lossy else 1):
        one.grid, one.pick, m = &grids[first // 2], first % 2, 0
        while next_candidate(kind, group, first, part, m, &one.place, &one.alive):
            unfold_candidate(kind, rows, &one)
            for second in range(first + 1, starts if kind.lossy else 2):
                other.grid, other.pick, n = &grids[second // 2], second % 2, 0
                while next_candidate(kind, group, second, part, n, &other.place, &other.alive):
                    if not any_of(one.alive & other.alive):
                        break
                    unfold_candidate(kind, rows, &other)
                    refine_pair(kind, rows, &one, &other, tally)
                    n += 1
            m += 1
