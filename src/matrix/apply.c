/* The product with K: contract up the tree, exchange, apply the blocks, expand down. */
#include <string.h>

#include "base/numbers.h"
#include "matrix/internal.h"
#include "parallel/collective.h"

/* Channels for one pass over stored blocks: enough to make it bound by arithmetic. */
enum { STORED_BATCH = 16 };

/* One batch of channels on its way through the matrix. */
typedef struct pass {
    htlr_matrix *matrix;
    htlr_sweep sweep;
    htlr_array x, y;
    htlr_update update;
} pass;

static bool is_leaf(const pass *p, const htlr_stage *stage) {
    return stage->level + 1 == p->matrix->tree.levels;
}

/* Transposed blocks read this rank's clusters and write to their neighbours. */
static bool halo_carries_results(const pass *p) {
    return p->matrix->per_block && p->sweep.transposed;
}

static htlr_status exchange(const pass *p, const htlr_relay *relay, htlr_direction direction,
                            const htlr_array *array) {
    HTLR_TRY(htlr_relay_begin(relay, direction, array, p->sweep.channels));
    return htlr_relay_finish(relay, direction, array, p->sweep.channels);
}

static void contract(const pass *p, const htlr_stage *stage) {
    htlr_sweep_up(&p->sweep, stage, is_leaf(p, stage) ? &p->x : &stage[1].coefficients);
}

static htlr_status start_halo(const pass *p, const htlr_stage *stage) {
    if (halo_carries_results(p))
        return HTLR_OK;
    return htlr_relay_begin(&stage->halo, HTLR_TO_USERS, &stage->sources, p->sweep.channels);
}

static htlr_status finish_halo(const pass *p, const htlr_stage *stage) {
    if (halo_carries_results(p))
        return HTLR_OK;
    return htlr_relay_finish(&stage->halo, HTLR_TO_USERS, &stage->sources, p->sweep.channels);
}

static void expand(const pass *p, const htlr_stage *stage, const htlr_region *clusters) {
    const htlr_update copy = {.alpha = 1};
    if (is_leaf(p, stage))
        htlr_sweep_down(&p->sweep, stage, clusters, &p->y, &p->update, p->x.data);
    else
        htlr_sweep_down(&p->sweep, stage, clusters, &stage[1].coefficients, &copy, NULL);
}

static void apply_stored(const pass *p, const htlr_stage *stage, bool boundary) {
    htlr_blocks_apply(&p->sweep, stage, &p->matrix->blocks[stage->level], p->matrix->symmetric,
                      boundary);
}

/* Shared blocks are applied while a pack is being expanded. Stored ones go first, on their own. */
static void interior_blocks(const pass *p, const htlr_stage *stage) {
    if (p->matrix->per_block)
        apply_stored(p, stage, false);
    else
        expand(p, stage, &stage->interior);
}

static htlr_status boundary_blocks(const pass *p, const htlr_stage *stage) {
    if (!p->matrix->per_block) {
        htlr_region slabs[2 * HTLR_AXES];
        const int count = htlr_region_subtract(&stage->owned, &stage->interior, slabs);
        for (int i = 0; i < count; i++)
            expand(p, stage, &slabs[i]);
        return HTLR_OK;
    }
    apply_stored(p, stage, true);
    if (halo_carries_results(p))
        HTLR_TRY(exchange(p, &stage->halo, HTLR_ADD_TO_OWNERS, &stage->results));
    expand(p, stage, &stage->owned);
    return HTLR_OK;
}

/* A level's halo travels while all coarser levels, and its own interior, are worked on. */
static htlr_status multiply(const pass *p) {
    const htlr_stage *stages = p->matrix->share.stages;
    const int levels = p->matrix->tree.levels;
    for (int level = levels - 1; level >= 0; level--) {
        const htlr_stage *stage = &stages[level];
        contract(p, stage);
        HTLR_TRY(start_halo(p, stage));
        HTLR_TRY(exchange(p, &stage->lineage, HTLR_TO_USERS, &stage->coefficients));
    }
    for (const htlr_stage *stage = stages; stage < stages + levels; stage++) {
        HTLR_TRY(exchange(p, &stage->lineage, HTLR_TO_OWNERS, &stage->coefficients));
        interior_blocks(p, stage);
        HTLR_TRY(finish_halo(p, stage));
        HTLR_TRY(boundary_blocks(p, stage));
    }
    return HTLR_OK;
}

int64_t htlr_bind_workspace(const htlr_matrix *matrix, htlr_share *share, int channels,
                            double *space) {
    int64_t used = share->scratch_size * matrix->placement->threads;
    for (int level = 0; level < matrix->tree.levels; level++)
        used += htlr_stage_bind(&share->stages[level], matrix->reals, channels,
                                space ? space + used : NULL);
    return used;
}

/* The sources off the grid must read as zero, so a new
 * layout starts from zeros. */
htlr_status htlr_prepare_workspace(htlr_matrix *matrix, int channels) {

    if (channels == matrix->channels)
        return HTLR_OK;
    const int64_t size = htlr_bind_workspace(matrix, &matrix->share, channels, NULL);
    matrix->channels = 0;
    if (channels > matrix->most_channels) {
        matrix->most_channels = 0;
        htlr_arena_release(&matrix->work);
        matrix->space = HTLR_TAKE(&matrix->work, size, double);
        HTLR_TRY(htlr_agree(matrix->placement->comm, matrix->work.status));
        matrix->most_channels = channels;
    } else {
        memset(matrix->space, 0, size * sizeof(double));
    }
    htlr_bind_workspace(matrix, &matrix->share, channels, matrix->space);
    matrix->channels = channels;
    return HTLR_OK;
}

int htlr_matrix_batch(const htlr_matrix *matrix) {
    return matrix->per_block ? STORED_BATCH : matrix->reals;
}

htlr_status htlr_matrix_apply(htlr_matrix *matrix, const htlr_product *product) {
    const htlr_region subdomain =
        htlr_partition_subdomain(&matrix->partition, matrix->placement->rank);
    const int64_t size = htlr_region_size(&subdomain), batch = htlr_matrix_batch(matrix);
    for (int64_t first = 0; first < product->channels; first += batch) {
        const int channels = (int)htlr_min(batch, product->channels - first);
        HTLR_TRY(htlr_prepare_workspace(matrix, channels));
        const pass p = {
            .matrix = matrix,
            .sweep = {.simd = matrix->simd,
                      .placement = matrix->placement,
                      .tree = &matrix->tree,
                      .reals = matrix->reals,
                      .channels = channels,
                      .transposed = product->transposed && !matrix->symmetric,
                      .block_scale = matrix->block_scale,
                      .scratch = matrix->space,
                      .scratch_size = matrix->share.scratch_size},
            /* x is only read. */
            .x = htlr_array_of_lines(&subdomain, 1,
                                     size ? (double *)product->x + first * size : NULL),
            .y = htlr_array_of_lines(&subdomain, 1, size ? product->y + first * size : NULL),
            .update = {product->alpha, product->shift + product->alpha * matrix->shift,
                       product->beta}};
        HTLR_TRY(multiply(&p));
    }
    return HTLR_OK;
}
