# The chance that an answer has the right folding. It follows src/rows/probability.pyx, adding up
# the hypotheses that the probes see, and doubts a row where those that go unseen could matter.

cdef enum:
    QUEUED = 16  # hypotheses at a time. A short loop for each step lets the CPU overlap them.

cdef struct Hypothesis:
    Mean mean
    vec mass  # at first, its logarithm
    mask counts

cdef struct Masses:  # of one side's hypotheses: all, and those near each of the answer's values
    const vec* values
    vec cost, limit  # at which a mass is 1, and beyond which it is left out
    vec total, both
    vec near[2]


cdef vec probability(Sweep* sweep, const vec* values, vec cost) noexcept nogil:
    cdef const Plan* plan = sweep.plan
    cdef vec chance
    if plan.misses:
        find_chance(Kind(plan.size, plan.count, True, False), sweep, values, cost, &chance)
    elif plan.size == 3:
        find_chance(Kind(3, plan.count, False, False), sweep, values, cost, &chance)
    else:
        find_chance(Kind(plan.size, plan.count, False, False), sweep, values, cost, &chance)
    return chance


cdef inline inlined find_chance(
    Kind kind, Sweep* sweep, const vec* values, vec cost, vec* chance
) noexcept nogil:
    """Masses are relative to that of a hypothesis with the answer's cost."""
    cdef vec readings[MAX_CHANNELS]
    cdef Masses sides[2]
    cdef vec right = splat(0), total = right
    cdef vec spare = splat(NEGLIGIBLE + 10 + 40 * kind.count * sweep.plan.misses) / sweep.precision
    cdef int picks, i
    for picks in range(1 << (kind.size - 1) if kind.count == 2 else 1):
        for i in range(kind.count):
            pair_off(kind, sweep, picks, i, readings)
            sides[i].values, sides[i].limit = values, cost + spare
            sides[i].cost = cost * splat(1 if kind.count == 1 else 0.5)
            add_up(kind, sweep, readings, &sides[i])
            sweep.doubtful = sweep.doubtful | beyond(sides[i].total, splat(1e100))
            if not any_of(below(splat(0), sides[i].total)):
                break
        else:
            if kind.count == 1:
                right, total = sides[0].near[0], sides[0].total
                break
            total = total + sides[0].total * sides[1].total
            right = right + sides[0].near[0] * sides[1].near[1]
            right = right + sides[0].near[1] * sides[1].near[0] - sides[0].both * sides[1].both
    total = total + junk_mass(kind, sweep, cost)
    spare = lesser(spare, sweep.horizon - cost)
    cdef vec unseen = exp(spare * sweep.precision * splat(-0.5))
    sweep.doubtful = sweep.doubtful | beyond(unseen, total * splat(1e-8))
    chance[0] = lesser(right / total, splat(1))


cdef inline vec junk_mass(Kind kind, const Sweep* sweep, vec cost) noexcept nogil:
    """The mass of the hypothesis that every reading is uniform over its modulus."""
    cdef const Plan* plan = sweep.plan
    cdef vec mass = splat(junk_odds(plan)), odds
    cdef int k, i
    mass = mass * (root(sweep.precision) if kind.count == 1 else sweep.precision)
    for k in range(kind.size):
        odds = root(splat(6.283185307179586) / (sweep.shares[k] * sweep.precision))
        odds = lesser(odds * splat(1 / plan.moduli[k]), splat(1))
        odds = odds * splat(1 / 0.95 if kind.lossy else 1)
        for i in range(kind.count):
            mass = mass * where(is_number(sweep.readings[i][k]), odds, splat(1))
        mass = mass * splat(kind.count if k else 1)
    odds = exp(cost * sweep.precision * splat(0.5 / kind.count))  # Each side has the same limit.
    return mass * odds * odds if kind.count == 2 else mass * odds


cdef inline inlined add_up(
    Kind kind, Sweep* sweep, const vec* readings, Masses* masses
) noexcept nogil:
    """Each choice of wild readings, from the first view that needs none of them."""
    cdef const View* view
    cdef Hypothesis queue[QUEUED]
    cdef Folding folding
    cdef vec firsts[MAX_LOOKOUT]
    cdef vec base
    cdef uint64_t missed = 0
    cdef int queued = 0, v, index, misses, k
    masses.total = masses.both = masses.near[0] = masses.near[1] = splat(0)
    first_probes(kind, sweep, readings, False, firsts)
    while not missed >> kind.size:
        base, misses = masses.cost, hit_all_but(kind, missed, &folding) if kind.lossy else 0
        for k in range(kind.size if missed else 0):
            if missed >> k & 1:
                base = base - only(is_number(readings[k]), sweep.penalties[k])
        for v in range(sweep.lookout.last - sweep.lookout.first):
            view = &sweep.plan.views[sweep.lookout.first + v]
            if view.needs & missed:
                continue
            for index in range(view.probes):
                unfold(kind, sweep.plan, readings, probe(view, firsts[v], index), &folding)
                suppose(kind, sweep, view, &folding, base, masses.limit, &queue[queued])
                queued += any_of(queue[queued].counts)
                if queued == QUEUED:
                    add_masses(sweep, queue, queued, masses)
                    queued = 0
            if not sweep.lookout.cuts:
                break
        if not kind.lossy:
            break
        missed = next_missed(sweep.plan, missed, misses)
    add_masses(sweep, queue, queued, masses)


