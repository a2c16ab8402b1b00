/* Check each primitive of src/vector.h against scalar C, lane by lane. .ci/run builds it. */
#include "vector.h"

#include <math.h>
#include <stdio.h>

#define LIMIT 2251799813685248.0 /* 2^51: rounding and conversion hold below it */
#define UNTOUCHED 77
#define EACH_LANE for (int i = 0; i < VEC_WIDTH; i++)
#define EXPECT(fact) expect(fact, #fact)

static const double AWKWARD[] = {
    0, -0.0, 0.5, -0.5, 1, -1, 1.5, -1.5, 2.5, -2.5, 0.1, -299.7, 0.49999999999999994,
    1e-310, -1e-300, 1e300, 4294967296.0, -2147483649.0, NAN, -NAN, INFINITY, -INFINITY,
    LIMIT - 1, 1 - LIMIT, LIMIT - 0.5, 0.5 - LIMIT,
};
enum { KINDS = sizeof AWKWARD / sizeof *AWKWARD, ROUNDS = 20000, MAX_STRIDE = 13 };
static long checks, failures;

static void expect(int fact, const char *text) {
    checks++;
    if (!fact && failures++ < 20) printf("false: %s\n", text);
}

static unsigned below(unsigned limit) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (unsigned)(state >> 33) % limit;
}

/* The tests' own way in and out of a vector, which trusts no primitive. */
static vec pack(const void *lanes) { vec a; memcpy(&a, lanes, sizeof a); return a; }
static double lane(vec a, int i) { double x; memcpy(&x, (char *)&a + 8 * i, 8); return x; }
static int64_t bits(double x) { int64_t n; memcpy(&n, &x, 8); return n; }
static int same(double x, double y) { return x == y || (isnan(x) && isnan(y)); }
static int set(mask m, int i) { return lane(vec_where(m, vec_splat(1), vec_splat(0)), i) == 1; }

static void check_arithmetic(const double *x, const double *y, const double *z) {
    vec a = pack(x), b = pack(y), c = pack(z);
    EACH_LANE {
        EXPECT(bits(lane(vec_splat(x[0]), i)) == bits(x[0]));
        EXPECT(same(lane(a + b, i), x[i] + y[i]) && same(lane(a - b, i), x[i] - y[i]));
        EXPECT(same(lane(a * b, i), x[i] * y[i]) && same(lane(a / b, i), x[i] / y[i]));
        EXPECT(bits(lane(vec_abs(a), i)) == bits(fabs(x[i])));
        double fused = lane(vec_fused(a, b, c), i);
        EXPECT(same(fused, fma(x[i], y[i], z[i])) || same(fused, x[i] * y[i] + z[i]));
        if (!isnan(x[i]) && !isnan(y[i])) { /* the instruction sets differ on NaN */
            EXPECT(lane(vec_min(a, b), i) == fmin(x[i], y[i]));
            EXPECT(lane(vec_max(a, b), i) == fmax(x[i], y[i]));
        }
        if (fabs(x[i]) < LIMIT || !isfinite(x[i])) {
            EXPECT(same(lane(vec_nearest(a), i), nearbyint(x[i])));
            EXPECT(same(lane(vec_floor(a), i), floor(x[i])));
        }
    }
}

static void check_masks(const double *x, const double *y, const double *z) {
    vec a = pack(x), b = pack(y), c = pack(z);
    mask less = vec_below(a, b), other = vec_within(b, c);
    int any = 0;
    EACH_LANE {
        EXPECT(set(less, i) == (x[i] < y[i]));
        EXPECT(set(vec_equal(a, b), i) == (x[i] == y[i]));
        EXPECT(set(vec_within(a, b), i) == (x[i] <= y[i]));
        EXPECT(set(vec_beyond(a, b), i) == !(x[i] <= y[i]));
        EXPECT(set(less & other, i) == (x[i] < y[i] && y[i] <= z[i]));
        EXPECT(set(less | other, i) == (x[i] < y[i] || y[i] <= z[i]));
        EXPECT(set(less ^ other, i) == ((x[i] < y[i]) != (y[i] <= z[i])));
        EXPECT(bits(lane(vec_where(less, c, a), i)) == bits(x[i] < y[i] ? z[i] : x[i]));
        EXPECT(bits(lane(vec_zero_where(less, c), i)) == (x[i] < y[i] ? 0 : bits(z[i])));
        any |= x[i] < y[i] && y[i] <= z[i];
    }
    EXPECT(!!vec_any(less & other) == any);
}

