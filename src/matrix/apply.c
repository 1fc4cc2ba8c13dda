/* The product with K: contract up the tree, exchange, apply the blocks, expand down. */
#include <assert.h>

#include "base/numbers.h"
#include "matrix/share.h"
#include "parallel/collective.h"

/* One batch of channels, and the vectors that it comes from and goes to. */
typedef struct batch {
    htlr_pass pass;
    htlr_pass local; /* the correction's, which need not be symmetric where the blocks are */
    htlr_array x, y;
    htlr_update update;
    const htlr_array *scaled; /* the scaler's copy, or NULL */
} batch;

static htlr_status waited(const batch *p, htlr_status status) {
    htlr_count_time(p->pass.watch, HTLR_WAITING);
    return status;
}

static void contract(const batch *p, const htlr_stage *stage) {
    const htlr_array *cells = p->scaled ? p->scaled : &p->x;
    stage->backend->contract(&p->pass, stage, stage->leaf ? cells : &stage[1].coefficients);
    htlr_count_time(p->pass.watch, HTLR_CONTRACTING);
}

static bool reads_halo(const batch *p, const htlr_stage *stage) {
    return !(stage->scatters && p->pass.transposed);
}

static htlr_status start_halo(const batch *p, const htlr_stage *stage) {
    if (!reads_halo(p, stage))
        return HTLR_OK;
    return htlr_relay_begin(&stage->halo, HTLR_TO_USERS, &stage->sources, p->pass.channels);
}

static htlr_status finish_halo(const batch *p, const htlr_stage *stage) {
    if (!reads_halo(p, stage))
        return HTLR_OK;
    return waited(
        p, htlr_relay_finish(&stage->halo, HTLR_TO_USERS, &stage->sources, p->pass.channels));
}

static htlr_status pass_on(const batch *p, const htlr_stage *stage, htlr_direction direction,
                           int channels) {
    return waited(p, htlr_relay_run(&stage->lineage, direction, &stage->coefficients, channels));
}

static htlr_outlet outlet_of(const batch *p, const htlr_stage *stage) {
    if (stage->leaf && !p->scaled)
        return (htlr_outlet){&p->y, p->update, p->x.data};
    return (htlr_outlet){stage->leaf ? p->scaled : &stage[1].coefficients, {.alpha = 1}, NULL};
}

/* A level's halo travels while all coarser levels, and its own interior, are worked on. */
static htlr_status multiply(const batch *p, const htlr_share *share) {
    const htlr_stage *root = share->stages;
    const int levels = p->pass.tree->levels;
    HTLR_TRY(htlr_corrector_begin(&p->local, &share->corrector, &p->x));
    htlr_scaler_begin(&p->pass, &share->scaler, &p->x);
    for (int level = levels - 1; level >= 0; level--) {
        const htlr_stage *stage = &root[level];
        contract(p, stage);
        HTLR_TRY(start_halo(p, stage));
        HTLR_TRY(pass_on(p, stage, stage->ascent, p->pass.channels));
    }
    for (const htlr_stage *stage = root; stage < root + levels; stage++) {
        const htlr_outlet outlet = outlet_of(p, stage);
        HTLR_TRY(pass_on(p, stage, stage->descent, htlr_pass_results(&p->pass)));
        stage->backend->apply_interior(&p->pass, stage, &outlet);
        HTLR_TRY(finish_halo(p, stage));
        HTLR_TRY(stage->backend->apply_boundary(&p->pass, stage, &outlet));
    }
    htlr_scaler_finish(&p->pass, &share->scaler, &p->x, p->update, &p->y);
    return htlr_corrector_finish(&p->local, &share->corrector, p->update.alpha, &p->y);
}

static htlr_status multiply_lifted(const batch *p, const htlr_share *share, double lift) {
    const int64_t size = p->x.channel_stride;
    htlr_arena arena = {0};
    double *sums = HTLR_TAKE(&arena, p->pass.channels, double);
    for (int channel = 0; sums && channel < p->pass.channels; channel++)
        for (int64_t i = 0; i < size; i++)
            sums[channel] += p->x.data[channel * size + i];
    htlr_status status =
        htlr_reduce(p->pass.placement->comm, arena.status, sums, p->pass.channels, MPI_SUM);
    if (status == HTLR_OK)
        status = multiply(p, share);
    for (int channel = 0; status == HTLR_OK && sums && channel < p->pass.channels; channel++)
        for (int64_t i = 0; i < size; i++)
            p->y.data[channel * size + i] += p->update.alpha * lift * sums[channel];
    htlr_arena_release(&arena);
    return status;
}

static htlr_pass pass_for(const htlr_matrix *matrix, bool transposed, int vectors) {
    const htlr_block_shape shape = transposed ? htlr_transposed(matrix->shape) : matrix->shape;
    return (htlr_pass){.simd = matrix->simd,
                       .placement = matrix->placement,
                       .tree = &matrix->tree,
                       .shape = shape,
                       .channels = vectors * htlr_inputs(shape),
                       .transposed = transposed,
                       .scratch = matrix->space,
                       .scratch_size = matrix->share.scratch_size,
                       .watch = matrix->watch};
}

htlr_status htlr_matrix_apply(htlr_matrix *matrix, const htlr_product *product) {
    const htlr_share *share = &matrix->share;
    const htlr_block_shape shape =
        product->transposed ? htlr_transposed(matrix->shape) : matrix->shape;
    const int64_t size = htlr_region_size(&share->subdomain),
                  total = product->channels / htlr_inputs(shape);
    const int most = matrix->batch / htlr_widest(shape);
    assert(product->channels % htlr_inputs(shape) == 0);
    for (int64_t first = 0; first < total; first += most) {
        const int vectors = (int)htlr_min(most, total - first);
        HTLR_TRY(htlr_prepare_workspace(matrix, vectors * htlr_widest(shape)));
        const batch p = {
            .pass = pass_for(matrix, product->transposed && !matrix->symmetric, vectors),
            .local = pass_for(matrix, product->transposed, vectors),
            /* x is only read. */
            .x = htlr_array_of_lines(&share->subdomain, 1,
                                     size ? (double *)product->x + first * htlr_inputs(shape) * size
                                          : NULL),
            .y = htlr_array_of_lines(&share->subdomain, 1,
                                     size ? product->y + first * htlr_outputs(shape) * size : NULL),
            .update = {product->alpha, product->shift + product->alpha * share->corrector.shift,
                       product->beta},
            .scaled = share->scaler.copy.rows ? &share->scaler.copy : NULL};
        if (matrix->watch)
            matrix->watch->last = omp_get_wtime();
        HTLR_TRY(product->lift != 0 ? multiply_lifted(&p, share, product->lift)
                                    : multiply(&p, share));
    }
    return HTLR_OK;
}

void htlr_matrix_time(htlr_matrix *matrix, htlr_stopwatch *watch) {
    matrix->watch = watch;
}

int htlr_matrix_batch(const htlr_matrix *matrix) {
    return matrix->batch;
}

const htlr_partition *htlr_matrix_partition(const htlr_matrix *matrix) {
    return &matrix->partition;
}
