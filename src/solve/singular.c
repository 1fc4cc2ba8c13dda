#include "solve/singular.h"

#include <math.h>

#include "parallel/collective.h"

/* g = b^-1 f at one unknown, by Gauss and Jordan. It is not finite where b is singular. */
static void divide(const htlr_field *b, int64_t place, int side, int reals, const double *f,
                   double complex *g) {
    double complex rows[HTLR_MAX_SIDE][HTLR_MAX_SIDE + 1];
    int pivots[HTLR_MAX_SIDE];
    for (int i = 0; i < side; i++) {
        for (int j = 0; j < side; j++)
            rows[i][j] = htlr_field_entry(b, place, i, j);
        rows[i][side] = htlr_load(f, reals, i);
    }
    for (int i = 0; i < side; i++) {
        pivots[i] = 0;
        for (int j = 1; j < side; j++)
            pivots[i] = cabs(rows[i][j]) > cabs(rows[i][pivots[i]]) ? j : pivots[i];
        for (int other = 0; other < side; other++) {
            const double complex factor =
                other == i ? 0 : rows[other][pivots[i]] / rows[i][pivots[i]];
            for (int j = 0; other != i && j <= side; j++)
                rows[other][j] -= factor * rows[i][j];
        }
    }
    for (int i = 0; i < side; i++)
        g[pivots[i]] = rows[i][side] / rows[i][pivots[i]];
}

htlr_status htlr_require_in_range(const htlr_operator *op, int reals, const double *f,
                                  double tolerance) {
    const int side = htlr_kernel_shape(&op->kernel).rows;
    const htlr_field *b = &op->fields[HTLR_LEFT];
    double unit = op->unknowns->local_size ? htlr_field_size(b, 0) : 0, mean = 0;
    double sums[2 * HTLR_MAX_SIDE + 1] = {0}, *energy = &sums[2 * side];
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, &unit, 1, MPI_MAX));
    for (int64_t place = 0; place < op->unknowns->local_size; place++) {
        double complex g[HTLR_MAX_SIDE] = {0};
        divide(b, place, side, reals, f + place * side * reals, g);
        for (int i = 0; i < side; i++) {
            const double real = unit * creal(g[i]), imaginary = unit * cimag(g[i]);
            sums[2 * i] += real;
            sums[2 * i + 1] += imaginary;
            *energy += real * real + imaginary * imaginary;
        }
    }
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, sums, 2 * side + 1, MPI_SUM));
    for (int i = 0; i < 2 * side; i++)
        mean = hypot(mean, op->kernel.rule->null_components >> i / 2 & 1 ? sums[i] : 0);
    mean /= sqrt(*energy * (double)op->unknowns->global_size);
    if (!(mean > fmax(tolerance, 1e-14)))
        return HTLR_OK;
    return HTLR_FAIL(
        HTLR_ERROR_CONVERGENCE,
        "the right-hand side is outside the range of the operator, which is singular: "
        "K gives only vectors of zero mean%s, and there the mean of %s is %.2g of its size. "
        "Subtract that mean, or add a diagonal term",
        op->kernel.rule->lift != 0 ? " over the periodic box"
                                   : " in the components along periodic axes",
        b->values ? "f / b" : "f", mean);
}
