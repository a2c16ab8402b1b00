# The paper's robust algorithm, with no branch on the data but two that are rarely taken.
# It follows src/cluster.pyx, with Step 6 by pairings in a window shorter than Γ.

cdef struct Clusters:  # each reading is gcd * quotient + offset
    vec quotients[2 * MAX_LANE_CHANNELS]
    vec offsets[2 * MAX_LANE_CHANNELS]
    vec least, most

cdef struct Extent:
    vec least, most

cdef struct Candidate:  # the values gcd * whole + rest
    vec wholes[2]
    vec rests[2]
    vec residual

cdef extern from *:
    # A pair is ranked by one number, its sum plus this much of its gap.
    const double GAP_SHARE "(1.0 / (1 << 26))"


cdef inline inlined cluster_rows(
    const Plan* plan, const Rows* rows, int size, vec* worst
) noexcept nogil:
    cdef vec readings[2 * MAX_LANE_CHANNELS]
    cdef vec ranks[MAX_PAIRINGS]
    cdef Clusters clusters
    cdef Candidate best, other
    cdef Outcome outcome
    cdef vec middle, rank, runner_up
    cdef mask doubtful, better
    cdef Py_ssize_t row = 0
    cdef int i
    while row < rows.length:
        load_readings(plan, rows, row, 2 * size, readings, &doubtful)
        find_clusters(plan, size, readings, &clusters)
        rank_pairings(plan, size, &clusters, ranks, &middle, &doubtful)
        rank, runner_up = splat(-INFINITY), splat(INFINITY)
        advance(size, ranks, &rank)
        reconstruct(plan, size, &clusters, middle, rank, &best)
        advance(size, ranks, &rank)
        while any_of(below(rank, splat(INFINITY))):
            reconstruct(plan, size, &clusters, middle, rank, &other)
            better = below(other.residual, best.residual)
            for i in range(2):
                best.wholes[i] = where(better, other.wholes[i], best.wholes[i])
                best.rests[i] = where(better, other.rests[i], best.rests[i])
            runner_up = lesser(runner_up, greater(other.residual, best.residual))
            best.residual = lesser(other.residual, best.residual)
            advance(size, ranks, &rank)
        conclude(plan, &best, runner_up, &outcome)
        outcome.status = where(doubtful, splat(DEFERRED), outcome.status)
        worst[0] = greater(worst[0], outcome.status)
        store_outcome(plan, rows, row, 2, &outcome)
        row += WIDTH


cdef inline inlined find_clusters(
    const Plan* plan, int size, const vec* readings, Clusters* found
) noexcept nogil:
    """Steps 1 to 5: cut the circle of common remainders into two clusters, and lay it flat."""
    cdef vec ordered[2 * MAX_LANE_CHANNELS + 1]
    cdef vec gcd = splat(plan.unit), inverse = splat(plan.lanes.unit.inverse)
    cdef vec widest, cut, here, inner, outer
    cdef mask moved
    cdef int k
    for k in range(2 * size):
        found.quotients[k] = floor((readings[k] + splat(plan.nudge)) * inverse)
        found.offsets[k] = readings[k] - found.quotients[k] * gcd
    sort(2 * size, found.offsets, ordered)
    ordered[2 * size] = ordered[0] + gcd
    for k in range(size):
        inner, outer = ordered[k + 1] - ordered[k], ordered[k + size + 1] - ordered[k + size]
        here = where(below(outer + outer, gcd), ordered[k], ordered[k + size])
        cut = where(below(widest, inner + outer), here, cut) if k else here
        widest = greater(widest, inner + outer) if k else inner + outer
    found.least = found.most = cut
    for k in range(2 * size):
        moved = below(cut, found.offsets[k])
        found.offsets[k] = where(moved, found.offsets[k] - gcd, found.offsets[k])
        found.quotients[k] = where(moved, found.quotients[k] + splat(1), found.quotients[k])
        found.least = lesser(found.least, found.offsets[k])


