/* Construction: the scheme, its maps, this rank's stages, and then its blocks. */
#include <stdlib.h>

#include "base/numbers.h"
#include "blocks/stored/estimate.h"
#include "matrix/internal.h"
#include "matrix/verify.h"
#include "parallel/collective.h"
#include "scheme/fixed.h"

enum { MAX_ATTEMPTS = 3 };

htlr_status htlr_prepare_matrix(const htlr_placement *placement, const htlr_grid *grid,
                                const htlr_kernel *kernel, const htlr_method *method,
                                const htlr_hints *hints, htlr_scheme *scheme, htlr_matrix *matrix) {
    HTLR_TRY(htlr_scheme_begin(placement, kernel, method, scheme));
    HTLR_TRY(method->tolerance > 0 ? htlr_adapt_scheme(scheme, grid, hints)
                                   : htlr_fixed_scheme(scheme, grid));
    matrix->placement = placement;
    matrix->simd = scheme->simd;
    matrix->tree = scheme->tree;
    matrix->partition.ranks = placement->ranks;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        matrix->partition.cells[axis] = grid->cells[axis];
        matrix->partition.leaf[axis] = scheme->tree.sides[scheme->tree.levels - 1][axis];
    }
    matrix->reals = scheme->reals;
    matrix->per_block = scheme->per_block;
    matrix->symmetric = scheme->symmetric;
    matrix->block_scale = htlr_blocks_scale(scheme);
    if (!scheme->per_block && !htlr_has_dense_diagonal(scheme))
        matrix->shift = scheme->diagonal[0] - scheme->far_diagonal[0];

    const htlr_region subdomain = htlr_partition_subdomain(&matrix->partition, placement->rank);
    HTLR_TRY(htlr_agree(placement->comm,
                        htlr_maps_compile(scheme, &subdomain, &matrix->arena, matrix->maps)));
    return scheme->per_block ? htlr_blocks_sample(scheme) : HTLR_OK;
}

static int ascending(const void *a, const void *b) {
    return *(const int *)a - *(const int *)b;
}

static htlr_relay *relay_of(htlr_share *share, int i) {
    return i % 2 ? &share->stages[i / 2].lineage : &share->stages[i / 2].halo;
}

htlr_status htlr_lay_out_share(const htlr_matrix *matrix, int rank, htlr_share *share) {
    const int levels = matrix->tree.levels;
    int count = 0;
    share->scratch_size = 0;
    for (int level = 0; level < levels; level++) {
        htlr_stage *stage = &share->stages[level];
        HTLR_TRY(htlr_stage_lay_out(&matrix->tree, &matrix->partition, rank, level,
                                    &matrix->maps[level], &share->arena, stage));
        count += stage->halo.count + stage->lineage.count;
        if (htlr_region_size(&stage->owned))
            share->scratch_size =
                htlr_max(share->scratch_size,
                         htlr_sweep_scratch(stage->maps, matrix->reals, matrix->placement));
    }
    int *peers = share->peers = HTLR_TAKE(&share->arena, count, int);
    if (!peers)
        return share->arena.status;
    for (int i = 0; i < 2 * levels; i++)
        for (int leg = 0; leg < relay_of(share, i)->count; leg++)
            *peers++ = relay_of(share, i)->legs[leg].peer;
    qsort(share->peers, count, sizeof *peers, ascending);
    share->peer_count = 0;
    for (int i = 0; i < count; i++)
        if (!i || share->peers[i] != share->peers[i - 1])
            share->peers[share->peer_count++] = share->peers[i];
    return HTLR_OK;
}

double htlr_share_bytes(const htlr_matrix *matrix, const htlr_scheme *scheme, htlr_share *share,
                        double *workspace) {
    double bytes = (double)(matrix->arena.bytes + share->arena.bytes), products = 0;
    for (const htlr_stage *stage = share->stages; stage < share->stages + matrix->tree.levels;
         stage++)
        bytes += htlr_region_size(&stage->owned) ? htlr_blocks_estimate(scheme, stage, &products)
                                                 : -(double)stage->maps->stencil_bytes;
    *workspace = (double)htlr_bind_workspace(matrix, share, matrix->reals, NULL) * sizeof(double);
    return bytes;
}