cdef inline inlined suppose(
    Kind kind, const Sweep* sweep, const View* view, const Folding* folding, vec base, vec limit,
    Hypothesis* new,
) noexcept nogil:
    """That a folding is the true one. Its mass would be 1 at the cost `base`."""
    cdef Mean mean
    average(kind, sweep, folding, &mean)
    cdef mask counts = but(within(mean.cost, limit), sweep.doubtful)
    if sweep.lookout.cuts:
        counts = counts & starts_at_anchor(kind, sweep.plan, view, folding)
    new.mean.free, new.mean.value, new.mean.weight = mean.free, mean.value, mean.weight
    new.mass, new.counts = (base - mean.cost) * (sweep.precision * splat(0.5)), counts


cdef void add_masses(
    const Sweep* sweep, Hypothesis* queue, int queued, Masses* masses
) noexcept nogil:
    cdef const Plan* plan = sweep.plan
    cdef Hypothesis* it
    cdef vec radius = splat(plan.schedule.smallest / 2 - plan.slack - plan.nudge), mass, apart
    cdef mask near
    cdef int i
    for it in queue[:queued]:
        it.mass = exp(it.mass)
    for it in queue[:queued]:
        mass = it.mass / root(it.mean.weight) if plan.misses else it.mass
        it.mass = mass = only(it.counts, mass * share_within_bounds(sweep, &it.mean, it.counts))
        masses.total = masses.total + mass
        for i in range(plan.count):
            apart = it.mean.value - masses.values[i]
            apart = centred(apart, &plan.lanes.circle) if plan.circle else apart
            near = below(size_of(apart), radius)
            masses.near[i], mass = masses.near[i] + only(near, it.mass), only(near, mass)
        masses.both = masses.both + mass


cdef inline mask starts_at_anchor(
    Kind kind, const Plan* plan, const View* view, const Folding* folding
) noexcept nogil:
    """Several cuts can see one folding. Count it at its least reading, with ties set apart."""
    cdef mask least = everywhere(True)
    cdef vec anchor = folding.offsets[view.anchor]  # not 0 if cofactors share a factor, and clash
    cdef double apart = plan.unit * view.bias.wide * (1 / 41.3)
    cdef int k
    for k in range(kind.size):
        if view.needs >> k & 1 and k != view.anchor:
            least = least & below(splat((view.anchor - k) * apart), folding.offsets[k] - anchor)
    return least


cdef inline vec share_within_bounds(
    const Sweep* sweep, const Mean* mean, mask counts
) noexcept nogil:
    cdef double numbers[4][WIDTH]
    cdef vec low = constant(sweep.plan.lanes.low) - mean.free
    cdef vec top = constant(sweep.plan.lanes.top) - mean.free
    cdef vec room = greater(lesser(splat(0) - low, top), splat(0))
    cdef vec sharpness = mean.weight * sweep.precision
    cdef int lane
    counts = counts & below(room * room * sharpness, splat(81))
    if not any_of(counts):
        return splat(1)
    sharpness = root(sharpness)
    store(numbers[0], low * sharpness)
    store(numbers[1], top * sharpness)
    store(numbers[2], splat(0.5 * sweep.plan.integer) * sharpness)
    store(numbers[3], only(counts, splat(1)))
    for lane in range(WIDTH):
        if numbers[3][lane]:
            numbers[3][lane] = normal_within(numbers[0][lane], numbers[1][lane], numbers[2][lane])
    return where(counts, load(numbers[3]), splat(1))


cdef inline vec exp(vec power) noexcept nogil:
    """Good to 10^-8 for powers within ±250, and to 10^-12 within ±50. Others are held to ±300."""
    cdef vec small = clamp(power, splat(-300), splat(300)) * splat(2.0**-10)
    cdef vec square = small * small, fourth = square * square
    cdef vec series = fused(  # to the eighth power, in Estrin's order, which waits less
        fused(fused(small, splat(1 / 5040.0), splat(1 / 720.0)), square,
              fused(small, splat(1 / 120.0), splat(1 / 24.0)) + fourth * splat(1 / 40320.0)),
        fourth,
        fused(fused(small, splat(1 / 6.0), splat(0.5)), square, small + splat(1)),
    )
    cdef int _
    for _ in range(10):
        series = series * series
    return series
