#include "exact/sites.h"

#include "base/numbers.h"
#include "parallel/consensus.h"
#include "tensor/lapack.h"

enum { CHUNK = 512 };

htlr_status htlr_exact_values(const htlr_operator *op, int64_t count, double *x, double *y,
                              double *values) {
    if (op->unknowns->arguments)
        op->unknowns->arguments(op->unknowns, &op->kernel, count, x, y);
    if (op->repetition)
        return htlr_repeated_values(op->repetition, count, x, y, values);
    return op->scattered ? htlr_kernel_between(&op->kernel, count, x, y, values)
                         : htlr_kernel_evaluate(&op->kernel, count, x, y, values);
}

/* a + b integral c, where the integral first gains a point's own images. */
static void dress_block(const htlr_operator *op, int64_t place, double *integral,
                        double complex *block) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    const htlr_field *fields = op->fields;
    if (op->repetition) {
        double weight = 0;
        op->unknowns->volumes(op->unknowns, place, 1, &weight);
        htlr_add_multiple(htlr_planes(shape), weight, op->repetition->others, integral);
    }
    for (int row = 0; row < shape.rows; row++) {
        double complex left[HTLR_MAX_SIDE] = {0};
        for (int k = 0; k < shape.rows; k++) {
            const double complex b = htlr_field_entry(&fields[HTLR_LEFT], place, row, k);
            for (int column = 0; column < shape.columns; column++)
                left[column] +=
                    b * htlr_load(integral, shape.reals, htlr_number_at(shape, k, column));
        }
        for (int column = 0; column < shape.columns; column++, block++) {
            *block = htlr_field_entry(&fields[HTLR_DIAG], place, row, column);
            for (int k = 0; k < shape.columns; k++)
                *block += left[k] * htlr_field_entry(&fields[HTLR_RIGHT], place, k, column);
        }
    }
}

htlr_status htlr_diagonal_block(htlr_operator *op, int64_t place, double complex *block) {
    double integral[HTLR_MAX_PLANES];
    HTLR_TRY(htlr_own_entries(op, place, 1, integral));
    dress_block(op, place, integral, block);
    return HTLR_OK;
}

/* The diagonal, of `reals` doubles a number, for local unknowns whose blocks have at most CHUNK
 * numbers. */
static htlr_status find_diagonal(htlr_operator *op, int64_t first, int64_t count, int reals,
                                 double *diagonal) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    double integrals[2 * CHUNK];
    double complex block[HTLR_MAX_SIDE * HTLR_MAX_SIDE];
    HTLR_TRY(htlr_own_entries(op, first, count, integrals));
    for (int64_t i = 0; i < count; i++) {
        dress_block(op, first + i, integrals + i * htlr_planes(shape), block);
        for (int k = 0; k < shape.rows; k++)
            htlr_store(diagonal, reals, i * shape.rows + k, block[htlr_number_at(shape, k, k)]);
    }
    return HTLR_OK;
}

htlr_status htlr_operator_diagonal(htlr_operator *op, double *diagonal) {
    HTLR_TRY(htlr_operator_check_usable(op));
    HTLR_TRY(htlr_operator_check_square(op, "the diagonal"));
    const htlr_scalar scalar = htlr_operator_scalar(op);
    const int64_t size = op->unknowns->local_size;
    const int reals = htlr_scalar_reals(scalar), side = htlr_operator_rows(op),
              most = CHUNK / (side * side);
    htlr_status status =
        htlr_operator_check_vectors(op, HTLR_FORWARD, scalar, 1, diagonal, diagonal);
    for (int64_t first = 0; first < size && status == HTLR_OK; first += most)
        status = find_diagonal(op, first, htlr_min(most, size - first), reals,
                               diagonal + first * side * reals);
    return htlr_consent(op->placement.comm, status, 0, NULL);
}

void htlr_address_sites(const htlr_operator *op, bool row, int64_t index, bool diagonal,
                        htlr_site *sites) {
    const int components = row ? htlr_operator_rows(op) : htlr_operator_columns(op);
    for (int term = 0; term < htlr_site_terms(op); term++)
        sites[term] = (htlr_site){.index = index / components,
                                  .diagonal = diagonal,
                                  .component = (int)(index % components),
                                  .term = term,
                                  .target = row && htlr_has_targets(op)};
}

htlr_status htlr_complete_site(htlr_operator *op, int64_t place, htlr_site *site) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    const int component = site->component, term = site->term;
    double volume = 0;
    const htlr_unknowns *unknowns = site->target ? op->targets : op->unknowns;
    unknowns->points(unknowns, place, 1, site->point);
    unknowns->volumes(unknowns, place, 1, &volume);
    if (component < shape.rows && term < shape.rows && unknowns == op->targets)
        site->left = htlr_field_entry(&op->fields[HTLR_LEFT], place, component, term);
    if (component < shape.columns && term < shape.columns && !site->target)
        site->right = htlr_field_entry(&op->fields[HTLR_RIGHT], place, term, component) * volume;
    if (site->diagonal == 0 || term >= shape.columns)
        return HTLR_OK;
    double complex block[HTLR_MAX_SIDE * HTLR_MAX_SIDE];
    HTLR_TRY(htlr_diagonal_block(op, place, block));
    site->diagonal = block[htlr_number_at(shape, component, term)];
    return HTLR_OK;
}

htlr_status htlr_exact_local_sites(htlr_operator *op, int64_t first, int64_t count, bool diagonals,
                                   htlr_site *sites) {
    const htlr_unknowns *unknowns = op->unknowns;
    for (int64_t end = first + count; first < end; first += CHUNK) {
        const int64_t size = htlr_min(CHUNK, end - first);
        int64_t indices[CHUNK];
        double points[3 * CHUNK], volumes[CHUNK], diagonal[2 * CHUNK] = {0};
        unknowns->indices(unknowns, first, size, indices);
        unknowns->points(unknowns, first, size, points);
        unknowns->volumes(unknowns, first, size, volumes);
        if (diagonals)
            HTLR_TRY(find_diagonal(op, first, size, 2, diagonal));
        for (int64_t i = 0; i < size; i++, sites++) {
            *sites =
                (htlr_site){.index = indices[i],
                            .left = htlr_field_at(&op->fields[HTLR_LEFT], first + i),
                            .right = htlr_field_at(&op->fields[HTLR_RIGHT], first + i) * volumes[i],
                            .diagonal = diagonals ? htlr_load(diagonal, 2, i) : 0};
            for (int k = 0; k < op->grid.dim && k < 3; k++)
                sites->point[k] = points[k * size + i];
        }
    }
    return HTLR_OK;
}
