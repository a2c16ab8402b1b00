"""Read one measurement for the scalar kernels. Twin: rgcrt/_rows/pure/row.py."""

from libc.math cimport INFINITY, NAN, fabs, fmod, frexp, isnan, ldexp
from libc.stdint cimport int64_t

from rgcrt._native.normal cimport wild_surprise
from rgcrt._native.plan cimport Plan
from rgcrt._native.rows cimport Rows, Source, address, integer_at, is_integer, real_at
from rgcrt._native.status cimport MAX_CHANNELS


cdef bint read(const Plan* plan, const Rows* rows, Py_ssize_t at, Row* row) noexcept nogil:
    """False if too little of the row is usable."""
    cdef bint own = rows.tolerances.data or (rows.sigmas.data and plan.follows_sigma)
    cdef bint present[MAX_CHANNELS]
    cdef bint usable
    cdef const char* around = address(&rows.around, at) if rows.around.data else NULL
    cdef double sigma, shift = 0
    cdef int k, i
    row.listener, row.missing = rows.listener, 0
    row.around = real_at(around, rows.around.kind) if around else 0
    row.whole_around = integer_at(around, rows.around.kind) if around and plan.integer else 0
    for k in range(plan.size):
        row.tolerances[k], row.weights[k] = plan.tolerances[k], plan.weights[k]
        if rows.sigmas.data:
            sigma = _number(&rows.sigmas, at, k) * plan.scales[k]
            row.weights[k] = 1 / (sigma * sigma) if 1e-120 <= sigma <= 1e120 else 0
            row.tolerances[k] = 4 * sigma if own else plan.tolerances[k]
        if rows.tolerances.data:
            row.tolerances[k] = _number(&rows.tolerances, at, k) * plan.scales[k]
        if rows.weights.data:
            row.weights[k] = _number(&rows.weights, at, k)
        usable, present[k] = row.tolerances[k] >= 0 and 0 < row.weights[k] < INFINITY, False
        if around:
            shift = _remainder(plan.moduli[k], around, rows.around.kind, row.around)
        for i in range(plan.count * k, plan.count * (k + 1)):
            row.readings[i] = _reading(plan, rows, at, i) - shift if usable else NAN
            row.missing += isnan(row.readings[i]) != 0
            present[k] |= not isnan(row.readings[i])
    if row.missing > plan.count * plan.misses:
        return False
    row.stated_tolerance, row.verdict = plan.stated_tolerance, plan.schedule.verdict
    if own:
        _own_tolerances(plan, present, not (rows.weights.data or plan.probable), row)
    _scale_weights(plan, present, row)
    for k in range(plan.size if plan.probable and plan.misses else 0):
        row.wild[k] = wild_surprise(row.weights[k] * row.precision, plan.moduli[k])
    row.apart = min(4 * _finest(plan, present, row.tolerances), plan.span)
    return True


cdef bint read_integers(
    const Plan* plan, const Rows* rows, Py_ssize_t at, int64_t* integers
) noexcept nogil:
    """The readings as they are, for the exact kernels. False if one is masked."""
    cdef int i
    for i in range(plan.size * plan.count):
        if rows.mask.data and _item(plan, &rows.mask, at, i)[0]:
            return False
        integers[i] = integer_at(_item(plan, &rows.readings, at, i), rows.readings.kind)
    return True


cdef inline const char* _item(
    const Plan* plan, const Source* source, Py_ssize_t at, int i
) noexcept nogil:
    cdef int second = plan.count - 1
    return address(source, at) + (i >> second) * source.channel + (i & second) * source.slot


cdef inline double _number(const Source* source, Py_ssize_t at, int k) noexcept nogil:
    return real_at(address(source, at) + k * source.channel, source.kind)


cdef inline double _reading(
    const Plan* plan, const Rows* rows, Py_ssize_t at, int i
) noexcept nogil:
    cdef const char* item = _item(plan, &rows.readings, at, i)
    cdef double given = real_at(item, rows.readings.kind)
    cdef int k = i >> (plan.count - 1)
    if rows.mask.data and _item(plan, &rows.mask, at, i)[0]:
        return NAN
    if plan.affine:
        item, given = NULL, (given - plan.offsets[k]) * plan.scales[k]
    if fabs(given) <= plan.largest_reading:
        return given
    return _remainder(plan.moduli[k], item, rows.readings.kind, given)


cdef inline double _remainder(
    double modulus, const char* item, int kind, double value
) noexcept nogil:
    """The remainder of `value`. An integer is read again from `item`, with all its digits."""
    cdef int64_t integer, tail
    if not fabs(value) < INFINITY:
        return NAN
    if item and is_integer(kind):  # in two parts that doubles hold exactly
        integer = integer_at(item, kind)
        tail = integer & 2047
        value = fmod(<double>(integer - tail), modulus) + fmod(tail, modulus)
    value = fmod(value, modulus)
    return value + modulus if value < 0 else value


cdef void _own_tolerances(
    const Plan* plan, const bint* present, bint weigh, Row* row
) noexcept nogil:
    """Cap the row's tolerances, allow for rounding, and perhaps make weights of them."""
    cdef double ratio, coarsest
    cdef int k
    row.stated_tolerance, row.verdict = 0, -1
    for k in range(plan.size):
        row.tolerances[k] = min(row.tolerances[k], plan.moduli[k] / 2) if present[k] else 0
        row.stated_tolerance = max(row.stated_tolerance, row.tolerances[k])
        row.tolerances[k] += plan.allowance
    coarsest = row.stated_tolerance + plan.allowance
    for k in range(plan.size if weigh else 0):
        ratio = max(row.tolerances[k] / coarsest, ldexp(1, -40)) if coarsest else 1
        row.weights[k] = 1 / (ratio * ratio)


cdef void _scale_weights(const Plan* plan, const bint* present, Row* row) noexcept nogil:
    cdef double heaviest = 0, scale
    cdef int k, exponent
    for k in range(plan.size):
        heaviest = max(heaviest, row.weights[k]) if present[k] else heaviest
    frexp(heaviest, &exponent)
    row.precision = ldexp(1, min(exponent, 1023))
    for k in range(plan.size):
        scale = row.weights[k] / row.precision / (2 if exponent > 1023 else 1)
        row.weights[k] = max(scale, ldexp(1, -200)) if present[k] else 1


cdef double _finest(const Plan* plan, const bint* present, const double* tolerances) noexcept nogil:
    """The greatest tolerance that `min_hits` of the channels that are present come up to."""
    cdef double finest = 0
    cdef int k, j, coarser
    for k in range(plan.size):
        if present[k] and tolerances[k] > finest:
            coarser = 0
            for j in range(plan.size):
                coarser += present[j] and tolerances[j] >= tolerances[k]
            finest = tolerances[k] if coarser >= plan.size - plan.misses else finest
    return finest
