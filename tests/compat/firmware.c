/* A caller of everything that an exported header declares. It returns the first check to fail. */
#include "pair.h"

int main(void) {
    const double rows[2][PAIR_CHANNELS * PAIR_COUNT] = {
        {108, 209, 92, 399, 397, 507}, {150, 209, 92, 399, 397, 507}};
    double values[2 * PAIR_COUNT], residual[2];
    unsigned char status[2];

    if (pair_self_test() != 0) return 1;
    if (pair_decode(rows[0], values, residual) != PAIR_OK || residual[0] != 8.5) return 2;
    if ((int)values[0] != 1099 || (int)values[1] != 1904) return 3;
    if (pair_decode_batch(2, rows[0], values, status, NULL) != 1) return 4;
    return status[0] == PAIR_OK && status[1] == PAIR_NO_SOLUTION ? 0 : 5;
}
