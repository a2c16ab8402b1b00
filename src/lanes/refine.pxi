# Refine the survivors of the sieve in doubles, a row in each lane.
#
# Each reading is unfolded to where it is nearest a candidate. For two values, every pairing of the
# channels whose readings could belong to either is tried in turn. Under `min_hits`, so is every
# choice of channels to miss. Each such hypothesis goes into a tally, which judge.pxi reads.

cdef enum:
    MAX_OPEN = 5  # A row with more channels that could be paired either way is deferred.
    MAX_HYPOTHESES = 48  # This is for one vector of rows, and a group has room for twice as many.

cdef struct Kind:  # These are constants wherever the search is specialised.
    int size, count
    bint lossy  # It says whether readings may be missed.
    bint costing  # It says whether the cheapest hypothesis is wanted, fit or not.
    bint single  # It says whether a row with more than one hypothesis is left to a later stage.

cdef struct Rows:  # This is one vector of rows.
    const Plan* plan
    const Stage* stage
    const Block* block
    Py_ssize_t row
    const Noise* noise
    bint even  # It says whether each row's tolerances are all the same.

cdef struct Value:  # This is one value at one candidate. With misses, it is the best fit there.
    mask fits
    vec value, residual, cost, runner_up, hits
    Extent middles  # It spans those of all its fits.
    vec mass, radius  # All the mass lies within the radius of the value.

cdef struct Choice:  # This is the best hypothesis so far.
    vec cost, runner_up, residual
    vec values[2]
    vec used[USED_COLUMNS]

cdef struct Hypothesis:
    vec values[2]
    vec residual, mass  # With misses, the radius stands in place of the residual.

cdef struct Tally:
    Choice best, cheapest  # The best is a fit, and the cheapest need not be.
    Extent middles[2]
    vec origin  # On a circle, the middles are unfolded to lie near this.
    mask unproved, deferred
    int added, listed, room
    Hypothesis* hypotheses

cdef struct Survivor:
    const Grid* grid
    int pick  # This is the reading of the reference channel that it comes from.
    vec place
    mask alive


cdef inline vec offset_of(Kind kind, const Rows* rows, int k, vec given, vec place) noexcept nogil:
    """A reading's offset from a place. A missing one is made too far away to fit."""
    cdef vec offset = centred(given - place, &rows.plan.lanes.moduli[k])
    return where(is_number(given), offset, splat(1e130)) if kind.lossy else offset


cdef inline vec offset_from(Kind kind, const Rows* rows, int k, int pick, vec place) noexcept nogil:
    return offset_of(kind, rows, k, reading(rows.block, kind.count * k + pick, rows.row), place)


cdef inline inlined refine_one(
    Kind kind, const Rows* rows, const Survivor* survivor, bint first, Tally* tally
) noexcept nogil:
    cdef vec offsets[MAX_CHANNELS]
    cdef Value value
    cdef int k
    for k in range(kind.size):
        offsets[k] = offset_from(kind, rows, k, 0, survivor.place)
    measure_value(kind, rows, survivor, offsets, survivor.alive, tally, &value)
    add_hypothesis(kind, rows, &value, &value, survivor.alive, splat(0), first, tally)


