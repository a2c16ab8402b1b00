/* host ROWS READINGS RESULTS: decode a file with the export named "it", in REAL.
 * The results are the values, the residuals and the statuses. It prints the most steps of a row. */
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "it.h"

long steps; /* the tests make the marked loop of it.c count here */

int main(int argc, char **argv) {
    if (argc != 4) return 100;
    const size_t rows = (size_t)atol(argv[1]), width = IT_CHANNELS * IT_COUNT;
    REAL *readings = (REAL *)malloc(rows * width * sizeof(REAL));
    REAL *values = (REAL *)malloc(rows * IT_COUNT * sizeof(REAL));
    REAL *residual = (REAL *)malloc(rows * sizeof(REAL));
    unsigned char *status = (unsigned char *)malloc(rows);
    FILE *input = fopen(argv[2], "rb"), *output = fopen(argv[3], "wb");
    long most = 0;

    if (fread(readings, width * sizeof(REAL), rows, input) != rows) return 101;
    feclearexcept(FE_ALL_EXCEPT);
    size_t good = it_decode_batch(rows, readings, values, status, residual);
#ifndef __OPTIMIZE__ /* An optimizer may raise these flags in SIMD lanes that it does not use. */
    /* The arithmetic raises one of them if it makes a NaN or an infinity. */
    if (fetestexcept(FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO)) return 105;
#endif
    for (size_t row = 0; row < rows; row++) {
        REAL alone[IT_COUNT];
        steps = 0;
        if (it_decode(readings + row * width, alone, NULL) != status[row]) return 102;
        if (memcmp(alone, values + row * IT_COUNT, sizeof alone)) return 103;
        if (steps > most) most = steps;
        if (status[row] == IT_OK) good--;
    }
    fwrite(values, IT_COUNT * sizeof(REAL), rows, output);
    fwrite(residual, sizeof(REAL), rows, output);
    fwrite(status, 1, rows, output);
    if (good || it_decode_batch(1, readings, values, status, NULL) > 1) return 104;
    printf("%ld\n", most);
    fclose(input);
    fclose(output);
    free(readings);
    free(values);
    free(residual);
    free(status);
    return it_self_test();
}
