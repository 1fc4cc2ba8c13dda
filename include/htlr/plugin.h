/* What a shared object defines to be a kernel for `htlr --kernel-plugin`. It links to nothing:
 *
 *     cc -O2 -shared -fPIC kernel.c -o kernel.so -lm
 *
 * Every rank loads it, and keeps it until the program ends. */
#ifndef HTLR_PLUGIN_H
#define HTLR_PLUGIN_H

#include <stdint.h>

#include "htlr/problem.h"

/* Required: an htlr_kernel_fn. */
HTLR_API int htlr_plugin_kernel(void *context, int dim, int64_t count, const double *x,
                                const double *y, double *values);

/* Optional, and called first. `arguments` is the text of --plugin-args, or empty. It may set the
 * context, which starts as NULL, and the HTLR_KERNEL declarations, which start as 0. It returns
 * NULL, or a message that says why it refuses. */
HTLR_API const char *htlr_plugin_setup(int dim, const char *arguments, void **context,
                                       unsigned *declarations);

/* Optional, and called next: the size of the kernel's values, which starts as 1 x 1. */
HTLR_API void htlr_plugin_shape(void *context, int dim, int *rows, int *columns);

/* Optional: an htlr_diagonal_fn. */
HTLR_API int htlr_plugin_diagonal(void *context, int dim, int64_t count, const double *x,
                                  const double *sides, double *values);

#endif