cdef inline inlined refine_pair(
    Kind kind, const Rows* rows, const Survivor* one, const Survivor* other, Tally* tally
) noexcept nogil:
    """Try each pairing in which the readings are near their values."""
    cdef vec offsets[2][MAX_CHANNELS]
    cdef mask crossed[MAX_CHANNELS]  # The first value takes the second reading of these channels.
    cdef mask is_open[MAX_CHANNELS]
    cdef mask alive = one.alive & other.alive, any_open = everywhere(False), straight, carry
    cdef vec hits = splat(0), picks = hits, a, b, c, d, reach
    cdef Value values[2]
    cdef bint first
    cdef int k
    for k in range(kind.size):
        a, b = offset_from(kind, rows, k, 0, one.place), offset_from(kind, rows, k, 1, other.place)
        c, d = offset_from(kind, rows, k, 1, one.place), offset_from(kind, rows, k, 0, other.place)
        reach = rows.noise.channels[k].reach
        straight = within(vmax(vabs(a), vabs(b)), reach)
        crossed[k] = within(vmax(vabs(c), vabs(d)), reach)
        if kind.lossy:
            hits = plus_where(straight | crossed[k], hits, splat(1))
            straight = within(vmin(vabs(a), vabs(b)), reach)
            crossed[k] = within(vmin(vabs(c), vabs(d)), reach)
            hits = plus_where(straight | crossed[k], hits, splat(1))
        if k == one.grid.reference or (kind.lossy and k == other.grid.reference):
            crossed[k] = everywhere(one.pick if k == one.grid.reference else not other.pick)
            straight = crossed[k] ^ everywhere(True)
        if not kind.lossy:
            alive = alive & (straight | crossed[k])
        is_open[k] = straight & crossed[k]
        crossed[k], any_open = crossed[k] ^ is_open[k], any_open | is_open[k]
        offsets[0][k], offsets[1][k] = where(crossed[k], c, a), where(crossed[k], d, b)
    if kind.lossy:
        alive = alive & within(splat(2 * (kind.size - rows.plan.misses)), hits)
    if kind.single:
        tally.unproved = tally.unproved | (any_open & alive)
    cdef bint pairings = not kind.single and any_of(any_open & alive)
    if pairings:
        alive = limit_pairings(kind, rows, is_open, alive, tally)
    while kind.single or any_of(alive):
        for k in range(kind.size if kind.lossy else 0):
            picks = plus_where(crossed[k], picks if k else splat(0), splat(1ULL << k))
        measure_value(kind, rows, one, offsets[0], alive, tally, &values[0])
        if not kind.lossy or any_of(values[0].fits):
            measure_value(kind, rows, other, offsets[1], alive, tally, &values[1])
            first = kind.single or not tally.added
            add_hypothesis(kind, rows, &values[0], &values[1], alive, picks, first, tally)
        if not pairings:
            break
        # Each row counts in binary on its own open channels, and is done when it overflows.
        carry = alive
        for k in range(kind.size):
            straight = is_open[k] & carry
            crossed[k] = crossed[k] ^ straight
            carry = and_not(carry, straight & crossed[k])
        alive = and_not(alive, carry)
        for k in range(kind.size if any_of(alive) else 0):
            if kind.size < 5 or any_of(is_open[k]):
                a = reading(rows.block, 2 * k, rows.row)
                b = reading(rows.block, 2 * k + 1, rows.row)
                offsets[0][k] = offset_of(kind, rows, k, where(crossed[k], b, a), one.place)
                offsets[1][k] = offset_of(kind, rows, k, where(crossed[k], a, b), other.place)


cdef inline mask limit_pairings(
    Kind kind, const Rows* rows, mask* is_open, mask alive, Tally* tally
) noexcept nogil:
    """Close the channels whose readings are equal, and defer the rows with too many left open."""
    cdef vec count = splat(0)
    cdef mask alike
    cdef int k
    for k in range(kind.size):
        if not rows.plan.probable:  # A probability counts both pairings.
            alike = equal(
                reading(rows.block, 2 * k, rows.row), reading(rows.block, 2 * k + 1, rows.row)
            )
            is_open[k] = and_not(is_open[k], alike)
        count = plus_where(is_open[k], count, splat(1))
    cdef mask too_many = alive & below(splat(MAX_OPEN), count)
    tally.deferred = tally.deferred | too_many
    return alive ^ too_many


