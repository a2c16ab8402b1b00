# The sieve: keep the candidates that enough channels have a reading near.
#
# Each reading's distance from a candidate is held as a 16-bit phase, so that the modulus is the
# integers' own wrap. The next candidate is then a subtraction away, and a test is one comparison,
# on four vectors of rows at once. The reach is widened by the rounding of the phases, so the sieve
# never drops a candidate that is within reach, and it decides nothing.

cdef enum:
    PARTS = 4  # This many vectors of doubles make one of phases.
    TILE = 4  # This many candidates are tested at a time, in registers.
    MAX_SURVIVORS = 16

cdef struct Survivors:  # Each row lists its candidates by index, and then has 65535.
    int length
    phases indices[MAX_SURVIVORS]
    phases overflow  # It is not 0 in a row that had more.

cdef struct Group:  # The rows of this many vectors are sieved together.
    const Plan* plan
    const Sieve* sieve
    const Block* block
    int rows[PARTS]  # The last vector is repeated where the block ends early.
    phases reaches[MAX_CHANNELS]  # They are in the order of the tests.
    vec firsts[MAX_CHANNELS][PARTS]  # These are the first candidates of each grid and reading.
    mask unproved[PARTS]  # The CRT could have rounded a reading of these rows either way.
    Survivors survivors[MAX_SIEVED]


cdef inline inlined first_candidate(
    Group* group, int size, int count, int start, int part
) noexcept nogil:
    """Unfold the reference reading to the start of the grid, by the CRT if it solves any channels."""
    cdef const Grid* grid = &group.plan.grids[group.sieve.first + start // count]
    cdef const Modulus* unit = &group.plan.lanes.unit
    cdef const Block* block = group.block
    cdef vec* first = &group.firsts[start][part]
    cdef int row = group.rows[part], pick = start % count
    cdef vec reference = reading(block, count * grid.reference + pick, row) + splat(grid.shift)
    cdef vec above = reference - splat(grid.start), shift = splat(0), steps, rest
    cdef int k
    cdef mask unproved = everywhere(False)
    group.unproved[part] = unproved
    if not grid.solved:
        first[0] = less_turns(reference, floor(above * constant(grid.step.inverse)), &grid.step)
        return
    for k in range(size):  # All of this is in whole gcds, which are exact.
        if grid.solved >> k & 1:
            rest = reading(block, k, row) - reference
            steps = turns(rest, unit)
            rest = vabs(less_turns(rest, steps, unit)) + figure(noise_at(block, size, row), REACHES, k)
            unproved = unproved | within(constant(unit.value), rest)
            shift = vfma(splat(grid.coefficients[k]), steps, shift)
    steps = floor(vfma(shift, constant(unit.value), above) * constant(grid.step.inverse))
    first[0] = vfma(less_turns(shift, steps, &grid.period), constant(unit.value), reference)
    group.unproved[part] = unproved


cdef void round_reaches(Group* group) noexcept nogil:
    """Turn the reaches into counts. A phase drifts by up to half a count with each candidate."""
    cdef const Plan* plan = group.plan
    cdef vec counts[PARTS]
    cdef vec rounding = splat(plan.grids[group.sieve.last - 1].candidates / 2.0 + 4), scale
    cdef int n, k, part
    for n in range(group.sieve.tested):
        k = group.sieve.order[n]
        scale = constant(plan.lanes.moduli[k].inverse) * splat(65536)
        for part in range(PARTS):
            counts[part] = figure(noise_at(group.block, plan.size, group.rows[part]), REACHES, k)
            counts[part] = vmin(vfma(counts[part], scale, rounding), splat(32767))
        group.reaches[n] = to_phases(counts, splat(1))


cdef void sieve_start(Group* group, int start) noexcept nogil:
    """Sieve the candidates of one grid, from one of its reference channel's readings."""
    if group.plan.count == 1:
        sieve_candidates(group, start, 1)
    else:
        sieve_candidates(group, start, 2)


cdef inline inlined sieve_candidates(Group* group, int start, int count) noexcept nogil:
    cdef const Plan* plan = group.plan
    cdef const Grid* grid = &plan.grids[group.sieve.first + start // count]
    cdef phases gaps[MAX_CHANNELS][2]
    cdef phases limits[MAX_CHANNELS]
    cdef phases steps[MAX_CHANNELS]
    cdef phases words[MAX_CANDIDATES >> 4]  # Each has a bit for each of 16 candidates.
    cdef phases spare[TILE]
    cdef phases one, other, bit, alive
    cdef vec offsets[PARTS]
    cdef vec scale
    cdef int tests = 0, n, k, j, i, word, first
    for n in range(group.sieve.tested):
        k = group.sieve.order[n]
        # A value is listed from the first reference that it hits, so it has missed the earlier ones.
        if k == grid.reference or plan.subsets[grid.first_subset] >> k & 1:
            continue
        # With this bias, the phases that are within reach are the lowest, so one test finds them.
        one = padd(group.reaches[n], psplat(-32768))
        limits[tests], steps[tests] = padd(padd(one, group.reaches[n]), psplat(1)), psplat(grid.turns[k])
        scale = constant(plan.lanes.moduli[k].inverse) * splat(65536)
        for j in range(count):
            for i in range(PARTS):
                offsets[i] = reading(group.block, count * k + j, group.rows[i]) - group.firsts[start][i]
            gaps[tests][j] = padd(to_phases(offsets, scale), one)
        tests += 1
    cdef phases misses = psplat(group.sieve.misses - start // count), zero = psplat(0)
    for word in range((grid.candidates + 15) // 16):
        first, bit, alive = 16 * word, psplat(1), zero
        while first < min(16 * word + 16, grid.candidates):
            for i in range(TILE):
                spare[i] = misses
            for n in range(tests):
                one, other = gaps[n][0], gaps[n][count - 1]
                for i in range(TILE):
                    spare[i] = padd(spare[i], pgreater(pmin(one, other), limits[n]))
                    one, other = psub(one, steps[n]), psub(other, steps[n])
                gaps[n][0], gaps[n][count - 1] = one, other
            for i in range(TILE):
                alive, bit = por(alive, pand_not(bit, pgreater(zero, spare[i]))), padd(bit, bit)
            first += TILE
        words[word] = pand(alive, psplat((1 << min(grid.candidates - 16 * word, 16)) - 1))
    list_survivors(words, (grid.candidates + 15) // 16, &group.survivors[start])


cdef inline inlined list_survivors(phases* words, int length, Survivors* survivors) noexcept nogil:
    """Take the lowest bit off every row's words, again and again, and list its index."""
    cdef phases zero = psplat(0), left, seeking, bit, lowest, index
    cdef int word, listed = 0
    while True:
        seeking, lowest, index, left = psplat(-1), zero, zero, zero
        for word in range(length):
            bit = pand(pand(words[word], psub(zero, words[word])), seeking)
            words[word], lowest = psub(words[word], bit), por(lowest, bit)
            seeking, left = pequal(lowest, zero), por(left, words[word])
            index = padd(index, pand(seeking, psplat(16)))
        for word in range(4):  # These masks pick out the bits whose index has each binary digit.
            bit = pand(lowest, psplat(0xaaaa if word == 0 else 0xcccc if word == 1 else 0xf0f0 if word == 2 else 0xff00))
            index = por(index, pand_not(psplat(1 << word), pequal(bit, zero)))
        survivors.indices[listed], listed = por(index, seeking), listed + 1
        if listed == MAX_SURVIVORS or not pany(left):
            break
    survivors.length, survivors.overflow = listed, left
