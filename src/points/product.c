/* Contract up the tree, exchange, apply the blocks, expand down. A transpose runs the other way
 * through the same blocks, and returns its ghosts' results to their owners. */
#include "points/product.h"

#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "points/bases/nodes.h"
#include "points/direct.h"
#include "points/layout.h"
#include "tensor/lapack.h"

static htlr_channels channels_of(const htlr_cloud *cloud, int side, double *data) {
    return (htlr_channels){data, cloud->blocks.stride, htlr_side_channels(cloud, side)};
}

static htlr_status waited(const htlr_cloud *cloud, htlr_status status) {
    htlr_count_time(cloud->watch, HTLR_WAITING);
    return status;
}

/* Nodes are zeroed when their turn comes, and are then in the cache. */
void htlr_clear_values(const htlr_cloud *cloud, int taker) {
    const htlr_point_blocks *b = &cloud->blocks;
    for (int side = 0; side < 2; side++) {
        const int own = htlr_side_of(cloud, side);
        const int64_t away = cloud->gateways[own].away;
        const int64_t length =
            b->coarsest > cloud->tree.depth ? b->lengths[side] : b->levels[b->coarsest].starts[own];
        for (int channel = 0; channel < htlr_side_channels(cloud, side); channel++)
            memset((side == taker ? b->out : b->in) + channel * b->stride - away, 0,
                   (away + length) * sizeof(double));
    }
}

static void clear_slots(const htlr_point_level *level, int side, int64_t first, int64_t end,
                        htlr_channels channels) {
    for (int channel = 0; channel < channels.count; channel++)
        memset(channels.data + channel * channels.stride + level->starts[side] +
                   first * level->stride,
               0, (end - first) * level->stride * sizeof(double));
}

/* Between a level's own clusters and their members. */
static void pass_level(const htlr_cloud *cloud, int side, const htlr_point_level *level,
                       bool down) {
    const int own = htlr_side_of(cloud, side);
    const htlr_channels channels =
        channels_of(cloud, side, down ? cloud->blocks.out : cloud->blocks.in);

    if (!down)
        clear_slots(level, own, level->owned[own], level->slots[own], channels);
#pragma omp parallel for schedule(dynamic, 16) num_threads(                                        \
    htlr_team_for(cloud->placement, 60.0 * level->owned[own] * level->size * channels.count))
    for (int32_t slot = 0; slot < level->owned[own]; slot++) {
        if (!down)
            clear_slots(level, own, slot, slot + 1, channels);
        for (int channel = 0; channel < channels.count; channel++)
            htlr_pass_values(cloud, side, level->clusters[own][slot], down,
                             channels.data + channel * channels.stride,
                             &cloud->blocks.workers[omp_get_thread_num()]);
    }
    htlr_count_time(cloud->watch, down ? HTLR_EXPANDING : HTLR_CONTRACTING);
}

/* Between the nodes of a chunk of slots and their coefficients. */
static void change_basis(const htlr_cloud *cloud, int side, const htlr_point_level *level,
                         bool expanding, int64_t first) {
    const htlr_point_blocks *b = &cloud->blocks;
    const int own = htlr_side_of(cloud, side), reals = cloud->shape.reals,
              stride = reals * level->cores->stride;
    const int64_t count = htlr_min(HTLR_CHUNK, level->slots[own] - first);
    double *coefficients = b->coefficients[expanding] + first * stride;
    if (!expanding)
        memset(coefficients, 0, count * stride * sizeof *coefficients);
    for (int channel = 0; channel < htlr_side_channels(cloud, side); channel++) {
        double *nodes = (expanding ? b->out : b->in) + channel * b->stride + level->starts[own] +
                        first * level->stride;
        double *part = coefficients + channel % reals * level->cores->stride;
        if (expanding)
            cloud->simd->climb(&level->cores->expand[side][channel / reals],
                               &(htlr_row_pairs){count, NULL, NULL, part, nodes, stride,
                                                 level->stride, level->factor});
        else
            cloud->simd->climb(
                &level->cores->compress[side][channel / reals],
                &(htlr_row_pairs){count, NULL, NULL, nodes, part, level->stride, stride, 1});
    }
}

static void apply_core(const htlr_cloud *cloud, const htlr_core *core, htlr_row_pairs pairs) {
    if (core->first.steps) {
        double *inner = cloud->blocks.workers[omp_get_thread_num()].inner;
        const int64_t stride = core->first.steps * HTLR_STEP;
        cloud->simd->climb(&core->first, &(htlr_row_pairs){pairs.count, pairs.from, NULL, pairs.in,
                                                           inner, pairs.in_stride, stride, 0});
        pairs.from = NULL;
        pairs.in = inner;
        pairs.in_stride = stride;
    }
    cloud->simd->climb(&core->second, &pairs);
}

