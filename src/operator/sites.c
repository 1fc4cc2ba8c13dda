#include "operator/sites.h"

#include "base/numbers.h"
#include "parallel/consensus.h"

enum { CHUNK = 512 };

/* diagonal[i], of `reals` doubles, for at most CHUNK local unknowns. */
static htlr_status find_diagonal(htlr_operator *op, int64_t first, int64_t count, int reals,
                                 double *diagonal) {
    const htlr_field *fields = op->fields;
    double integrals[2 * CHUNK];
    HTLR_TRY(op->unknowns->self_integrals(op->unknowns, &op->kernel, first, count, integrals));
    for (int64_t i = 0; i < count; i++)
        htlr_store(diagonal, reals, i,
                   htlr_field_at(&fields[HTLR_DIAG], first + i) +
                       htlr_field_at(&fields[HTLR_LEFT], first + i) *
                           htlr_load(integrals, htlr_kernel_reals(&op->kernel), i) *
                           htlr_field_at(&fields[HTLR_RIGHT], first + i));
    return HTLR_OK;
}

htlr_status htlr_operator_diagonal(htlr_operator *op, double *diagonal) {
    HTLR_TRY(htlr_operator_check_usable(op));
    const htlr_scalar scalar = htlr_operator_scalar(op);
    const int64_t size = op->unknowns->local_size;
    const int reals = htlr_scalar_reals(scalar);
    htlr_status status =
        htlr_operator_check_vectors(op, HTLR_FORWARD, scalar, 1, diagonal, diagonal);
    for (int64_t first = 0; first < size && status == HTLR_OK; first += CHUNK)
        status = find_diagonal(op, first, htlr_min(CHUNK, size - first), reals,
                               diagonal + first * reals);
    return htlr_consent(op->placement.comm, status, 0, NULL);
}

htlr_status htlr_exact_local_sites(htlr_operator *op, int64_t first, int64_t count, bool diagonals,
                                   htlr_site *sites) {
    const htlr_unknowns *unknowns = op->unknowns;
    for (int64_t end = first + count; first < end; first += CHUNK) {
        const int64_t size = htlr_min(CHUNK, end - first);
        int64_t indices[CHUNK];
        double points[3 * CHUNK], volumes[CHUNK], diagonal[2 * CHUNK];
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
