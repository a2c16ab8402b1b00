# The paper's robust algorithm, with no branch on the data but two that are rarely taken.
# It follows src/cluster.pyx, with Step 6 by pairings in a window shorter than Γ.

cdef struct Extent:
    vec least, most

cdef struct Clusters:  # each reading is gcd * quotient + offset
    vec quotients[2 * MAX_LANE_CHANNELS]
    vec offsets[2 * MAX_LANE_CHANNELS]
    vec least, most
    mask unread

# Every pairing has the same sum modulo Γ, so its quotients are centre ± spread. They lie in the
# window if the spread is at most `near`. From `far` on, they do once one is moved by Γ.
cdef struct Pairs:
    vec centre, shift, near, far
    vec spread  # of the first pairing
    vec swaps[MAX_LANE_CHANNELS]  # what each channel's swap adds to it
    vec closest  # the least spread
    mask rivalled  # whether another may be in the window

cdef struct Candidate:  # the values gcd * whole + rest
    vec wholes[2]
    vec rests[2]
    vec residual
    Extent extents[2][2]  # by where the open channels' lower offsets go, then by value

cdef enum:
    STAGED = 8  # vectors at a time, whose work fits the first cache

cdef volatile int staged = STAGED  # hidden from the compiler, which would unroll every loop