static void apply_chunk(const htlr_cloud *cloud, int taker, const htlr_point_level *level,
                        int64_t chunk) {
    const htlr_point_blocks *b = &cloud->blocks;
    const htlr_schedule *s = &level->schedules[taker];
    const int own = htlr_side_of(cloud, taker), offsets = htlr_offset_count(cloud->tree.dim);
    const int64_t *starts = s->starts + chunk * offsets, first = chunk * HTLR_CHUNK,
                  end = htlr_min(first + HTLR_CHUNK, level->slots[own]);
    clear_slots(level, own, first, end, channels_of(cloud, taker, b->out));
    if (starts[0] == starts[offsets])
        return;
    const htlr_block_shape number = {1, 1, cloud->shape.reals, false};
    const int64_t part = level->cores->stride, stride = number.reals * part;
    memset(b->coefficients[1] + first * stride, 0, (end - first) * stride * sizeof(double));
    for (int offset = 0; offset < offsets; offset++)
        for (int k = 0; k < number.reals * number.reals; k++) {
            const int output = k / number.reals, input = k % number.reals;
            const htlr_plane_use use = htlr_plane_between(number, output, input);
            apply_core(
                cloud, &level->cores->cores[taker][offset][use.plane],
                (htlr_row_pairs){starts[offset + 1] - starts[offset], s->from + starts[offset],
                                 s->to + starts[offset], b->coefficients[0] + input * part,
                                 b->coefficients[1] + output * part, stride, stride, use.sign});
        }
    change_basis(cloud, taker, level, true, first);
}

/* It also zeroes the nodes of the side that takes. */
static void apply_shared(const htlr_cloud *cloud, int taker, const htlr_point_level *level) {
    const htlr_schedule *s = &level->schedules[taker];
    const int64_t blocks = s->starts[s->chunks * htlr_offset_count(cloud->tree.dim)];
    const int64_t givers = blocks ? level->slots[htlr_side_of(cloud, !taker)] : 0;
#pragma omp parallel num_threads(                                                                  \
    htlr_team_for(cloud->placement, blocks ? (double)blocks * level->cores->work : 0))
    {
#pragma omp for schedule(dynamic)
        for (int64_t first = 0; first < givers; first += HTLR_CHUNK)
            change_basis(cloud, !taker, level, false, first);
#pragma omp for schedule(dynamic)
        for (int64_t chunk = 0; chunk < s->chunks; chunk++)
            apply_chunk(cloud, taker, level, chunk);
    }
    htlr_count_time(cloud->watch, HTLR_APPLYING_FAR);
}

/* The leaves of a run that lie in a cluster. */
static htlr_status apply_run(const htlr_cloud *cloud, int64_t run, int32_t index,
                             htlr_worker *worker) {
    const htlr_cluster *cluster = &cloud->tree.clusters[index];
    const int64_t first = cluster->first[0], start = run * cloud->blocks.run;
    if (!cluster->reached || first >= start + cloud->blocks.run ||
        first + cluster->held[0] <= start)
        return HTLR_OK;
    for (int k = 0; k < cluster->children; k++)
        HTLR_TRY(apply_run(cloud, run, cluster->child + k, worker));
    return cluster->leaf && first >= start
               ? htlr_apply_direct(cloud, HTLR_TARGETS, 2 * index, worker)
               : HTLR_OK;
}

static int direct_team(const htlr_cloud *cloud) {
    const int team = htlr_team_for(cloud->placement, cloud->blocks.direct_flops);
    return cloud->blocks.evaluates ? htlr_kernel_threads(&cloud->kernel, team) : team;
}

static htlr_status apply_direct(const htlr_cloud *cloud, int taker) {
    const htlr_point_blocks *b = &cloud->blocks;

    htlr_failure failure = {0};
    const int64_t runs =
        cloud->symmetric ? htlr_ceil_div(cloud->tree.sites[taker].count, b->run) : 0;
#pragma omp parallel num_threads(direct_team(cloud))
    {
        htlr_worker *worker = &b->workers[omp_get_thread_num()];
#pragma omp for schedule(dynamic) nowait
        for (int64_t run = 0; run < runs; run++)
            htlr_failure_record(&failure, apply_run(cloud, run, 0, worker));
#pragma omp for schedule(dynamic, 16)
        for (int32_t set = 0; set < 2 * cloud->tree.count; set++)
            if ((set % 2 || !cloud->symmetric) && !htlr_failure_seen(&failure))
                htlr_failure_record(&failure, htlr_apply_direct(cloud, taker, set, worker));
    }
    htlr_count_time(cloud->watch, HTLR_APPLYING_NEAR);
    return htlr_failure_raise(&failure);
}

