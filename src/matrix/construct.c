/* Construction: the scheme, its levels compiled, this rank's stages, and then its own blocks. */
#include "matrix/construct.h"

#include <stdlib.h>

#include "base/numbers.h"
#include "blocks/choice.h"
#include "machine/blas.h"
#include "matrix/share.h"
#include "matrix/verify.h"
#include "parallel/collective.h"
#include "scheme/diagonal.h"

htlr_status htlr_compile_matrix(htlr_builder *builder, const htlr_hints *hints, htlr_scheme *scheme,
                                htlr_matrix *matrix) {
    const htlr_backend *backends[HTLR_MAX_LEVELS];
    HTLR_TRY(htlr_choose_blocks(builder, hints, scheme, backends));
    htlr_correct_neighbours(builder, &scheme->correction);
    matrix->placement = builder->placement;
    matrix->simd = builder->simd;
    matrix->tree = scheme->tree;
    matrix->partition.ranks = builder->placement->ranks;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        matrix->partition.cells[axis] = builder->grid.cells[axis];
        matrix->partition.periodic[axis] = builder->grid.periodic[axis];
        matrix->partition.leaf[axis] = scheme->tree.sides[scheme->tree.levels - 1][axis];
    }
    for (int up = 0, level = scheme->tree.levels - 1; up < 3 && level >= 0; up++, level--) {
        htlr_estimate estimate;
        backends[level]->estimate(scheme, level, &estimate);
        matrix->partition.work[up] = estimate.work;
    }
    matrix->shape = scheme->shape;
    matrix->symmetric = scheme->symmetric;
    const htlr_seat seat = htlr_seat_of(matrix, builder->placement->rank);
    for (int level = 0; level < scheme->tree.levels; level++) {
        htlr_compiled_level *compiled = &matrix->levels[level];
        compiled->backend = backends[level];
        matrix->batch = (int)htlr_max(matrix->batch, backends[level]->batch);
        compiled->error_share = scheme->levels[level].error_share;
        HTLR_TRY(backends[level]->compile(builder, scheme, level, &seat, &compiled->arena,
                                          &compiled->blocks));
    }
    return HTLR_OK;
}

/* Refuses a matrix that cannot take one vector, and otherwise takes as many at a time as gain from
 * it and fit. The caller's copies of a batch count too. */
static htlr_status choose_batch(const htlr_builder *builder, const htlr_scheme *scheme,
                                htlr_matrix *matrix) {
    enum { CALLERS_COPIES = 3 };
    htlr_share *share = &matrix->share;
    const int vector = htlr_widest(matrix->shape);
    const double kept = htlr_share_bytes(matrix, scheme, share);
    const double copies =
        CALLERS_COPIES * (double)htlr_region_size(&share->subdomain) * sizeof(double);
    int batch = (int)htlr_max(vector, matrix->batch / vector * vector);
    while (batch > vector && kept + htlr_workspace_bytes(matrix, share, batch) + copies * batch >
                                 builder->memory_limit)
        batch -= vector;
    double most[] = {kept + htlr_workspace_bytes(matrix, share, vector), -batch};
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, most, 2, MPI_MAX));
    matrix->batch = (int)-most[1];
    return htlr_afford(builder, most[0]);
}

static htlr_status connect_ranks(htlr_matrix *matrix) {
    htlr_share *share = &matrix->share;
    MPI_Comm comm = matrix->placement->comm;
    htlr_relay *relay = NULL;
    if (matrix->placement->ranks == 1)
        return HTLR_OK;
    HTLR_TRY(htlr_graph_create(comm, share->peer_count, share->peers, &matrix->graph));
    for (int i = 0; (relay = htlr_share_relay(matrix, share, i)); i++)
        if (relay->rows)
            HTLR_TRY(htlr_relay_connect(relay, comm, matrix->graph, share->peer_count, share->peers,
                                        matrix->batch * matrix->shape.reals));
    return HTLR_OK;
}