cdef inline inlined measure_value(
    Kind kind, const Rows* rows, const Survivor* survivor, const vec* offsets, mask alive,
    Tally* tally, Value* found,
) noexcept nogil:
    """Measure one value's readings. With misses, try each subset of them and keep the best fit."""
    cdef Extent extent, window
    cdef Value subset
    cdef vec place = survivor.place, penalty, middle
    cdef mask better
    cdef uint32_t missed
    cdef int index, k
    if not kind.lossy:
        find_window(kind, rows, place, offsets, 0, &extent, &window)
        found.fits = alive & within(window.least, window.most)
        found.middles.least = found.middles.most = vfma(
            window.least + window.most, splat(0.5), place
        )
        least_squares(kind, rows, place, offsets, 0, extent, splat(0), alive, tally, found)
        return
    found.cost = found.runner_up = found.middles.least = splat(INFINITY)
    found.value, found.middles.most = place, splat(-INFINITY)
    found.mass = found.radius = found.residual = found.hits = splat(0)
    for index in range(survivor.grid.first_subset, survivor.grid.last_subset):
        missed = rows.plan.subsets[index]
        find_window(kind, rows, place, offsets, missed, &extent, &window)
        subset.fits = alive & within(window.least, window.most)
        if not (kind.costing or any_of(subset.fits)):
            continue
        middle, penalty = vfma(window.least + window.most, splat(0.5), place), splat(0)
        found.middles.least = where(
            subset.fits, vmin(found.middles.least, middle), found.middles.least
        )
        found.middles.most = where(
            subset.fits, vmax(found.middles.most, middle), found.middles.most
        )
        for k in range(kind.size if missed else 0):
            if missed >> k & 1:
                better = below(offsets[k], splat(1e129))
                penalty = plus_where(better, penalty, rows.noise.channels[k].penalty)
        if not (kind.costing or any_of(subset.fits & within(penalty, found.cost))):
            continue
        least_squares(kind, rows, place, offsets, missed, extent, penalty, alive, tally, &subset)
        if kind.costing:
            tally.cheapest.cost = vmin(
                tally.cheapest.cost, where(alive, subset.cost, splat(INFINITY))
            )
            found.mass = found.mass + subset.mass
            middle = masked(below(splat(0), subset.mass), vabs(subset.value - place))
            found.radius = vmax(found.radius, middle)
        subset.cost = where(subset.fits, subset.cost, splat(INFINITY))
        better = below(subset.cost, found.cost)
        found.runner_up = vmin(found.runner_up, vmax(found.cost, subset.cost))
        found.cost = vmin(found.cost, subset.cost)
        found.value = where(better, subset.value, found.value)
        found.residual = where(better, subset.residual, found.residual)
        found.hits = where(better, splat(~missed), found.hits)
    found.fits = below(found.cost, splat(INFINITY))
    found.radius = found.radius + vabs(found.value - place)


cdef inline inlined find_window(
    Kind kind, const Rows* rows, vec place, const vec* offsets, uint32_t missed, Extent* extent,
    Extent* window,
) noexcept nogil:
    """Find the extent of the offsets, and the window of values in the bounds that fit them all."""
    cdef const Lanes* lanes = &rows.plan.lanes
    cdef vec low = constant(lanes.low) - place, top = constant(lanes.top) - place, tolerance
    cdef int k
    extent[0] = Extent(splat(0), splat(0))  # The reference reading is at the place itself.
    for k in range(kind.size):
        if k == 0 and not kind.lossy:
            extent[0] = Extent(offsets[0], offsets[0])
        elif not missed >> k & 1:
            extent[0] = widened(extent[0], offsets[k])
    if rows.even:
        tolerance = rows.noise.channels[0].tolerance
        low, top = vmax(low, extent.most - tolerance), vmin(top, extent.least + tolerance)
    else:
        for k in range(kind.size):
            if not missed >> k & 1:
                tolerance = rows.noise.channels[k].tolerance
                low, top = vmax(low, offsets[k] - tolerance), vmin(top, offsets[k] + tolerance)
    window[0] = Extent(low, top)