cdef inline inlined sort(int length, const vec* numbers, vec* ordered) noexcept nogil:
    """An odd-even transposition network, for an even length."""
    cdef int stage, i, k
    cdef vec a, b
    for k in range(length):
        ordered[k] = numbers[k]
    for stage in range(length):
        for i in range(length // 2 - stage % 2):
            k = 2 * i + stage % 2
            a, b = ordered[k], ordered[k + 1]
            ordered[k], ordered[k + 1] = lesser(a, b), greater(a, b)


cdef inline inlined rank_pairings(
    const Plan* plan, int size, const Clusters* clusters, vec* ranks, vec* middle, mask* doubtful
) noexcept nogil:
    """Step 6: each pairing's quotients, from the middle of the window, or infinity outside it."""
    cdef const Lanes* lanes = &plan.lanes
    cdef const vec* quotients = &clusters.quotients[0]
    cdef vec ones[MAX_PAIRINGS]
    cdef vec inverse = splat(lanes.unit.inverse), coefficient, swap, one, other
    cdef vec under = floor((clusters.most + splat(lanes.margin - plan.low.rest)) * inverse)
    cdef vec over = floor((splat(lanes.margin + plan.top.rest) - clusters.least) * inverse)
    cdef vec low = splat(plan.low.whole) - under, top = splat(plan.top.whole) + over
    cdef vec reach = (top - low) * splat(0.5), others
    cdef int k, p
    doubtful[0] = doubtful[0] | within(splat(lanes.period.value), top - low)
    middle[0] = low + reach
    ones[0] = others = splat(0) - middle[0]
    for k in range(size):
        ones[0] = fused(splat(lanes.coefficients[k]), quotients[2 * k], ones[0])
        others = fused(splat(lanes.coefficients[k]), quotients[2 * k + 1], others)
    cdef vec total = ones[0] + others
    for k in range(1, size):
        coefficient, swap = splat(lanes.coefficients[k]), quotients[2 * k + 1] - quotients[2 * k]
        for p in range(1 << (k - 1)):
            ones[p + (1 << (k - 1))] = fused(coefficient, swap, ones[p])
    for p in range(1 << (size - 1)):
        one, other = centred(ones[p], &lanes.period), centred(total - ones[p], &lanes.period)
        ranks[p] = where(
            within(greater(size_of(one), size_of(other)), reach),
            fused(size_of(one - other), splat(GAP_SHARE), one + other),
            splat(INFINITY),
        )


cdef inline inlined advance(int size, const vec* ranks, vec* rank) noexcept nogil:
    """Go to the next greater rank, so that a pair that several pairings give comes once."""
    cdef vec following = splat(INFINITY)
    cdef int p
    for p in range(1 << (size - 1)):
        following = where(below(rank[0], ranks[p]), lesser(following, ranks[p]), following)
    rank[0] = following


cdef inline inlined reconstruct(
    const Plan* plan, int size, const Clusters* clusters, vec middle, vec rank, Candidate* found
) noexcept nogil:
    """Step 7: average each value's offsets, over the channels that say whose they are."""
    cdef vec flat[2 * MAX_LANE_CHANNELS]
    cdef vec lows[2]
    cdef vec tops[2]
    cdef Extent extents[2][2]  # by where the open channels' lower offsets go, then by value
    cdef vec offsets[2][2]
    cdef vec gcd = splat(plan.unit), zero = splat(0), known = zero, a, b
    cdef mask closed, swapped
    cdef const Modulus* cofactor
    cdef int k, i, way
    cdef vec total = nearest(rank), half_gap = (rank - total) * splat(0.5 / GAP_SHARE)
    cdef vec centre = fused(total, splat(0.5), middle)
    found.wholes[0], found.wholes[1] = centre - half_gap, centre + half_gap
    found.rests[0] = found.rests[1] = zero
    for k in range(size):
        a, b = clusters.offsets[2 * k], clusters.offsets[2 * k + 1]
        cofactor = &plan.lanes.cofactors[k]
        closed = differ(clusters.quotients[2 * k], clusters.quotients[2 * k + 1], cofactor)
        swapped = differ(found.wholes[0], clusters.quotients[2 * k], cofactor)
        offsets[0][0], offsets[0][1] = where(swapped, b, a), where(swapped, a, b)
        known = where(closed, known + splat(1), known)
        for i in range(2):
            found.rests[i] = where(closed, found.rests[i] + offsets[0][i], found.rests[i])
            offsets[1][i] = where(closed, offsets[0][i], lesser(a, b) if i else greater(a, b))
            offsets[0][i] = where(closed, offsets[0][i], greater(a, b) if i else lesser(a, b))
            for way in range(2):
                widen(&extents[way][i], offsets[way][i], k == 0)
    closed = below(zero, known)
    if any_of(within(known, zero)):  # equal quotients: the values are the means of the clusters
        sort(2 * size, clusters.offsets, flat)
        for k in range(2 * size):
            i = k // size
            found.rests[i] = where(closed, found.rests[i], found.rests[i] + flat[k])
        known = where(closed, known, splat(size))
    for i in range(2):
        lows[i] = splat(plan.low.rest) + gcd * (splat(plan.low.whole) - found.wholes[i])
        tops[i] = splat(plan.top.rest) + gcd * (splat(plan.top.whole) - found.wholes[i])
        found.rests[i] = clamp(found.rests[i] / known, lows[i], tops[i])
    found.residual = splat(INFINITY)
    for way in range(2):
        a = misfit(extents[way][0].least, extents[way][0].most, lows[0], tops[0])
        b = misfit(extents[way][1].least, extents[way][1].most, lows[1], tops[1])
        found.residual = lesser(found.residual, greater(a, b))
    found.residual = where(below(rank, splat(INFINITY)), found.residual, rank)


cdef inline mask differ(vec a, vec b, const Modulus* cofactor) noexcept nogil:
    return below(splat(0), size_of(centred(a - b, cofactor)))


cdef inline inlined widen(Extent* extent, vec offset, bint first) noexcept nogil:
    extent.least = offset if first else lesser(extent.least, offset)
    extent.most = offset if first else greater(extent.most, offset)


cdef inline inlined conclude(
    const Plan* plan, const Candidate* best, vec runner_up, Outcome* outcome
) noexcept nogil:
    cdef vec tolerance = splat(plan.tolerance)
    cdef vec values[2]
    cdef int i
    for i in range(2):
        values[i] = splat(plan.unit) * best.wholes[i]
        if plan.integer:
            values[i] = values[i] + floor(best.rests[i] + splat(plan.half))
        else:
            values[i] = clamp(values[i] + best.rests[i], splat(plan.least), splat(plan.greatest))
    outcome.values[0] = lesser(values[0], values[1])
    outcome.values[1] = greater(values[0], values[1])
    outcome.residual = best.residual
    outcome.status = where(below(best.residual, splat(INFINITY)), splat(NOISY), splat(NO_SOLUTION))
    outcome.status = where(within(best.residual, tolerance), splat(OK), outcome.status)
    outcome.status = where(within(runner_up, tolerance), splat(AMBIGUOUS), outcome.status)
