# The least-squares folding of one value's readings, and how close any other folding comes.
# A glance misses only the foldings whose readings span half the gcd or more, and the two ways
# to list them only those that span `lanes.spread`.

cdef struct Weights:
    vec shares[MAX_LANE_CHANNELS]  # they sum to 1
    vec lightest
    mask doubtful

cdef struct Folding:
    vec cost, residual, value, least, most
    vec other_cost, other_residual  # no other folding has less


cdef inline inlined load_weights(
    const Plan* plan, const Rows* rows, Py_ssize_t row, int size, Weights* weights
) noexcept nogil:
    cdef vec* shares = weights.shares
    cdef vec total = splat(0)
    cdef int k
    if rows.weights:
        load(rows.weights + row * rows.weights_stride, rows.weights_stride, size, shares)
    for k in range(size):
        shares[k] = shares[k] if rows.weights else splat(1)
        total = total + shares[k]
    cdef vec scale = splat(1) / total
    weights.doubtful = beyond(total, splat(1e100))
    for k in range(size):
        weights.doubtful = weights.doubtful | beyond(splat(1e-100), shares[k])
        shares[k] = shares[k] * scale
        weights.lightest = lesser(weights.lightest, shares[k]) if k else shares[k]


cdef inline inlined fold(
    const Plan* plan, int size, bint glance, const vec* readings, const Weights* weights,
    Folding* best,
) noexcept nogil:
    cdef double unseen = plan.unit / 2 if glance else plan.lanes.spread
    best.cost = best.residual = best.value = best.least = best.most = splat(INFINITY)
    best.other_cost = weights.lightest * splat(unseen * unseen / 2)
    best.other_residual = splat(unseen / 2)
    if glance:
        fold_at_a_glance(plan, size, readings, weights.shares, best)
    elif plan.lanes.sweep:
        fold_by_sweep(plan, size, readings, weights.shares, best)
    else:
        fold_by_cuts(plan, size, readings, weights.shares, best)


cdef inline inlined fold_at_a_glance(
    const Plan* plan, int size, const vec* readings, const vec* shares, Folding* best
) noexcept nogil:
    """On moduli with a gcd: bring each reading nearest to the first, and apply the CRT."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec offsets[MAX_LANE_CHANNELS]
    cdef vec leads[MAX_LANE_CHANNELS]  # of each quotient over the first
    cdef vec gcd = splat(plan.unit), shift
    cdef mask agreed
    cdef int k
    for k in range(1, size):
        offsets[k] = readings[k] - readings[0]
        leads[k] = turns(offsets[k], &lanes.unit)
        offsets[k] -= leads[k] * gcd
        shift = fused(splat(lanes.coefficients[k]), leads[k], shift if k > 1 else splat(0))
    cdef vec start = (readings[0] - splat((lanes.low + lanes.top) / 2)) * splat(lanes.unit.inverse)
    shift = fused(turns(shift + start, &lanes.period), splat(-lanes.period.value), shift)
    rate(plan, size, 0, readings[0] + shift * gcd, offsets, shares, True, best)
    if not lanes.coprime:  # the quotients may contradict each other
        agreed = divides(&lanes.cofactors[0], shift)
        for k in range(1, size):
            agreed = agreed & divides(&lanes.cofactors[k], shift - leads[k])
        best.cost = where(agreed, best.cost, splat(INFINITY))
        best.residual = where(agreed, best.residual, splat(INFINITY))


cdef inline inlined fold_by_cuts(
    const Plan* plan, int size, const vec* readings, const vec* shares, Folding* best
) noexcept nogil:
    """On the paper's moduli: cut the circle of common remainders at each, and apply the CRT."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec common[MAX_LANE_CHANNELS]
    cdef vec offsets[MAX_LANE_CHANNELS]
    cdef vec gcd = splat(plan.unit), total = splat(0), quotient, periods
    cdef vec middle = splat((plan.low.whole + plan.top.whole) / 2.0)
    cdef mask moved
    cdef int cut, k
    for k in range(size):
        quotient = turns(readings[k], &lanes.unit)
        common[k] = readings[k] - quotient * gcd
        total = fused(splat(lanes.coefficients[k]), quotient, total)
    for cut in range(size):
        quotient = total
        for k in range(size):
            if k != cut:
                moved = within(common[k], common[cut]) if k < cut else below(common[k], common[cut])
                offsets[k] = common[k] - common[cut]
                offsets[k] = where(moved, offsets[k] + gcd, offsets[k])
                quotient = where(moved, quotient - splat(lanes.coefficients[k]), quotient)
        periods = turns(quotient - middle, &lanes.period)
        quotient = fused(periods, splat(-lanes.period.value), quotient)
        offer(plan, size, cut, quotient * gcd + common[cut], offsets, shares, True, best)


