/* A caller of the functions that version 2 added to the table. */
#include <rgcrt.h>

static PyObject *run(PyObject *module, PyObject *unused) {
    const int64_t whole[] = {300, 500, 700, 1100}, ends[] = {0, 1400}, row[] = {103, 250, 298, 1001};
    const double periods[] = {30, 50, 70}, turn[] = {360, 360, 360}, phases[] = {120, 0, 154};
    const double sigma[] = {3, 3, 3, 3}, tolerance[] = {5, 5, 5}, around = 1200;
    int64_t integer;
    double real, residual[2], probability;
    uint8_t status[2], used[4];
    int codes[3];

    const rgcrt_api *api = rgcrt_import();
    if (!api) return NULL;
    rgcrt_options options = rgcrt_default_options();
    options.min_hits = 3, options.sigma = sigma;
    rgcrt_plan *lossy =
        api->plan_with_int64(whole, 4, 1, RGCRT_AUTO, ends, RGCRT_DEFAULT_TOLERANCE, &options);
    if (!lossy) return NULL;
    options = rgcrt_default_options();
    options.turn = turn, options.flags = RGCRT_TOLERANCE_BY_ROW | RGCRT_AROUND | RGCRT_NO_GUESS;
    rgcrt_plan *shaft =
        api->plan_with_double(periods, 3, 1, RGCRT_AUTO, NULL, RGCRT_DEFAULT_TOLERANCE, &options);
    if (!shaft) return NULL;

    rgcrt_extras extras = rgcrt_no_extras();
    extras.used = used, extras.probability = &probability;
    codes[0] = api->decode_with_int64(lossy, 1, row, &extras, &integer, status, residual);
    codes[1] = api->decode_with_double(shaft, 1, phases, NULL, &real, status + 1, residual + 1);
    extras = rgcrt_no_extras();
    extras.tolerance = tolerance, extras.around = &around;
    codes[2] = api->decode_with_double(shaft, 1, phases, &extras, &real, status + 1, residual + 1);
    api->plan_free(lossy);
    api->plan_free(shaft);
    return Py_BuildValue("(iiid(iiii)i)i(iii)",
                         codes[0], status[0], (int)integer, residual[0],
                         used[0], used[1], used[2], used[3], probability > 0.99,
                         codes[1], codes[2], status[1], (int)(real + 0.5));
}

static PyMethodDef methods[] = {{"run", run, METH_NOARGS, NULL}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "from_c_2", NULL, -1, methods};

PyMODINIT_FUNC PyInit_from_c_2(void) { return PyModule_Create(&definition); }
