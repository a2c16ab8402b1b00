# The least-squares folding of one value's readings, and how close any other folding comes.
# Both ways to list foldings miss only those whose readings span `lanes.spread` or more.

cdef struct Weights:
    vec shares[MAX_LANE_CHANNELS]  # they sum to 1
    vec unseen_cost  # no folding that the lists miss costs less
    mask doubtful

cdef struct Folding:
    vec cost, residual, value, least, most
    vec other_cost, other_residual  # no other folding has less


cdef inline inlined load_weights(
    const Plan* plan, const Rows* rows, Py_ssize_t row, int size, Weights* weights
) noexcept nogil:
    cdef vec* shares = weights.shares
    cdef vec total = splat(0), lightest = splat(1)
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
        lightest = lesser(lightest, shares[k])
    weights.unseen_cost = lightest * splat(plan.lanes.spread * plan.lanes.spread / 2)


cdef inline inlined fold(
    const Plan* plan, int size, const vec* readings, const Weights* weights, Folding* best
) noexcept nogil:
    best.cost = best.residual = best.value = best.least = best.most = splat(INFINITY)
    best.other_cost, best.other_residual = weights.unseen_cost, splat(plan.lanes.spread / 2)
    if plan.lanes.sweep:
        fold_by_sweep(plan, size, readings, weights.shares, best)
    else:
        fold_by_cuts(plan, size, readings, weights.shares, best)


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
        offer(plan, size, cut, quotient * gcd + common[cut], offsets, shares, False, best)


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
        offer(plan, size, 0, anchor, offsets, weights, True, best)


cdef inline inlined offer(
    const Plan* plan, int size, int channel, vec anchor, const vec* offsets, const vec* shares,
    bint swept, Folding* best,
) noexcept nogil:
    """Keep the cheaper folding. The readings lie at `offsets` from that of `channel`."""
    cdef const Lanes* lanes = &plan.lanes
    cdef vec low = splat(lanes.low), top = splat(lanes.top), weighted, far
    cdef vec mean = splat(0), squares = mean, least = mean, most = mean
    cdef int k
    for k in range(size):
        if k != channel:
            weighted = shares[k] * offsets[k]
            mean, squares = mean + weighted, squares + weighted * offsets[k]
            least = lesser(least, offsets[k]) if swept else least
            most = greater(most, offsets[k])
    cdef vec variance = squares - mean * mean
    least, most, mean = anchor + least, anchor + most, anchor + mean
    cdef vec value = clamp(mean, low, top), cost = variance + (mean - value) * (mean - value)
    cdef vec residual = misfit(least, most, low, top)
    cdef mask cheaper = below(cost, best.cost)
    best.other_cost = lesser(best.other_cost, greater(cost, best.cost))
    best.other_residual = lesser(best.other_residual, where(cheaper, best.residual, residual))
    best.cost, best.residual = lesser(cost, best.cost), where(cheaper, residual, best.residual)
    best.value = where(cheaper, value, best.value)
    best.least, best.most = where(cheaper, least, best.least), where(cheaper, most, best.most)
    if not swept and lanes.wraps:  # the same folding, an lcm away, lies this far out of bounds
        far = greater(splat(lanes.lcm) - greater(mean - low, top - mean), splat(0))
        best.other_cost = lesser(best.other_cost, variance + far * far)
        best.other_residual = lesser(best.other_residual, greater((most - least) * splat(0.5), far))
