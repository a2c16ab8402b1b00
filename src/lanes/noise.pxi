# From the noise of a vector of rows, work out how wide to sieve and what that sieve can drop.
#
# The sieve measures each reading from a reference reading. Two readings of a fit are at most their
# two tolerances apart. Two readings of a folding that costs C are at most √(C/w + C/w′) apart, for
# weights w and w′. The reach of a channel covers both, unless that would pass half its modulus.

cdef struct Noise:  # These are the noise columns of a block, at one vector.
    double* first
    Py_ssize_t pitch, size


cdef inline vec figure(Noise noise, int group, int index) noexcept nogil:
    return load(noise.first + (group * noise.size + index) * noise.pitch)


cdef inline void set_figure(Noise noise, int group, int index, vec value) noexcept nogil:
    store(noise.first + (group * noise.size + index) * noise.pitch, value)


cdef inline Noise noise_at(const Block* block, int size, int row) noexcept nogil:
    return Noise(block.noise + (row if block.by_row else 0), block.noise_pitch, size)


cdef void share_noise(const Plan* plan, Noise noise) noexcept nogil:
    """Fill in the plan's own tolerances and weights."""
    cdef double total = 0
    cdef int k
    for k in range(plan.size):
        total += plan.weights[k]
    set_figure(noise, SUMMARY, PRECISION, splat(total))
    for k in range(plan.size):
        set_figure(noise, TOLERANCES, k, splat(plan.tolerances[k]))
        set_figure(noise, WEIGHTS, k, splat(plan.weights[k] / total))


cdef void derive_reaches(const Plan* plan, const Sieve* sieve, Noise noise) noexcept nogil:
    """Fill in the other noise columns."""
    cdef vec variances[MAX_CHANNELS]
    cdef vec zero = splat(0), finest = splat(INFINITY), lightest = finest, narrowest = finest
    cdef vec coarsest = zero, squares = zero, tolerance, weight, reach, spread
    cdef vec reference_tolerance = zero, reference_variance = zero, per_bound = zero
    cdef mask blind = everywhere(False)
    cdef int k, g
    for k in range(plan.size):
        tolerance, weight = figure(noise, TOLERANCES, k), figure(noise, WEIGHTS, k)
        finest, coarsest = vmin(finest, tolerance), vmax(coarsest, tolerance)
        lightest, squares = vmin(lightest, weight), vfma(weight * tolerance, tolerance, squares)
        variances[k] = splat(1) / weight
    for g in range(sieve.first, sieve.last):
        k = plan.grids[g].reference
        reference_tolerance = vmax(reference_tolerance, figure(noise, TOLERANCES, k))
        reference_variance = vmax(reference_variance, variances[k])
    cdef vec limit = vmax(splat(sieve.tolerances) * squares, splat(sieve.cost))
    limit = vmax(limit, splat(sieve.sigmas) / figure(noise, SUMMARY, PRECISION))
    for k in range(0 if sieve.complete else plan.size):
        tolerance, reach = figure(noise, TOLERANCES, k), splat(sieve.widest[k])
        if k == plan.grids[sieve.first].reference and not sieve.misses:
            # For the one reference, this is how far the candidates run beyond the bounds.
            spread, narrowest = variances[k], vmin(narrowest, reach)
        else:
            spread, tolerance = variances[k] + reference_variance, tolerance + reference_tolerance
            # A pair's residual seldom passes 5/8 of the coarsest tolerance, where they differ.
            weight = vmax(tolerance, coarsest * splat(1.25 if plan.count == 2 else 0))
            reach = vmin(reach, vmax(weight, vsqrt(limit * spread)))
            narrowest = vmin(narrowest, reach * splat(0.5))
        blind = blind | beyond(tolerance, reach)
        per_bound = vmax(per_bound, spread / (reach * reach))
        set_figure(noise, REACHES, k, reach + splat(plan.slack + plan.nudge))
    set_figure(noise, SUMMARY, FINEST, finest)
    set_figure(noise, SUMMARY, COARSEST, coarsest)
    set_figure(noise, SUMMARY, LIGHTEST, lightest)
    set_figure(noise, SUMMARY, NARROWEST, narrowest)
    set_figure(noise, SUMMARY, LOWER_BOUND, splat(1) / per_bound)
    set_figure(noise, SUMMARY, BLIND, masked(blind, splat(1)))
    if plan.probable:
        derive_odds(plan, sieve, noise, variances)
    elif sieve.misses:  # Without sigma, a miss costs more than any fit does.
        weight = vfma(coarsest * coarsest, splat(4 * plan.count), constant(plan.lanes.tie) * splat(4))
        for k in range(plan.size):
            set_figure(noise, PENALTIES, k, weight)


cdef inline void derive_odds(
    const Plan* plan, const Sieve* sieve, Noise noise, const vec* variances
) noexcept nogil:
    """Fill in the mass of junk, and the negative log-likelihood of an outlier, as costs."""
    cdef double numbers[WIDTH]
    cdef vec precision = figure(noise, SUMMARY, PRECISION), scale = splat(2 * M_PI) / precision
    cdef vec squared = splat(plan.extent * plan.extent) / scale, share
    cdef int k, lane
    for k in range(plan.size):
        share = constant(plan.lanes.moduli[k].inverse)
        share = variances[k] * scale * share * share  # It is the square of row.py's noise_share.
        squared = squared * share
        if sieve.misses:
            store(numbers, share * splat((OUTLIER / (1 - OUTLIER))**2))
            for lane in range(WIDTH):
                numbers[lane] = -log(numbers[lane])
            set_figure(noise, PENALTIES, k, load(numbers) / precision)
    squared = squared if plan.count == 2 else vsqrt(squared)
    set_figure(noise, SUMMARY, JUNK_MASS, squared * constant(plan.lanes.junk))
