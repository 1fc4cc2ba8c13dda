/* An example for `htlr --kernel-plugin`: the steady plume of a source in a wind along x1,
 *
 *     k(x, y) = exp((w (x1 - y1) - |w| r) / 2) / (4 pi r),
 *
 * which solves -laplace(k) + w dk/dx1 = delta in 3D. It is singular and not symmetric.
 *
 *     cc -O2 -shared -fPIC advection.c -o advection.so -lm
 *     htlr apply --grid 32x32x32 --kernel-plugin advection.so --plugin-args 5 --in 1 --out f.vti
 */
#include <math.h>
#include <stdlib.h>

#include <htlr/plugin.h>

const char *htlr_plugin_setup(int dim, const char *arguments, void **context,
                              unsigned *declarations) {
    static double wind = 1;
    if (dim != 3)
        return "this kernel is for three dimensions";
    if (*arguments) {
        char *end = NULL;
        wind = strtod(arguments, &end);
        if (*end || !isfinite(wind))
            return "its argument is one number, the speed of the wind";
    }
    *context = &wind;
    *declarations = HTLR_KERNEL_TRANSLATION_INVARIANT;
    return NULL;
}

/* Several threads call this at once, so it writes to nothing but `values`. */
int htlr_plugin_kernel(void *context, int dim, int64_t count, const double *x, const double *y,
                       double *values) {
    const double wind = *(const double *)context, pi = acos(-1);
    for (int64_t i = 0; i < count; i++) {
        double square = 0;
        for (int k = 0; k < dim; k++) {
            const double d = x[k * count + i] - y[k * count + i];
            square += d * d;
        }
        const double r = sqrt(square);
        values[i] = exp((wind * (x[i] - y[i]) - fabs(wind) * r) / 2) / (4 * pi * r);
    }
    return 0;
}