cdef inline inlined least_squares(
    Kind kind, const Rows* rows, vec place, const vec* offsets, uint32_t missed, Extent extent,
    vec penalty, mask alive, const Tally* tally, Value* found,
) noexcept nogil:
    """Find the weighted mean within the bounds, with its cost, its residual and any mass."""
    cdef const Lanes* lanes = &rows.plan.lanes
    cdef vec low = constant(lanes.low) - place, top = constant(lanes.top) - place
    cdef vec weight = splat(0 if kind.lossy else 1), total = splat(0), squares = penalty, term
    cdef int k
    for k in range(kind.size):
        if not missed >> k & 1:
            term = rows.noise.channels[k].weight * offsets[k]
            total = total + term if k or kind.lossy else term
            squares = vfma(term, offsets[k], squares)
            weight = weight + rows.noise.channels[k].weight if kind.lossy else weight
    cdef vec mean = total / weight if kind.lossy else total
    cdef vec offset = clamp(mean, low, top), scatter = vfnma(mean, total, squares)
    term = (mean - offset) * weight if kind.lossy else mean - offset
    found.value, found.cost = place + offset, vfma(term, mean - offset, scatter)
    found.residual = residual_of(extent, low, top)
    if kind.costing and rows.plan.probable:
        term = rows.noise.precision
        alive = alive & within(
            (scatter - tally.cheapest.cost) * term, splat(NEGLIGIBLE + 8 * kind.lossy)
        )
        found.mass = splat(0)
        if any_of(alive):
            found.mass = masked(alive, exp(scatter * term * splat(-0.5)))
            found.mass = found.mass / vsqrt(weight) if kind.lossy else found.mass
            term = term * weight if kind.lossy else term
            offset = vmax(vmin(mean - low, top - mean), splat(0))
            # Beyond six standard deviations, a bound cuts off less than 1e-9.
            if any_of(alive & below(offset * offset * term, splat(36))):
                found.mass = within_bounds(rows.plan, found.mass, low - mean, top - mean, term)


cdef vec within_bounds(const Plan* plan, vec mass, vec low, vec top, vec precision) noexcept nogil:
    """The part of a Gaussian mass that lies from `low` to `top`, as offsets from its mean."""
    cdef double masses[WIDTH]
    cdef double starts[WIDTH]
    cdef double ends[WIDTH]
    cdef vec scale = vsqrt(precision) * splat(M_SQRT1_2), half_cell = splat(0.5 * plan.integer)
    cdef vec back = splat(0) - top
    cdef int lane
    # The interval is mirrored to lie mostly above the mean, where erfc keeps its precision.
    store(starts, (vmax(low, back) - half_cell) * scale)
    store(ends, (vmax(top, splat(0) - low) + half_cell) * scale)
    store(masses, mass)
    for lane in range(WIDTH):
        if starts[lane] > 8:  # No more than 1e-29 is left.
            masses[lane] = 0
        elif masses[lane] and starts[lane] > -4.3:
            masses[lane] *= (erfc(starts[lane]) - (erfc(ends[lane]) if ends[lane] < 9 else 0)) / 2
    return load(masses)


cdef inline vec exp(vec power) noexcept nogil:
    """The exponential to within 1e-8 of itself, for powers from -700 to 700."""
    power = clamp(power, splat(-700), splat(700))
    cdef vec twos = nearest_product(power, splat(1 / M_LN2))
    cdef vec x = vfma(twos, splat(-M_LN2), power), square = x * x
    # This is Taylor's series to the seventh power, by Estrin's scheme.
    cdef vec upper = vfma(
        vfma(x, splat(1 / 5040.0), splat(1 / 720.0)), square,
        vfma(x, splat(1 / 120.0), splat(1 / 24.0)),
    )
    cdef vec lower = vfma(vfma(x, splat(1 / 6.0), splat(0.5)), square, x + splat(1))
    return vfma(upper, square * square, lower) * power_of_two(twos)


