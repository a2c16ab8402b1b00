# The exact search, from one folding for each side of each pairing. A row is settled here only when
# no other folding could change its answer or its status; src/search.pyx takes the rest.

cdef struct Pairing:
    vec cost, residual, lower, upper


cdef inline inlined search_rows(
    const Plan* plan, const Rows* rows, int size, int count, bint glance, vec* worst
) noexcept nogil:
    cdef vec readings[2 * MAX_LANE_CHANNELS]
    cdef Weights weights
    cdef Outcome outcome
    cdef mask unread, doubtful, fits
    cdef Py_ssize_t row = 0
    cdef int i
    load_weights(plan, rows, 0, size, &weights)
    while row < rows.length:
        load_readings(plan, rows, row, count * size, readings, &unread)
        if rows.weights_stride:
            load_weights(plan, rows, row, size, &weights)
        doubtful = weights.doubtful
        if count == 1:
            search_one(plan, size, glance, readings, &weights, &outcome, &doubtful)
        else:
            search_two(plan, size, glance, readings, &weights, &outcome, &doubtful)
        if plan.integer:
            for i in range(count):
                round_half_up(plan, &outcome.values[i], &doubtful)
        fits = within(outcome.residual, splat(plan.tolerance))
        outcome.status = where(fits, splat(OK), splat(NOISY))
        outcome.status = where(doubtful, splat(DEFERRED), outcome.status)
        store_outcome(plan, rows, row, count, &outcome, unread, worst)
        row += WIDTH


cdef inline inlined search_one(
    const Plan* plan, int size, bint glance, const vec* readings, const Weights* weights,
    Outcome* outcome, mask* doubtful,
) noexcept nogil:
    cdef Folding best
    cdef vec tolerance = splat(plan.tolerance)
    fold(plan, size, glance, readings, weights, &best)
    cdef mask tied = within(best.other_cost, best.cost + splat(plan.lanes.doubt))
    cdef mask rivalled = within(best.other_residual, tolerance)
    doubtful[0] = doubtful[0] | rivalled | (tied & beyond(best.residual, tolerance))
    outcome.values[0], outcome.residual = best.value, best.residual


cdef inline inlined search_two(
    const Plan* plan, int size, bint glance, const vec* readings, const Weights* weights,
    Outcome* outcome, mask* doubtful,
) noexcept nogil:
    cdef Pairing pairings[MAX_PAIRINGS]
    cdef Folding sides[2]
    cdef Extent middles[2]  # of the pairings that fit
    cdef vec picked[MAX_LANE_CHANNELS]
    cdef vec endless = splat(INFINITY), other_cost = endless, other_residual = endless
    cdef vec tolerance = splat(plan.tolerance), a, b
    cdef Pairing best = Pairing(endless, endless, endless, endless)
    cdef Pairing* pairing
    cdef mask cheaper, fits
    cdef int p, i, k
    middles[0] = middles[1] = Extent(endless, splat(-INFINITY))
    for p in range(1 << (size - 1)):
        for i in range(2):
            for k in range(size):
                picked[k] = readings[2 * k + ((p >> k & 1) ^ i)]
            fold(plan, size, glance, picked, weights, &sides[i])
        pairing = &pairings[p]
        pairing.cost = sides[0].cost + sides[1].cost
        pairing.residual = greater(sides[0].residual, sides[1].residual)
        pairing.lower = lesser(sides[0].value, sides[1].value)
        pairing.upper = greater(sides[0].value, sides[1].value)
        cheaper, fits = below(pairing.cost, best.cost), within(pairing.residual, tolerance)
        best.cost = lesser(pairing.cost, best.cost)
        best.residual = where(cheaper, pairing.residual, best.residual)
        best.lower = where(cheaper, pairing.lower, best.lower)
        best.upper = where(cheaper, pairing.upper, best.upper)
        for i in range(2):  # another folding of this side, with any of the other
            a = sides[i].other_cost + lesser(sides[1 - i].cost, sides[1 - i].other_cost)
            b = lesser(sides[1 - i].residual, sides[1 - i].other_residual)
            other_cost = lesser(other_cost, a)
            other_residual = lesser(other_residual, greater(sides[i].other_residual, b))
        a, b = middle_of(plan, &sides[0]), middle_of(plan, &sides[1])
        widen_where(fits, &middles[0], lesser(a, b))
        widen_where(fits, &middles[1], greater(a, b))

    a = greater(middles[0].most - middles[0].least, middles[1].most - middles[1].least)
    doubtful[0] = (
        doubtful[0]
        | below(splat(4 * plan.tolerance), a)  # ambiguous
        | within(other_cost, best.cost + splat(plan.lanes.doubt))
        | within(other_residual, greater(tolerance, best.residual))
    )
    outcome.values[0], outcome.values[1] = best.lower, best.upper
    tighten(plan, size, pairings, &best, &outcome.residual, doubtful)


cdef inline inlined tighten(
    const Plan* plan, int size, const Pairing* pairings, const Pairing* best, vec* residual,
    mask* doubtful,
) noexcept nogil:
    """Take the residual from the tightest pairing that gives the same answer as the cheapest."""
    cdef vec tolerance = splat(plan.tolerance), slack = splat(plan.slack), distance
    cdef vec widest = splat(plan.schedule.smallest / 4), reach
    cdef vec different = splat(INFINITY)  # the least residual of another answer
    cdef vec tie = best.cost + splat(plan.lanes.doubt)
    cdef const Pairing* pairing
    cdef mask same
    cdef int p
    residual[0] = best.residual
    for p in range(1 << (size - 1)):
        pairing = &pairings[p]
        distance = greater(size_of(pairing.lower - best.lower), size_of(pairing.upper - best.upper))
        reach = lesser(pairing.residual + pairing.residual, widest)
        same = within(distance, reach + splat(plan.nudge) + slack)
        residual[0] = where(same, lesser(residual[0], pairing.residual), residual[0])
        different = where(same, different, lesser(different, pairing.residual))
        doubtful[0] = doubtful[0] | (within(pairing.cost, tie) & below(slack, distance))
    doubtful[0] = doubtful[0] | (within(different, tolerance) & beyond(best.residual, tolerance))


cdef inline vec middle_of(const Plan* plan, const Folding* side) noexcept nogil:
    """The centre of the values that fit, by which ambiguity is judged."""
    cdef vec low = greater(splat(plan.lanes.low), side.most - splat(plan.tolerance))
    cdef vec top = lesser(splat(plan.lanes.top), side.least + splat(plan.tolerance))
    return (low + top) * splat(0.5)


cdef inline inlined widen_where(mask chosen, Extent* extent, vec value) noexcept nogil:
    extent.least = where(chosen, lesser(extent.least, value), extent.least)
    extent.most = where(chosen, greater(extent.most, value), extent.most)


cdef inline inlined round_half_up(const Plan* plan, vec* value, mask* doubtful) noexcept nogil:
    """The scalar kernels keep more digits, so they take a value that could round either way."""
    cdef vec raised = value[0] + splat(plan.half)
    value[0] = floor(raised)
    doubtful[0] = doubtful[0] | below(size_of(raised - nearest(raised)), splat(plan.slack / 2))
