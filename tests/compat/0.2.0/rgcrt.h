/* The C interface of rgcrt. There is nothing to link: rgcrt_import() fetches a table of functions
 * from the installed Python package. rgcrt.get_include() names the folder of this file.
 *
 * Later versions only add to the end of the table, of each struct and of each enum.
 */
#ifndef RGCRT_H
#define RGCRT_H

#include <Python.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define RGCRT_API_VERSION 2

/* The constants of one problem. It never changes, so any number of threads may share it. */
typedef struct rgcrt_plan rgcrt_plan;

enum {
    /* Nothing was decoded: the plan is NULL or for the other type, or its method takes no weights,
     * or the extras have a wrong `size`, or an integer `around` is beyond 2^62 in size. */
    RGCRT_MISUSE = -1,
    RGCRT_OK = 0,          /* exactly one answer fits */
    RGCRT_NOISY = 1,       /* none fits, and the values are the best guess */
    RGCRT_AMBIGUOUS = 2,   /* several fit, and the values are the best of them */
    RGCRT_NO_SOLUTION = 3, /* there is no guess, and the values are NaN or INT64_MIN */
    RGCRT_INVALID = 4,     /* likewise, for a row with too few usable readings */
    /* Nothing was decoded: an array that the plan needs is NULL, or one is given that it does not
     * take. rgcrt_extras says which those are. */
    RGCRT_MISMATCH = -2
};

enum {
    RGCRT_AUTO = 0,
    RGCRT_CLUSTER = 1, /* for two values, without weights */
    RGCRT_SEARCH = 2,
    RGCRT_EXACT = 3 /* crt or generalized_crt: integers, without weights or a tolerance */
};

#define RGCRT_DEFAULT_TOLERANCE (-1.0) /* anything below the error bound, or as the options say */

enum {
    RGCRT_WIDEST = 1,           /* tolerance="widest" */
    RGCRT_TOLERANCE_BY_ROW = 2, /* each row brings its tolerances */
    RGCRT_SIGMA_BY_ROW = 4,     /* each row brings its sigmas */
    RGCRT_AROUND = 8,           /* each row brings a rough value, to which the bounds are added */
    RGCRT_CIRCULAR = 16,        /* circular=True */
    RGCRT_NO_GUESS = 32         /* guess=False */
};

/* What a plan is told of a real sensor: the arguments of robust_crt and unwrap, by their names.
 * Start from rgcrt_default_options(). Each array is [channels] or NULL, and the plan copies it. */
typedef struct rgcrt_options {
    size_t size; /* of this struct */
    int flags;
    int min_hits; /* 0 for all */
    const double *tolerance;
    const double *sigma;
    /* With `turn` the readings are phases and the moduli their periods. As for unwrap, the
     * tolerance then defaults to the widest, and a plan without bounds is circular. */
    const double *turn;
    const double *offset;
} rgcrt_options;

/* The arrays that go with a batch. Start from rgcrt_no_extras(), in which all are NULL. */
typedef struct rgcrt_extras {
    size_t size; /* of this struct */

    /* Optional input. A plan with sigma or turn takes no weights. */
    const uint8_t *missing; /* like the readings: not 0 for one that is lost, as a NaN is */
    const double *weights;  /* [channels], or with `weights_per_row` [rows][channels] */
    int weights_per_row;

    /* Input that must be given if the plan has the flag, and only then. */
    const double *tolerance; /* [rows][channels], for RGCRT_TOLERANCE_BY_ROW */
    const double *sigma;     /* [rows][channels], for RGCRT_SIGMA_BY_ROW */
    const void *around;      /* [rows] of the readings' type, for RGCRT_AROUND */

    /* Optional output. */
    uint8_t *used;       /* like the readings: 1 for a hit. The plan must have min_hits. */
    double *probability; /* [rows]. The plan must have sigma, of either kind. */
} rgcrt_extras;

static inline rgcrt_options rgcrt_default_options(void) {
    rgcrt_options options;
    memset(&options, 0, sizeof options);
    options.size = sizeof options;
    return options;
}

static inline rgcrt_extras rgcrt_no_extras(void) {
    rgcrt_extras extras;
    memset(&extras, 0, sizeof extras);
    extras.size = sizeof extras;
    return extras;
}

typedef struct rgcrt_api {
    int version;

    /* Plan to recover `count` values, 1 or 2. `bounds` is {low, high}, or NULL for the dynamic
     * range. These two need the GIL, and on failure return NULL with a Python exception set. */
    rgcrt_plan *(*plan_int64)(const int64_t *moduli, int channels, int count, int method,
                              const int64_t *bounds, double tolerance);
    rgcrt_plan *(*plan_double)(const double *moduli, int channels, int count, int method,
                               const double *bounds, double tolerance);

    /* Only planning needs the GIL, and the decoders allocate nothing. No arrays may overlap. */
    void (*plan_free)(rgcrt_plan *plan);

    /* Decode readings[channels][count] into values[count], ascending, and return the status.
     * weights[channels] and `residual` may be NULL. */
    int (*decode_int64)(const rgcrt_plan *plan, const int64_t *readings, const double *weights,
                        int64_t *values, double *residual);
    int (*decode_double)(const rgcrt_plan *plan, const double *readings, const double *weights,
                         double *values, double *residual);

    /* Decode readings[rows][channels][count] into values[rows][count], status[rows] and
     * residual[rows]. `weights` is NULL, [channels], or with `weights_per_row` [rows][channels].
     * They return 0, or a negative code with every status set to RGCRT_INVALID. */
    int (*decode_batch_int64)(const rgcrt_plan *plan, size_t rows, const int64_t *readings,
                              const double *weights, int weights_per_row, int64_t *values,
                              uint8_t *status, double *residual);
    int (*decode_batch_double)(const rgcrt_plan *plan, size_t rows, const double *readings,
                               const double *weights, int weights_per_row, double *values,
                               uint8_t *status, double *residual);

    /* Since version 2. Plan as above, with `options` or NULL. Give the tolerance in one way only:
     * as the number, as the array, or by a flag. Any plan goes to any decoder of its type. */
    rgcrt_plan *(*plan_with_int64)(const int64_t *moduli, int channels, int count, int method,
                                   const int64_t *bounds, double tolerance,
                                   const rgcrt_options *options);
    rgcrt_plan *(*plan_with_double)(const double *moduli, int channels, int count, int method,
                                    const double *bounds, double tolerance,
                                    const rgcrt_options *options);

    /* Decode a batch as above, with `extras` or NULL. One measurement is a batch of one row. */
    int (*decode_with_int64)(const rgcrt_plan *plan, size_t rows, const int64_t *readings,
                             const rgcrt_extras *extras, int64_t *values, uint8_t *status,
                             double *residual);
    int (*decode_with_double)(const rgcrt_plan *plan, size_t rows, const double *readings,
                              const rgcrt_extras *extras, double *values, uint8_t *status,
                              double *residual);
} rgcrt_api;

/* The table, which lasts as long as the process, or NULL with a Python exception set. It needs
 * the GIL. */
static inline const rgcrt_api *rgcrt_import(void) {
    const rgcrt_api *api;
    PyObject *module = PyImport_ImportModule("rgcrt.capi");
    if (!module) return NULL;
    Py_DECREF(module);
    api = (const rgcrt_api *)PyCapsule_Import("rgcrt.capi._table", 0);
    if (api && api->version < RGCRT_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this needs version %d of rgcrt's C interface, got %d: upgrade rgcrt",
                     RGCRT_API_VERSION, api->version);
        return NULL;
    }
    return api;
}

#endif