htlr_status htlr_sum_over_sites(const htlr_cloud *cloud, int taker) {
    const htlr_point_blocks *b = &cloud->blocks;
    const htlr_channels in = channels_of(cloud, !taker, b->in),
                        out = channels_of(cloud, taker, b->out);
    for (int level = cloud->tree.depth; level >= b->coarsest; level--) {
        pass_level(cloud, !taker, &b->levels[level], false);
        HTLR_TRY(waited(cloud, htlr_link_run(htlr_lineage(cloud, !taker, level), false, in)));
    }
    if (taker == HTLR_TARGETS)
        HTLR_TRY(waited(cloud, htlr_link_run(&b->links[HTLR_HALO], false, in)));
    for (int level = b->coarsest; level <= cloud->tree.depth; level++)
        apply_shared(cloud, taker, &b->levels[level]);
    const htlr_status status = apply_direct(cloud, taker);
    if (taker == HTLR_SOURCES)
        HTLR_TRY(waited(cloud, htlr_link_run(&b->links[HTLR_HALO], true, out)));
    for (int level = b->coarsest; level <= cloud->tree.depth; level++) {
        HTLR_TRY(waited(cloud, htlr_link_run(htlr_lineage(cloud, taker, level), true, out)));
        pass_level(cloud, taker, &b->levels[level], true);
    }
    /* A callback may fail on one rank alone. */
    return b->evaluates && cloud->kernel.callback
               ? waited(cloud, htlr_agree(cloud->placement->comm, status))
               : status;
}

/* ---- From and to the caller's points ---- */

static void enter(const htlr_cloud *cloud, int side, const double *weights, const double *x) {
    const htlr_gateway *gateway = &cloud->gateways[htlr_side_of(cloud, side)];
    for (int channel = 0; channel < htlr_side_channels(cloud, side); channel++) {
        double *in = cloud->blocks.in + channel * cloud->blocks.stride;
#pragma omp parallel for if (!gateway->merges)                                                     \
    num_threads(htlr_team_for_stream(cloud->placement, 8.0 * gateway->count))
        for (int64_t i = 0; i < gateway->count; i++)
            in[gateway->places[i]] += x[channel * gateway->count + i] * (weights ? weights[i] : 1);
    }
}

/* x and y may be the same, so a point's x is read before its y is written. */
static void leave(const htlr_cloud *cloud, int side, const double *weights, htlr_channels corrected,
                  const htlr_product *p) {
    const htlr_gateway *gateway = &cloud->gateways[htlr_side_of(cloud, side)];
    const htlr_block_shape shape = p->transposed ? htlr_transposed(cloud->shape) : cloud->shape;
    const int64_t count = gateway->count;
    const int inputs = p->shift != 0 ? htlr_inputs(shape) : 0;
#pragma omp parallel for num_threads(htlr_team_for_stream(cloud->placement, 8.0 * count))
    for (int64_t i = 0; i < count; i++) {
        double x[HTLR_MAX_SIDE * HTLR_MAX_REALS];
        for (int input = 0; input < inputs; input++)
            x[input] = p->x[input * count + i];
        for (int output = 0; output < htlr_outputs(shape); output++) {
            double sum = cloud->blocks.out[output * cloud->blocks.stride + gateway->places[i]] *
                         (weights ? weights[i] : 1);
            double *y = &p->y[output * count + i];
            if (corrected.data)
                sum += corrected.data[output * corrected.stride + i];
            *y = p->alpha * sum + (output < inputs ? p->shift * x[output] : 0) +
                 (p->beta != 0 ? p->beta * *y : 0);
        }
    }
}

htlr_status htlr_cloud_apply(htlr_cloud *cloud, const htlr_product *product) {
    const int taker = product->transposed ? HTLR_SOURCES : HTLR_TARGETS,
              way = cloud->symmetric ? HTLR_TARGETS : taker;
    if (cloud->watch)
        cloud->watch->last = omp_get_wtime();
    htlr_clear_values(cloud, way);
    enter(cloud, !taker, product->transposed ? NULL : cloud->weights, product->x);
    htlr_count_time(cloud->watch, HTLR_CONTRACTING);
    HTLR_TRY(waited(cloud, htlr_link_run(&cloud->gates[htlr_side_of(cloud, !taker)], false,
                                         channels_of(cloud, !taker, cloud->blocks.in))));
    HTLR_TRY(htlr_sum_over_sites(cloud, way));
    HTLR_TRY(waited(cloud, htlr_link_run(&cloud->gates[htlr_side_of(cloud, taker)], true,
                                         channels_of(cloud, taker, cloud->blocks.out))));
    htlr_channels corrected = {0};
    if (cloud->correction) {
        HTLR_TRY(htlr_correction_apply(cloud->correction, product->transposed, true, cloud->weights,
                                       product->x, &corrected));
        htlr_count_time(cloud->watch, HTLR_APPLYING_NEAR);
    }
    leave(cloud, taker, product->transposed ? cloud->weights : NULL, corrected, product);
    htlr_count_time(cloud->watch, HTLR_EXPANDING);
    return HTLR_OK;
}

void htlr_cloud_time(htlr_cloud *cloud, htlr_stopwatch *watch) {
    cloud->watch = watch;
}
