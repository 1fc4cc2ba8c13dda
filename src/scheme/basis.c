#include "scheme/basis.h"

#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

int htlr_term_parity(const htlr_scheme *scheme, htlr_term term) {
    int parity = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        parity |= (scheme->mirrored[axis] && term.degrees[axis] % 2) << axis;
    return parity;
}

htlr_status htlr_polynomial_basis(htlr_scheme *scheme, int level, int order, int degree) {
    htlr_region cube = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        cube.upper[axis] = htlr_min(order, scheme->tree.sides[level][axis]);
    const int64_t most = htlr_region_size(&cube);
    htlr_basis basis = {.terms = HTLR_TAKE(&scheme->arena, most, htlr_term),
                        .importance = HTLR_TAKE(&scheme->arena, most, double),
                        .parity = HTLR_TAKE(&scheme->arena, most, int)};
    if (!basis.terms || !basis.importance || !basis.parity)
        return scheme->arena.status;
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++)
        for (int total = 0; total <= degree; total++)
            for (int first = 0; first < cube.upper[0]; first++)
                for (int second = 0; second < cube.upper[1]; second++) {
                    const htlr_term term = {{first, second, total - first - second}};
                    if (!htlr_region_holds(&cube, htlr_term_index(term)) ||
                        htlr_term_parity(scheme, term) != parity)
                        continue;
                    basis.terms[basis.size] = term;
                    basis.importance[basis.size] = -total;
                    basis.parity[basis.size++] = parity;
                }
    basis.term_count = basis.size;
    scheme->levels[level].basis = basis;
    return HTLR_OK;
}

htlr_region htlr_basis_degrees(const htlr_basis *basis) {
    htlr_region degrees = {0};
    for (int t = 0; t < basis->term_count; t++)
        for (int axis = 0; axis < HTLR_AXES; axis++)
            degrees.upper[axis] = htlr_max(degrees.upper[axis], basis->terms[t].degrees[axis] + 1);
    return degrees;
}

/* [k][outs] from the first columns of `from`, which has `rows` rows of `width`; the rest is zero.
 */
static double *padded(htlr_arena *arena, const double *from, int64_t rows, int64_t width, int order,
                      int outs) {
    double *matrix = from ? HTLR_TAKE(arena, (int64_t)order * outs + HTLR_SLACK, double) : NULL;
    for (int64_t k = 0; matrix && k < rows; k++)
        memcpy(matrix + k * outs, from + k * width, htlr_min(width, outs) * sizeof *from);
    return matrix;
}

htlr_status htlr_refinement_of(const htlr_scheme *scheme, int level, htlr_index cluster,
                               bool to_cells, htlr_arena *arena, htlr_refinement *refinement) {
    const htlr_region extent = htlr_cluster_extent(scheme, level, cluster);
    refinement->basis = &scheme->levels[level].basis;
    refinement->degrees = htlr_basis_degrees(refinement->basis);
    refinement->members = htlr_tree_member_region(&scheme->tree, level);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int order = (int)refinement->degrees.upper[axis];
        const int members = (int)refinement->members.upper[axis];
        const int64_t cells = htlr_region_side(&extent, axis), rows = htlr_min(order, cells);
        htlr_mode_factor *factor = &refinement->factors[axis];
        *factor = (htlr_mode_factor){order, to_cells ? members : members * order, NULL};
        if (to_cells) {
            factor->matrix = padded(arena, htlr_polynomial_values(arena, cells, (int)rows), rows,
                                    cells, order, factor->outs);
        } else {
            const int64_t first = htlr_min(cells, scheme->tree.sides[level + 1][axis]);
            factor->matrix =
                padded(arena, htlr_polynomial_halves(arena, first, cells - first, order), rows,
                       2 * (int64_t)order, order, factor->outs);
        }
    }
    return arena->status;
}

htlr_status htlr_refine(const htlr_refinement *refinement, int function, htlr_tensor *tensor) {
    const htlr_basis *basis = refinement->basis;
    const int64_t size = htlr_region_size(&refinement->degrees);
    HTLR_TRY(htlr_tensor_reserve(tensor, size));
    memset(tensor->values, 0, size * sizeof(double));
    for (int t = 0; t < basis->term_count; t++)
        tensor->values[htlr_region_place(&refinement->degrees, htlr_term_index(basis->terms[t]))] =
            basis->vectors ? basis->vectors[(int64_t)function * basis->term_count + t]
                           : t == function;
    return htlr_mode_products(tensor, HTLR_AXES, refinement->factors, 1);
}

double htlr_refined(const htlr_refinement *refinement, const htlr_tensor *tensor, htlr_index child,
                    htlr_term term) {
    int64_t place = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const htlr_mode_factor *factor = &refinement->factors[axis];
        if (term.degrees[axis] >= factor->size)
            return 0;
        place = place * factor->outs + child.at[axis] * factor->size + term.degrees[axis];
    }
    return tensor->values[place];
}

int htlr_member_rows(const htlr_scheme *scheme, int level) {
    return level + 1 < scheme->tree.levels ? scheme->levels[level + 1].basis.size : 1;
}

/* One row of a transfer, from a function restricted to the children. */
static void project_on_children(const htlr_refinement *refinement, const htlr_tensor *tensor,
                                const htlr_basis *below, double *scratch, double *row) {
    const int children = (int)htlr_region_size(&refinement->members);
    const double *coefficients = scratch;
    for (int c = 0; c < children; c++) {
        const htlr_index child = htlr_region_index(&refinement->members, c);
        for (int t = 0; t < below->term_count; t++)
            *scratch++ = htlr_refined(refinement, tensor, child, below->terms[t]);
    }
    if (below->vectors) {
        htlr_gemm(false, true, children, below->size, below->term_count, coefficients,
                  below->vectors, scratch);
        coefficients = scratch;
    }
    for (int c = 0; c < children; c++) {
        const htlr_index child = htlr_region_index(&refinement->members, c);
        for (int j = 0; j < below->size; j++)
            row[htlr_member_row(&refinement->members, below->size, child, j)] = *coefficients++;
    }
}

htlr_status htlr_basis_transfer(const htlr_simd_kernels *simd, const htlr_scheme *scheme, int level,
                                htlr_index cluster, double *transfer) {
    const bool leaf = htlr_is_leaf_level(scheme, level);
    const htlr_basis *below = &scheme->levels[leaf ? level : level + 1].basis;
    htlr_arena arena = {0};
    htlr_tensor tensor = {.simd = simd};
    htlr_refinement refinement;
    double *scratch = HTLR_TAKE(&arena, (int64_t)2 * HTLR_MAX_ORBIT * below->term_count, double);
    htlr_status status = htlr_refinement_of(scheme, level, cluster, leaf, &arena, &refinement);
    const int64_t rows = htlr_region_size(&refinement.members) * htlr_member_rows(scheme, level);
    for (int i = 0; status == HTLR_OK && i < refinement.basis->size; i++, transfer += rows) {
        status = htlr_refine(&refinement, i, &tensor);
        if (status == HTLR_OK && leaf)
            memcpy(transfer, tensor.values, rows * sizeof *transfer);
        else if (status == HTLR_OK)
            project_on_children(&refinement, &tensor, below, scratch, transfer);
    }
    htlr_tensor_release(&tensor);
    htlr_arena_release(&arena);
    return status;
}
