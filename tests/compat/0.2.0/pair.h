/* pair: recover two values from noisy remainders. Written by rgcrt 0.2.0, as
 *
 *     rgcrt export --moduli 300,500,700 --count 2 --bounds 0,2000 --tolerance 12 --type double
 *         --name pair
 *
 * Moduli     300, 500, 700
 * Bounds     from 0, up to but not including 2000
 * Tolerance  12, in 3 of the 3 channels
 * Rounding   9.1e-13 is allowed for, in double. A row within twice that of a limit, or of a tie,
 *            may not decode as it does in Python.
 * Readings   any size
 * Work       at most 2 steps for a row. A step tries a pair of values on the 3 channels, after a
 *            sort of the readings. A reading beyond 44800 adds a call of fmod.
 * Stack      at most 1056 bytes, when compiled with optimisation
 *
 * If the truth is within the bounds, and enough of its readings are within tolerance, the status is
 * OK or AMBIGUOUS. The code needs only libm. It allocates nothing, does not recurse and keeps no
 * state, so any thread or interrupt may call it.
 */
#ifndef PAIR_H
#define PAIR_H

#include <stddef.h>

#define PAIR_CHANNELS 3
#define PAIR_COUNT 2 /* values, and readings in each channel */
#define PAIR_STACK 1056 /* bytes */

/* The codes of rgcrt.Status. */
enum {
    PAIR_OK = 0, /* exactly one answer fits */
    PAIR_AMBIGUOUS = 2, /* different answers fit */
    PAIR_NO_SOLUTION = 3, /* none fits */
    PAIR_INVALID = 4 /* too many readings are missing */
};

#ifdef __cplusplus
extern "C" {
#endif

/* Decode readings[CHANNELS][COUNT] into values[COUNT], ascending, and return the status.
 *
 * Channels are in the order of the moduli, and the readings of one channel in any order. A NaN or
 * an infinity is a reading that is missing. `residual`, which may be NULL, gets the least tolerance
 * at which the answer fits. Unless the status is OK, the values and the residual are NaN. */
int pair_decode(const double *readings, double *values, double *residual);

/* Decode readings[rows][CHANNELS][COUNT] into values[rows][COUNT], status[rows] and, unless it is
 * NULL, residual[rows]. Return the number of rows that are OK. No arrays may overlap. */
size_t pair_decode_batch(
    size_t rows, const double *readings, double *values, unsigned char *status, double *residual);

/* In pair_test.c: 0 if every test vector decodes as it did in Python, and otherwise the number,
 * from 1, of the first that does not. */
int pair_self_test(void);

#ifdef __cplusplus
}
#endif

#endif
