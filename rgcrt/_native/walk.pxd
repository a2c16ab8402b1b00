from rgcrt._native.plan cimport MAX_CHANNELS, Plan, Point

cdef struct Fit:  # one pairing and folding, with its values ascending
    double cost, residual
    Point values[2]
    Point middles[2]

ctypedef void (*FitVisitor)(void* context, const Fit* fit) noexcept nogil

cdef struct Walk:  # a visitor may lower the limits
    const Plan* plan
    double readings[MAX_CHANNELS][2]  # in the order of the schedule, as are the weights
    double weights[MAX_CHANNELS]
    double residual_limit, cost_limit, effort
    FitVisitor visit
    void* context


cdef void fits(
    Walk* walk, double residual_limit, double cost_limit, FitVisitor visit
) noexcept nogil