static htlr_status build_scaler(htlr_builder *builder, const htlr_scheme *scheme,
                                htlr_matrix *matrix) {
    htlr_share *share = &matrix->share;
    const int reals = matrix->shape.reals;
    share->scaler.factors =
        HTLR_TAKE(&matrix->centres, 2 * htlr_region_size(&share->subdomain) * reals, double);
    HTLR_TRY(matrix->centres.status);
    HTLR_TRY(
        htlr_list_scalings(builder, scheme->scalings, &share->subdomain, share->scaler.factors));
    htlr_scale_entry(&share->scaler, reals, scheme->scaled_centre, share->corrector.centres);
    return HTLR_OK;
}

static htlr_status build_share(htlr_builder *builder, const htlr_scheme *scheme,
                               htlr_matrix *matrix) {
    htlr_share *share = &matrix->share;
    for (htlr_stage *stage = share->stages; stage < share->stages + matrix->tree.levels; stage++)
        if (stage->backend->build)
            HTLR_TRY(stage->backend->build(builder, scheme, stage));
    if (!scheme->correction.varies)
        return HTLR_OK;
    share->corrector.centres = HTLR_TAKE(
        &matrix->centres, htlr_region_size(&share->subdomain) * htlr_planes(matrix->shape), double);
    HTLR_TRY(matrix->centres.status);
    HTLR_TRY(htlr_correct_cells(builder, &scheme->correction, &share->subdomain,
                                share->corrector.centres));
    return scheme->scalings ? build_scaler(builder, scheme, matrix) : HTLR_OK;
}

static htlr_status construct(htlr_builder *builder, htlr_hints *hints, htlr_scheme *scheme,
                             htlr_matrix *matrix) {
    MPI_Comm comm = builder->placement->comm;
    HTLR_TRY(htlr_compile_matrix(builder, hints, scheme, matrix));
    HTLR_TRY(htlr_agree(
        comm, htlr_lay_out_share(matrix, scheme, builder->placement->rank, &matrix->share)));
    HTLR_TRY(choose_batch(builder, scheme, matrix));
    HTLR_TRY(connect_ranks(matrix));
    HTLR_TRY(htlr_agree(comm, build_share(builder, scheme, matrix)));
    HTLR_TRY(htlr_prepare_workspace(matrix, htlr_widest(matrix->shape)));
    if (builder->invariant || builder->method.tolerance == 0)
        return HTLR_OK;
    return htlr_verify(builder, matrix, hints);
}

static htlr_status attempt(htlr_builder *builder, htlr_hints *hints, htlr_matrix **result) {
    htlr_scheme scheme = {0};
    htlr_matrix *matrix = calloc(1, sizeof *matrix);
    htlr_status status = htlr_agree(
        builder->placement->comm, matrix ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK)
        status = construct(builder, hints, &scheme, matrix);
    if (status == HTLR_OK)
        matrix->evaluations = builder->evaluations;
    else
        htlr_matrix_destroy(matrix);
    *result = status == HTLR_OK ? matrix : NULL;
    htlr_arena_release(&scheme.arena);
    htlr_builder_release(builder);
    return status;
}

htlr_status htlr_matrix_create(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, const htlr_method *method,
                               htlr_matrix **matrix) {
    htlr_builder builder;
    htlr_hints hints = {0};
    htlr_status status = HTLR_OK;
    *matrix = NULL;
    HTLR_TRY(htlr_builder_begin(placement, grid, kernel, method, &builder));
    htlr_blas_hold();
    for (int known = -1; hints.attempts < HTLR_MAX_ATTEMPTS && hints.count > known;
         hints.attempts++) {
        known = hints.count;
        status = attempt(&builder, &hints, matrix);
    }
    htlr_blas_release();
    return status;
}

void htlr_matrix_destroy(htlr_matrix *matrix) {
    const htlr_relay *relay = NULL;
    if (!matrix)
        return;
    for (int i = 0; (relay = htlr_share_relay(matrix, &matrix->share, i)); i++)
        htlr_exchange_destroy(relay->exchange);
    htlr_graph_destroy(matrix->graph);
    for (htlr_compiled_level *level = matrix->levels; level < matrix->levels + matrix->tree.levels;
         level++) {
        if (level->blocks && level->backend->release)
            level->backend->release(level->blocks);
        htlr_arena_release(&level->arena);
    }
    htlr_arena_release(&matrix->work);
    htlr_arena_release(&matrix->centres);
    htlr_arena_release(&matrix->share.arena);
    free(matrix);
}
