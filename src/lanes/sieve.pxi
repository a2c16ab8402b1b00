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

cdef struct Group:  # The rows of four vectors are sieved together.
    const Plan* plan
    const Sieve* sieve
    const Block* block
    Py_ssize_t rows[PARTS]  # The last vector is repeated where the block ends early.
    const Noise* noises[PARTS]
    phases reaches[MAX_CHANNELS]  # They are in the order of the tests.
    vec firsts[MAX_STARTS][PARTS]  # These are the first candidates.
    mask unproved[PARTS]  # These rows may have a candidate that is not listed.
    Survivors survivors[MAX_STARTS]
    # Each test of the latest start has a limit and a step, and a phase for each reading at the
    # first candidate. Those phases are kept for two starts, so that their survivors can be paired.
    int tests
    phases limits[MAX_CHANNELS]
    phases steps[MAX_CHANNELS]
    phases gaps[2][MAX_CHANNELS][2]


cdef inline inlined first_candidates(Group* group, int count, int start) noexcept nogil:
    """Unfold the reference reading to the start of the grid, by the CRT if the grid has one."""
    cdef const Grid* grid = &group.plan.grids[group.sieve.first + start // count]
    cdef const Modulus* unit = &group.plan.lanes.unit
    cdef vec references[PARTS]
    cdef vec shifts[PARTS]
    cdef vec rest, steps
    cdef int part, n, k
    for part in range(PARTS):
        references[part] = reading(
            group.block, count * grid.reference + start % count, group.rows[part]
        )
        shifts[part] = splat(0)
    for n in range(grid.solved):
        k = grid.channels[n]
        for part in range(PARTS):
            rest = reading(group.block, k, group.rows[part]) - references[part]
            steps = turns(rest, unit)
            shifts[part] = vfma(splat(grid.coefficients[n]), steps, shifts[part])
            # The other whole number of gcds may be within reach as well.
            rest = vabs(less_turns(rest, steps, unit)) + group.noises[part].channels[k].reach
            group.unproved[part] = group.unproved[part] | within(constant(unit.value), rest)
    for part in range(PARTS):  # The shifts are whole numbers of grains, which are exact.
        rest = vfma(shifts[part], splat(grid.grain), references[part] - splat(grid.start))
        steps = less_turns(shifts[part], floor(rest * constant(grid.step.inverse)), &grid.period)
        group.firsts[start][part] = vfma(steps, splat(grid.grain), references[part])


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
            counts[part] = vmin(
                vfma(group.noises[part].channels[k].reach, scale, rounding), splat(32767)
            )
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
    cdef phases* limits = group.limits
    cdef phases* steps = group.steps
    cdef phases words[MAX_CANDIDATES >> 4]  # Each has a bit for each of 16 candidates.
    cdef phases spare[TILE]
    cdef phases one, other, bit, alive
    cdef vec offsets[PARTS]
    cdef vec scale
    cdef Py_ssize_t tests = 0, n, k, j, i, word, first
    for n in range(group.sieve.tested):
        k = group.sieve.order[n]
        # A value is listed from the first reference that it hits, having missed those before.
        if k == grid.reference or plan.subsets[grid.first_subset] >> k & 1:
            continue
        # With this bias, the phases that are within reach are the lowest, so one test finds them.
        one = padd(group.reaches[n], psplat(-32768))
        limits[tests] = padd(padd(one, group.reaches[n]), psplat(1))
        steps[tests] = psplat(grid.turns[k])
        scale = constant(plan.lanes.moduli[k].inverse) * splat(65536)
        for j in range(count):
            for i in range(PARTS):
                offsets[i] = reading(group.block, count * k + j, group.rows[i])
                offsets[i] = offsets[i] - group.firsts[start][i]
            gaps[tests][j] = group.gaps[start & 1][tests][j] = padd(to_phases(offsets, scale), one)
        tests += 1
    group.tests = tests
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
    list_survivors(words, (grid.candidates + 15) // 16, &group.survivors[start], group.unproved)


cdef inline inlined list_survivors(
    phases* words, int length, Survivors* survivors, mask* overflows
) noexcept nogil:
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
        # The masks 0xaaaa, 0xcccc, 0xf0f0 and 0xff00 give the binary digits of the bit's index.
        for word in range(4):
            bit = pand(lowest, psplat(<int>(0xff00f0f0ccccaaaaULL >> 16 * word & 0xffff)))
            index = por(index, pand_not(psplat(1 << word), pequal(bit, zero)))
        survivors.indices[listed], listed = por(index, seeking), listed + 1
        if listed == MAX_SURVIVORS or not pany(left):
            break
    survivors.length = listed
    for word in range(PARTS if listed == MAX_SURVIVORS else 0):
        overflows[word] = overflows[word] | below(splat(0), from_phases(left, word))


cdef void pair_survivors(Group* group) noexcept nogil:
    """Replace the survivors of two starts by the pairs that explain every tested channel."""
    cdef Survivors* lists = group.survivors
    cdef phases pairs[2][MAX_SURVIVORS]
    cdef phases none = psplat(-1), counts = psplat(0), one, other, dropped, taken, x, y, straight
    cdef int length = 1, m, n, test, slot
    pairs[0][0] = pairs[1][0] = none
    for m in range(lists[0].length):
        for n in range(lists[1].length):
            one, other = lists[0].indices[m], lists[1].indices[n]
            dropped = pequal(pmin(one, other), none)
            for test in range(group.tests):
                x, y = pmul(one, group.steps[test]), pmul(other, group.steps[test])
                straight = pmax(psub(group.gaps[0][test][0], x), psub(group.gaps[1][test][1], y))
                x = pmax(psub(group.gaps[0][test][1], x), psub(group.gaps[1][test][0], y))
                dropped = por(dropped, pgreater(pmin(straight, x), group.limits[test]))
            if length < MAX_SURVIVORS and pany(pand_not(pequal(counts, psplat(length)), dropped)):
                pairs[0][length] = pairs[1][length] = none
                length += 1
            for slot in range(length):
                taken = pand_not(pequal(counts, psplat(slot)), dropped)
                pairs[0][slot] = pand_not(pairs[0][slot], pand_not(taken, one))
                pairs[1][slot] = pand_not(pairs[1][slot], pand_not(taken, other))
            counts = psub(counts, pand_not(none, dropped))
    for m in range(2):
        lists[m].length = length
        for slot in range(length):
            lists[m].indices[slot] = pairs[m][slot]
    for n in range(PARTS if length == MAX_SURVIVORS else 0):
        group.unproved[n] = group.unproved[n] | below(splat(MAX_SURVIVORS), from_phases(counts, n))