static void check_integers(const double *x) {
    int64_t integers[VEC_WIDTH];
    double reals[VEC_WIDTH];
    EACH_LANE reals[i] = (double)(integers[i] = fabs(x[i]) < LIMIT ? (int64_t)x[i] : -i);
    EACH_LANE {
        EXPECT(lane(vec_from_int64(pack(integers)), i) == reals[i]);
        EXPECT(bits(lane(vec_to_int64(pack(reals)), i)) == integers[i]);
    }
    /* A larger integer must still look large, or its row would be decoded from a wrong reading. */
    EACH_LANE integers[i] = (int64_t)((uint64_t)(2 * below(1 << 30) + 1) << (52 + below(12)));
    EACH_LANE integers[i] += below(1000);
    EACH_LANE EXPECT(!(fabs(lane(vec_from_int64(pack(integers)), i)) < LIMIT / 2));
}

/* At any alignment, and with nothing written on either side. */
static void check_memory(const double *x, const double *y) {
    double rows[(MAX_STRIDE + 2) * VEC_WIDTH], stored[4 * VEC_WIDTH + 1], codes[VEC_WIDTH];
    uint8_t bytes[2 * VEC_WIDTH + 1];
    int stride = below(MAX_STRIDE + 1), start = below(VEC_WIDTH + 1);
    vec a, b;

    for (int j = 0; j < (MAX_STRIDE + 2) * VEC_WIDTH; j++) rows[j] = j;
    vec_load_pairs(rows + start, stride, &a, &b);
    EACH_LANE EXPECT(lane(a, i) == start + i * stride && lane(b, i) == start + i * stride + 1);

    for (int count = 1; count <= 2; count++) {
        for (int j = 0; j <= 4 * VEC_WIDTH; j++) stored[j] = UNTOUCHED;
        if (count == 1) vec_store(stored + start, pack(x));
        else vec_store_pairs(stored + start, pack(x), pack(y));
        for (int j = 0, at = -start; j <= 4 * VEC_WIDTH; j++, at++) {
            int written = at >= 0 && at < count * VEC_WIDTH;
            EXPECT(bits(stored[j]) == bits(written ? (at % count ? y : x)[at / count] : UNTOUCHED));
        }
    }

    memset(bytes, UNTOUCHED, sizeof bytes);
    EACH_LANE codes[i] = below(256);
    vec_store_bytes(bytes + start, pack(codes));
    for (int j = 0, at = -start; j <= 2 * VEC_WIDTH; j++, at++)
        EXPECT(bytes[j] == (at >= 0 && at < VEC_WIDTH ? codes[at] : UNTOUCHED));
}

static double draw(void) {
    return below(2) ? AWKWARD[below(KINDS)] : ldexp(below(1 << 30) - 5e8, (int)below(60) - 35);
}

int main(void) {
    for (int round = 0; round < ROUNDS; round++) {
        double x[VEC_WIDTH], y[VEC_WIDTH], z[VEC_WIDTH];
        EACH_LANE x[i] = draw(), y[i] = draw(), z[i] = draw();
        check_arithmetic(x, y, z);
        check_masks(x, y, z);
        check_integers(x);
        check_memory(x, y);
    }
    printf("width %d, %ld checks, %ld false\n", VEC_WIDTH, checks, failures);
    return failures != 0;
}