cdef inline inlined add_hypothesis(
    Kind kind, const Rows* rows, const Value* one, const Value* other, mask alive, vec picks,
    bint first, Tally* tally,
) noexcept nogil:
    """Tally a value, or a pair of them. For one value, `other` is the same as `one`."""
    cdef const Plan* plan = rows.plan
    cdef Choice new
    cdef Hypothesis* listed
    cdef Extent middles[2]
    cdef mask fits = one.fits & other.fits
    cdef vec laps
    cdef int i
    new.cost = one.cost
    new.residual = one.residual
    new.values[0] = one.value
    middles[0] = one.middles
    new.runner_up = one.runner_up if kind.lossy else splat(INFINITY)
    if kind.count == 2:
        new.cost, new.residual = one.cost + other.cost, vmax(one.residual, other.residual)
        new.values[0], new.values[1] = vmin(one.value, other.value), vmax(one.value, other.value)
        middles[0] = Extent(
            vmin(one.middles.least, other.middles.least), vmin(one.middles.most, other.middles.most)
        )
        middles[1] = Extent(
            vmax(one.middles.least, other.middles.least), vmax(one.middles.most, other.middles.most)
        )
        if kind.lossy:
            new.runner_up = vmin(one.runner_up + other.cost, one.cost + other.runner_up)
    if kind.lossy:
        new.used[HITS], new.used[HITS + 1], new.used[CROSSED] = one.hits, other.hits, picks
    tally.added += 1
    if kind.count == 1 or first or any_of(fits):
        if first:
            tally.origin = one.value
        elif kind.count == 1 and plan.circle:
            tally.origin = where(below(tally.best.cost, splat(INFINITY)), tally.origin, one.value)
            laps = turns(one.value - tally.origin, &plan.lanes.circle)
            middles[0].least = less_turns(middles[0].least, laps, &plan.lanes.circle)
            middles[0].most = less_turns(middles[0].most, laps, &plan.lanes.circle)
        for i in range(kind.count):
            middles[i].least = where(fits, middles[i].least, splat(INFINITY))
            middles[i].most = where(fits, middles[i].most, splat(-INFINITY))
            if not first:
                middles[i].least = vmin(middles[i].least, tally.middles[i].least)
                middles[i].most = vmax(middles[i].most, tally.middles[i].most)
            tally.middles[i] = middles[i]
        keep_better(kind, plan, &tally.best, &new, fits, first)
    if not kind.costing:
        return
    if not kind.lossy:
        keep_better(kind, plan, &tally.cheapest, &new, alive, first)
    # The judge needs those that have a mass, and those that could have a smaller residual than the
    # answer. No reading of the cheapest is further from its value than its cost allows.
    cdef mask wanted = everywhere(False)
    cdef vec mass = splat(0)
    if plan.probable:
        mass = one.mass * other.mass if kind.count == 2 else one.mass
        wanted = below(splat(0), mass)
    if kind.count == 2:
        laps = new.residual * new.residual * rows.noise.lightest
        wanted = wanted | (alive & within(laps, tally.cheapest.cost))
        wanted = wanted | (alive & within(new.residual, rows.noise.coarsest))
    if (kind.count == 2 or plan.probable) and any_of(wanted):
        if tally.listed == tally.room:
            tally.deferred = tally.deferred | wanted
            return
        listed, tally.listed = &tally.hypotheses[tally.listed], tally.listed + 1
        for i in range(kind.count):
            listed.values[i] = new.values[i]
        listed.residual = one.radius if kind.lossy else where(wanted, new.residual, splat(INFINITY))
        listed.mass = mass


cdef inline inlined keep_better(
    Kind kind, const Plan* plan, Choice* best, const Choice* new, mask counts, bint first
) noexcept nogil:
    """Costs that are equal but for a small rounding are a tie, which goes to the lower values."""
    cdef vec cost = where(counts, new.cost, splat(INFINITY)), dearer, tie, ahead
    cdef mask better, tied, lower
    cdef int i
    if first:
        best[0] = new[0]
        best.cost = cost
        return
    better, dearer, tie = below(cost, best.cost), vmax(cost, best.cost), constant(plan.lanes.tie)
    tied = within(vabs(cost - best.cost), tie) & below(tie * splat(2.0**26), cost)
    if not kind.lossy and any_of(tied) and not plan.circle:
        ahead = new.values[0] - best.values[0]
        if kind.count == 2:
            ahead = where(
                within(vabs(ahead), splat(plan.reading_eps)), new.values[1] - best.values[1], ahead
            )
        lower = tied & below(ahead, splat(0))
        better, dearer = and_not(better, tied) | lower, unless(tied, dearer)
    best.runner_up, best.cost = vmin(best.runner_up, dearer), vmin(best.cost, cost)
    best.residual = where(better, new.residual, best.residual)
    for i in range(kind.count):
        best.values[i] = where(better, new.values[i], best.values[i])
    if kind.lossy:
        best.runner_up = vmin(best.runner_up, where(counts, new.runner_up, splat(INFINITY)))
        for i in range(USED_COLUMNS if kind.count == 2 else 1):
            best.used[i] = where(better, new.used[i], best.used[i])
