/* k(x, y) = (1 + x1) + i y1, with 7 on the diagonal of K. Its argument may name a fault, or
 * make the two parts a real column. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include <htlr/plugin.h>

static const char *fault = "";
static int is_column;

const char *htlr_plugin_setup(int dim, const char *arguments, void **context,
                              unsigned *declarations) {
    (void)dim;
    (void)context;
    const char *rank = getenv("OMPI_COMM_WORLD_RANK");
    is_column = strcmp(arguments, "column") == 0;
    *declarations = is_column ? 0 : HTLR_KERNEL_COMPLEX;
    if (strcmp(arguments, "symmetric") == 0)
        *declarations |= HTLR_KERNEL_SYMMETRIC;
    if (strcmp(arguments, "invariant") == 0)
        *declarations |= HTLR_KERNEL_TRANSLATION_INVARIANT;
    if (rank && strcmp(rank, "1") == 0)
        fault = arguments;
    return strcmp(fault, "refuse") == 0 ? "no licence on this node" : NULL;
}

void htlr_plugin_shape(void *context, int dim, int *rows, int *columns) {
    (void)context;
    (void)dim;
    *rows = is_column ? 2 : 1;
    *columns = 1;
}

int htlr_plugin_kernel(void *context, int dim, int64_t count, const double *x, const double *y,
                       double *values) {
    (void)context;
    (void)dim;
    for (int64_t i = 0; i < count; i++) {
        values[2 * i] = 1 + x[i];
        values[2 * i + 1] = y[i];
    }
    if (strcmp(fault, "nan") == 0)
        values[0] = NAN;
    return strcmp(fault, "fail") == 0;
}

int htlr_plugin_diagonal(void *context, int dim, int64_t count, const double *x,
                         const double *sides, double *values) {
    (void)context;
    (void)dim;
    (void)x;
    (void)sides;
    for (int64_t i = 0; i < 2 * count; i++)
        values[i] = i % 2 ? 0 : 7;
    return 0;
}