cdef inline inlined fold_by_sweep(
    const Plan* plan, int size, const vec* readings, const vec* shares, Folding* best
) noexcept nogil:
    """On any moduli: try each folding of the largest, with the nearest of every other."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec ordered[MAX_LANE_CHANNELS]
    cdef vec weights[MAX_LANE_CHANNELS]
    cdef vec offsets[MAX_LANE_CHANNELS]
    cdef vec anchor
    cdef int _, k
    for k in range(size):
        ordered[k], weights[k] = readings[lanes.order[k]], shares[lanes.order[k]]
    cdef vec start = splat(lanes.low - lanes.spread) - ordered[0]
    cdef vec steps = floor(start * splat(lanes.steps[0].inverse))
    for _ in range(lanes.sweep):
        steps = steps + splat(1)
        anchor = ordered[0] + steps * splat(lanes.steps[0].value)
        for k in range(1, size):
            offsets[k] = ordered[k] - anchor
            offsets[k] -= turns(offsets[k], &lanes.steps[k]) * splat(lanes.steps[k].value)
        offer(plan, size, 0, anchor, offsets, weights, False, best)


cdef inline inlined rate(
    const Plan* plan, int size, int channel, vec anchor, const vec* offsets, const vec* shares,
    bint periodic, Folding* found,
) noexcept nogil:
    """The folding whose readings lie at `offsets` from that of `channel`.

    If it is `periodic`, the others to beware of are its copies, an lcm away.
    """
    cdef const Lanes* lanes = &plan.lanes
    cdef vec low = splat(lanes.low), top = splat(lanes.top), weighted, squares, mean, far
    cdef vec least = splat(0), most = least
    cdef bint first = True
    cdef int k
    for k in range(size):
        if k != channel:
            weighted = shares[k] * offsets[k]
            mean = weighted if first else mean + weighted
            squares = weighted * offsets[k] if first else fused(weighted, offsets[k], squares)
            least, most, first = lesser(least, offsets[k]), greater(most, offsets[k]), False
    cdef vec variance = squares - mean * mean
    found.least, found.most, mean = anchor + least, anchor + most, anchor + mean
    found.value = clamp(mean, low, top)
    found.cost = fused(mean - found.value, mean - found.value, variance)
    found.residual = misfit(found.least, found.most, low, top)
    if periodic and lanes.wraps:
        far = greater(splat(lanes.lcm) - greater(mean - low, top - mean), splat(0))
        found.other_cost = lesser(found.other_cost, fused(far, far, variance))
        far = greater((most - least) * splat(0.5), far)
        found.other_residual = lesser(found.other_residual, far)


cdef inline inlined offer(
    const Plan* plan, int size, int channel, vec anchor, const vec* offsets, const vec* shares,
    bint periodic, Folding* best,
) noexcept nogil:
    """Keep the cheaper of this folding and the best so far."""
    cdef Folding new = best[0]
    rate(plan, size, channel, anchor, offsets, shares, periodic, &new)
    cdef mask cheaper = below(new.cost, best.cost)
    best.other_cost = lesser(new.other_cost, greater(new.cost, best.cost))
    best.other_residual = lesser(new.other_residual, where(cheaper, best.residual, new.residual))
    best.cost = lesser(new.cost, best.cost)
    best.residual = where(cheaper, new.residual, best.residual)
    best.value = where(cheaper, new.value, best.value)
    best.least = where(cheaper, new.least, best.least)
    best.most = where(cheaper, new.most, best.most)
