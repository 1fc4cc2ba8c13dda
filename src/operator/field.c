#include "operator/field.h"

#include <stddef.h>

/* Where a number of the first unknown's block lies, or NULL for a zero. *stride leads to the next
 * unknown's, in doubles. */
static const double *locate(const htlr_field *field, int row, int column, int64_t *stride) {
    if (field->form != HTLR_FULL && row != column)
        return NULL;
    if (field->form == HTLR_MULTIPLE) {
        *stride = field->values ? field->reals : 0;
        return field->values          ? field->values
               : field->constant != 0 ? (const double *)&field->constant
                                      : NULL;
    }
    *stride = (int64_t)field->step * field->reals;
    return field->values +
           (int64_t)(field->form == HTLR_FULL ? row * field->columns + column : row) * field->reals;
}

double complex htlr_field_entry(const htlr_field *field, int64_t i, int row, int column) {
    int64_t stride = 0;
    const double *number = locate(field, row, column, &stride);
    return number ? htlr_load(number + i * stride, field->reals, 0) : 0;
}

double htlr_field_size(const htlr_field *field, int64_t i) {
    if (field->form == HTLR_MULTIPLE) {
        const double complex value = htlr_field_at(field, i);
        return cimag(value) == 0 ? fabs(creal(value)) : cabs(value);
    }
    double size = 0;
    for (int k = 0; k < field->rows * (field->form == HTLR_FULL ? field->columns : 1); k++)
        size = fmax(size, cabs(htlr_load(field->values, field->reals, i * field->step + k)));
    return size;
}

static void add_products(int count, double sign, const double *factors, int64_t stride,
                         const double *restrict in, double *restrict out) {
    for (int64_t i = 0; i < count; i++)
        out[i] += sign * factors[i * stride] * in[i];
}

void htlr_field_add(const htlr_field *field, bool transposed, int64_t first, int count,
                    const htlr_planar *in, const htlr_planar *out) {
    for (int to = 0; to < out->components; to++)
        for (int from = 0; from < in->components; from++) {
            int64_t stride = 0;
            const double *number =
                locate(field, transposed ? from : to, transposed ? to : from, &stride);
            for (int own = 0; number && own < field->reals; own++)
                for (int part = 0; part < in->reals; part++)
                    add_products(count, own & part ? -1 : 1, number + first * stride + own, stride,
                                 in->parts[from][part], out->parts[to][own ^ part]);
        }
}