static htlr_status connect_ranks(htlr_matrix *matrix) {
    htlr_share *share = &matrix->share;
    MPI_Comm comm = matrix->placement->comm;
    if (matrix->placement->ranks == 1)
        return HTLR_OK;
    HTLR_TRY(htlr_graph_create(comm, share->peer_count, share->peers, &matrix->graph));
    for (int i = 0; i < 2 * matrix->tree.levels; i++)
        if (relay_of(share, i)->rows)
            HTLR_TRY(htlr_relay_connect(relay_of(share, i), comm, matrix->graph, share->peer_count,
                                        share->peers, htlr_matrix_batch(matrix) * matrix->reals));
    return HTLR_OK;
}

static htlr_status build_blocks(htlr_matrix *matrix, htlr_scheme *scheme, htlr_loss *loss) {
    for (int level = 0; level < matrix->tree.levels; level++)
        HTLR_TRY(htlr_blocks_build(scheme, &matrix->share.stages[level], &matrix->arena,
                                   &matrix->blocks[level], loss));
    return HTLR_OK;
}

static htlr_status complete(htlr_matrix *matrix, htlr_scheme *scheme, htlr_hints *hints) {
    MPI_Comm comm = matrix->placement->comm;
    htlr_loss loss = {0};
    double workspace = 0;
    HTLR_TRY(htlr_agree(comm, htlr_lay_out_share(matrix, matrix->placement->rank, &matrix->share)));
    double needed = htlr_share_bytes(matrix, scheme, &matrix->share, &workspace);
    needed += workspace;
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, &needed, 1, MPI_MAX));
    HTLR_TRY(htlr_scheme_afford(scheme, needed));
    HTLR_TRY(connect_ranks(matrix));
    HTLR_TRY(htlr_agree(comm, build_blocks(matrix, scheme, &loss)));
    HTLR_TRY(htlr_prepare_workspace(matrix, matrix->reals));
    if (scheme->invariant || scheme->method.tolerance == 0)
        return HTLR_OK;
    return htlr_verify(matrix, scheme, &loss, hints);
}

static htlr_status attempt(const htlr_placement *placement, const htlr_grid *grid,
                           const htlr_kernel *kernel, const htlr_method *method, htlr_hints *hints,
                           htlr_matrix **result) {
    htlr_scheme scheme = {0};
    htlr_matrix *matrix = calloc(1, sizeof *matrix);
    htlr_status status = htlr_agree(
        placement->comm, matrix ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK)
        status = htlr_prepare_matrix(placement, grid, kernel, method, hints, &scheme, matrix);
    if (status == HTLR_OK)
        status = complete(matrix, &scheme, hints);
    if (status == HTLR_OK)
        matrix->evaluations = scheme.evaluations;
    else
        htlr_matrix_destroy(matrix);
    *result = status == HTLR_OK ? matrix : NULL;
    htlr_scheme_release(&scheme);
    return status;
}

/* The BLAS works here on small matrices, or inside our own threads. */
htlr_status htlr_matrix_create(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, const htlr_method *method,
                               htlr_matrix **matrix) {
    const int blas_threads = htlr_blas_threads(1);
    htlr_hints hints = {0};
    htlr_status status = HTLR_OK;
    for (int known = -1; hints.attempts < MAX_ATTEMPTS && hints.count > known; hints.attempts++) {
        known = hints.count;
        status = attempt(placement, grid, kernel, method, &hints, matrix);
    }
    htlr_blas_threads(blas_threads);
    return status;
}

void htlr_matrix_destroy(htlr_matrix *matrix) {
    if (!matrix)
        return;
    for (int i = 0; i < 2 * matrix->tree.levels; i++)
        htlr_exchange_destroy(relay_of(&matrix->share, i)->exchange);
    htlr_graph_destroy(matrix->graph);
    htlr_arena_release(&matrix->work);
    htlr_arena_release(&matrix->share.arena);
    htlr_arena_release(&matrix->arena);
    free(matrix);
}

const htlr_partition *htlr_matrix_partition(const htlr_matrix *matrix) {
    return &matrix->partition;
}