cdef inline inlined cluster_rows(
    const Plan* plan, const Rows* rows, int size, vec* worst
) noexcept nogil:
    cdef Clusters clusters[STAGED]
    cdef Pairs pairs[STAGED]
    cdef Candidate best[STAGED]
    cdef Py_ssize_t row = 0, vectors
    while row < rows.length:
        vectors = min(staged, (rows.length - row) // WIDTH)
        cluster_vectors(plan, rows, size, row, vectors, clusters, pairs, best, worst)
        row += vectors * WIDTH


cdef inline inlined cluster_vectors(
    const Plan* plan, const Rows* rows, int size, Py_ssize_t row, Py_ssize_t vectors,
    Clusters* clusters, Pairs* pairs, Candidate* best, vec* worst,
) noexcept nogil:
    """Each step waits on the last, so a short loop for each lets the CPU overlap the vectors."""
    cdef vec readings[2 * MAX_LANE_CHANNELS]
    cdef vec spreads[MAX_PAIRINGS]
    cdef vec runner_up
    cdef Outcome outcome
    cdef Py_ssize_t i
    for i in range(vectors):
        load_readings(plan, rows, row + i * WIDTH, 2 * size, readings, &clusters[i].unread)
        find_commons(plan, size, readings, &clusters[i])
    for i in range(vectors):
        find_clusters(plan, size, &clusters[i])
    for i in range(vectors):
        find_window(plan, size, &clusters[i], &pairs[i])
    for i in range(vectors):
        list_spreads(plan, size, &pairs[i], spreads)
    for i in range(vectors):
        fetch_ahead(rows, row + i * WIDTH + BLOCK, 2 * size)
        reconstruct(plan, size, &clusters[i], pairs[i].centre, pairs[i].closest, &best[i])
    for i in range(vectors):
        judge(plan, size, &clusters[i], &best[i])
        best[i].residual = unless(below(pairs[i].near, pairs[i].closest), best[i].residual)
    for i in range(vectors):
        runner_up = splat(INFINITY)
        if any_of(pairs[i].rivalled):
            weigh_rivals(plan, size, &clusters[i], &pairs[i], &best[i], &runner_up)
        conclude(plan, &best[i], runner_up, &outcome)
        store_outcome(plan, rows, row + i * WIDTH, 2, &outcome, clusters[i].unread, worst)


cdef inline inlined find_commons(
    const Plan* plan, int size, const vec* readings, Clusters* found
) noexcept nogil:
    """Step 1: the common remainders."""
    cdef vec inverse = splat(plan.lanes.unit.inverse), nudge = splat(plan.nudge) * inverse
    cdef int k
    for k in range(2 * size):
        found.quotients[k] = floor(fused(readings[k], inverse, nudge))
        found.offsets[k] = readings[k] - found.quotients[k] * splat(plan.unit)


cdef inline inlined find_clusters(const Plan* plan, int size, Clusters* found) noexcept nogil:
    """Steps 2 to 5: cut the circle of common remainders into two clusters, and lay it flat."""
    cdef vec ordered[2 * MAX_LANE_CHANNELS + 1]
    cdef vec gcd = splat(plan.unit), widest, cut, here, inner, outer, moved
    cdef int k
    sort(size, found.offsets, ordered)
    ordered[2 * size] = ordered[0] + gcd
    for k in range(size):
        inner, outer = ordered[k + 1] - ordered[k], ordered[k + size + 1] - ordered[k + size]
        here = where(below(outer, gcd * splat(0.5)), ordered[k], ordered[k + size])
        cut = where(below(widest, inner + outer), here, cut) if k else here
        widest = greater(widest, inner + outer) if k else inner + outer
    found.most = cut
    for k in range(2 * size):
        moved = zero_where(within(found.offsets[k], cut), splat(1))
        found.offsets[k] = fused(moved, splat(-plan.unit), found.offsets[k])
        found.quotients[k] = found.quotients[k] + moved
        found.least = lesser(found.least, found.offsets[k]) if k else found.offsets[k]


cdef inline inlined sort(int size, const vec* numbers, vec* ordered) noexcept nogil:
    """Sort 2K numbers: order the pairs, then their lesser and greater halves, and merge those."""
    cdef int i, k
    for k in range(size):
        ordered[2 * k] = lesser(numbers[2 * k], numbers[2 * k + 1])
        ordered[2 * k + 1] = greater(numbers[2 * k], numbers[2 * k + 1])
    for i in range(1, size):
        for k in range(2 * i - 1, -1, -1):
            order(&ordered[k], &ordered[k + 2])
    for i in range(size - 1, 0, -1):
        for k in range(size - i):
            order(&ordered[2 * k + 1], &ordered[2 * (k + i)])


cdef inline inlined order(vec* a, vec* b) noexcept nogil:
    a[0], b[0] = lesser(a[0], b[0]), greater(a[0], b[0])


cdef inline inlined find_window(
    const Plan* plan, int size, const Clusters* clusters, Pairs* found
) noexcept nogil:
    """Step 6: the CRT of the sum, and the window in which a pair could fit."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec inverse = splat(lanes.unit.inverse), period = splat(lanes.period.value)
    cdef vec under = floor((clusters.most + splat(lanes.margin - plan.low.rest)) * inverse)
    cdef vec over = floor((splat(lanes.margin + plan.top.rest) - clusters.least) * inverse)
    cdef vec low = splat(plan.low.whole) - under, top = splat(plan.top.whole) + over
    cdef vec coefficient, one, ones, swaps
    cdef int k
    for k in range(size):
        coefficient, one = splat(lanes.coefficients[k]), clusters.quotients[2 * k]
        found.swaps[k] = coefficient * (clusters.quotients[2 * k + 1] - one)
        ones = fused(coefficient, one, ones) if k else coefficient * one
        swaps = swaps + found.swaps[k] if k else found.swaps[k]
    found.shift = centred(fused(ones, splat(2), swaps) - (low + top), &lanes.period)
    found.centre = (low + top + found.shift) * splat(0.5)
    found.near = (top - low - size_of(found.shift)) * splat(0.5)
    found.far = period - size_of(found.shift) - found.near
    found.spread = ones - found.centre


cdef inline inlined list_spreads(
    const Plan* plan, int size, Pairs* found, vec* spreads
) noexcept nogil:
    """Step 6: the spread of each pairing."""
    cdef vec widest
    cdef int k, p
    spreads[0] = found.spread
    for k in range(1, size):
        for p in range(1 << (k - 1)):
            spreads[p + (1 << (k - 1))] = spreads[p] + found.swaps[k]
    for p in range(1 << (size - 1)):
        spreads[p] = size_of(centred(spreads[p], &plan.lanes.period))
        found.closest = lesser(found.closest, spreads[p]) if p else spreads[p]
        widest = greater(widest, spreads[p]) if p else spreads[p]
    found.rivalled = within(following(size, spreads, found.closest), found.near)
    found.rivalled = found.rivalled | within(found.far, widest)


cdef inline vec following(int size, const vec* spreads, vec spread) noexcept nogil:
    """The next greater spread, so that a pair that several pairings give comes once."""
    cdef vec least = unless(within(spreads[0], spread), spreads[0])
    cdef int p
    for p in range(1, 1 << (size - 1)):
        least = lesser(least, unless(within(spreads[p], spread), spreads[p]))
    return least


cdef inline inlined weigh_rivals(
    const Plan* plan, int size, const Clusters* clusters, Pairs* pairs, Candidate* best,
    vec* runner_up,
) noexcept nogil:
    """Choose among all the pairs in the window. Ties go to the smaller sum, then to the closer."""
    cdef vec spreads[MAX_PAIRINGS]
    cdef Candidate other
    cdef vec half = splat(plan.lanes.period.value / 2), centre, lead
    cdef mask far, inside, wins_tie, better
    cdef int i
    list_spreads(plan, size, pairs, spreads)
    cdef vec spread = pairs.closest
    cdef vec moved = pairs.centre + where(below(pairs.shift, splat(0)), half, splat(0) - half)
    best.residual = splat(INFINITY)
    while any_of(below(spread, splat(INFINITY))):
        far = below(pairs.near, spread)
        inside = within(spread, pairs.near) | (within(pairs.far, spread) & within(spread, half))
        if any_of(inside):
            centre = where(far, moved, pairs.centre)
            reconstruct(plan, size, clusters, centre, where(far, half - spread, spread), &other)
            judge(plan, size, clusters, &other)
            other.residual = where(inside, other.residual, splat(INFINITY))
            lead = best.wholes[0] + best.wholes[1] - centre - centre
            wins_tie = below(splat(0), lead) | (equal(lead, splat(0)) & far)
            better = equal(other.residual, best.residual) & wins_tie
            better = better | below(other.residual, best.residual)
            for i in range(2):
                best.wholes[i] = where(better, other.wholes[i], best.wholes[i])
                best.rests[i] = where(better, other.rests[i], best.rests[i])
            runner_up[0] = lesser(runner_up[0], greater(other.residual, best.residual))
            best.residual = lesser(other.residual, best.residual)
        spread = following(size, spreads, spread)


cdef inline inlined reconstruct(
    const Plan* plan, int size, const Clusters* clusters, vec centre, vec spread, Candidate* found
) noexcept nogil:
    """Step 7: average each value's offsets, over the channels that say whose they are."""
    cdef vec offsets[2]
    cdef vec sums[2]
    cdef vec known, a, b
    cdef mask apart = below(splat(0), spread), is_open, straight
    cdef const Modulus* cofactor
    cdef int k, i
    found.wholes[0], found.wholes[1] = centre - spread, centre + spread
    for k in range(size):
        a, b = clusters.offsets[2 * k], clusters.offsets[2 * k + 1]
        cofactor = &plan.lanes.cofactors[k]
        is_open = divides(cofactor, spread + spread)
        straight = divides(cofactor, found.wholes[0] - clusters.quotients[2 * k])
        straight = straight ^ (is_open & below(b, a))
        offsets[0], offsets[1] = where(straight, a, b), where(straight, b, a)
        a = zero_where(is_open & apart, splat(1))
        known = known + a if k else a
        for i in range(2):
            sums[i] = fused(a, offsets[i], sums[i]) if k else a * offsets[i]
            widen(&found.extents[0][i], offsets[i], k == 0)
            widen(&found.extents[1][i], where(is_open, offsets[1 - i], offsets[i]), k == 0)
    for i in range(2):
        found.rests[i] = sums[i] / known


cdef inline inlined judge(
    const Plan* plan, int size, const Clusters* clusters, Candidate* found
) noexcept nogil:
    """Hold the values to the bounds, and find the residual."""
    cdef vec flat[2 * MAX_LANE_CHANNELS]
    cdef vec misfits[2][2]
    cdef vec gcd = splat(plan.unit), a, b, low, top
    cdef mask together = equal(found.wholes[0], found.wholes[1])
    cdef int k, i, way
    # With equal quotients the values are the means of the clusters. Seldom do the channels' lower
    # offsets not make up the lower cluster.
    if any_of(together & below(found.extents[0][1].least, found.extents[0][0].most)):
        sort(size, clusters.offsets, flat)
        for i in range(2):
            a = flat[i * size]
            for k in range(1, size):
                a = a + flat[i * size + k]
            found.rests[i] = where(together, a / splat(size), found.rests[i])
    for i in range(2):
        low = splat(plan.low.rest) + gcd * (splat(plan.low.whole) - found.wholes[i])
        top = splat(plan.top.rest) + gcd * (splat(plan.top.whole) - found.wholes[i])
        found.rests[i] = clamp(found.rests[i], low, top)
        for way in range(2):
            a, b = found.extents[way][i].least, found.extents[way][i].most
            misfits[way][i] = misfit(a, b, low, top)
    a, b = greater(misfits[0][0], misfits[0][1]), greater(misfits[1][0], misfits[1][1])
    found.residual = lesser(a, b)


cdef inline inlined widen(Extent* extent, vec offset, bint first) noexcept nogil:
    extent.least = offset if first else lesser(extent.least, offset)
    extent.most = offset if first else greater(extent.most, offset)


cdef inline inlined conclude(
    const Plan* plan, const Candidate* best, vec runner_up, Outcome* outcome
) noexcept nogil:
    cdef vec tolerance = splat(plan.tolerance)
    cdef int i
    for i in range(2):
        outcome.values[i] = splat(plan.unit) * best.wholes[i]
        if plan.integer:
            outcome.values[i] += floor(best.rests[i] + splat(plan.half))
        else:
            outcome.values[i] += best.rests[i]
            outcome.values[i] = clamp(outcome.values[i], splat(plan.least), splat(plan.greatest))
    order(&outcome.values[0], &outcome.values[1])
    outcome.residual = best.residual
    outcome.status = where(below(best.residual, splat(INFINITY)), splat(NOISY), splat(NO_SOLUTION))
    outcome.status = zero_where(within(best.residual, tolerance), outcome.status)  # OK
    outcome.status = where(within(runner_up, tolerance), splat(AMBIGUOUS), outcome.status)
