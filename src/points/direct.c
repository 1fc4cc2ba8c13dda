#include "points/direct.h"

#include <string.h>

#include "base/numbers.h"
#include "points/nodes.h"
#include "tensor/lapack.h"

/* The blocks of one set, on their way through a worker's row. */
typedef struct gathering {
    const htlr_cloud *cloud;
    htlr_worker *worker;
    int taker, count;
    htlr_block_shape shape; /* as it is applied */
    htlr_point_set points;
    double shift[3]; /* what is still to be taken from those points */
    double *out;
} gathering;

htlr_point_set htlr_set_points(const htlr_cloud *cloud, int side, int32_t set,
                               const double origin[3], htlr_worker *worker) {
    const htlr_cluster *cluster = &cloud->tree.clusters[set / 2];
    if (set % 2 == 0)
        return htlr_sites_of(cloud, side, cluster);
    const htlr_frame frame = htlr_frame_of(&cloud->tree, cluster);
    return htlr_place_nodes(&cloud->blocks.levels[cluster->level], cloud->tree.dim, &frame, origin,
                            worker->nodes[side]);
}

static void add_row(const gathering *g, const double *planes, int padded, double *out) {
    const htlr_cloud *cloud = g->cloud;
    for (int output = 0; output < htlr_outputs(g->shape); output++)
        for (int input = 0; input < htlr_inputs(g->shape); input++) {
            const htlr_plane_use use = htlr_plane_between(g->shape, output, input);
            out[output * cloud->blocks.stride] +=
                use.sign * cloud->simd->dot(padded, planes + use.plane * HTLR_ROW,
                                            g->worker->values + input * HTLR_ROW);
        }
}

static htlr_status flush(gathering *g) {
    enum { TILE = 16 };
    htlr_evaluator *e = &g->worker->evaluator;
    const int dim = g->cloud->tree.dim, padded = (g->count + 7) & -8,
              planes = htlr_planes(g->shape);
    if (!g->count)
        return HTLR_OK;
    for (int k = 0; k < dim; k++)
        htlr_pad_others(e->others + k * HTLR_ROW, g->count);
    for (int input = 0; input < htlr_inputs(g->shape); input++)
        memset(g->worker->values + input * HTLR_ROW + g->count, 0,
               (padded - g->count) * sizeof(double));
    for (int64_t first = 0; first < g->points.count; first += htlr_min(TILE, e->tile)) {
        const int64_t tile = htlr_min(htlr_min(TILE, e->tile), g->points.count - first);
        double x[3 * TILE];
        for (int k = 0; k < dim && k < 3; k++)
            for (int64_t t = 0; t < tile; t++)
                x[k * tile + t] = g->points.x[k * g->points.stride + first + t] - g->shift[k];
        HTLR_TRY(htlr_evaluate_tile(e, g->taker == HTLR_SOURCES, (htlr_point_set){tile, tile, x},
                                    g->count));
        for (int64_t t = 0; t < tile; t++)
            if (planes == 1)
                g->out[first + t] +=
                    g->cloud->simd->dot(padded, e->planes + t * HTLR_ROW, g->worker->values);
            else
                add_row(g, e->planes + t * planes * HTLR_ROW, padded, g->out + first + t);
    }
    g->count = 0;
    return HTLR_OK;
}

static htlr_status gather(gathering *g, int32_t set, const double origin[3]) {
    const htlr_cloud *cloud = g->cloud;
    const htlr_point_set points = htlr_set_points(cloud, !g->taker, set, origin, g->worker);
    const double *values = cloud->blocks.in + htlr_set_start(cloud, !g->taker, set);
    for (int64_t first = 0; first < points.count;) {
        const int count = (int)htlr_min(points.count - first, HTLR_ROW - g->count);
        for (int k = 0; k < cloud->tree.dim && k < 3; k++) {
            const double *restrict from = points.x + k * points.stride + first,
                                   shift = set % 2 ? 0 : origin[k];
            double *restrict to = g->worker->evaluator.others + k * HTLR_ROW + g->count;
            for (int i = 0; i < count; i++)
                to[i] = from[i] - shift;
        }
        for (int input = 0; input < htlr_inputs(g->shape); input++)
            memcpy(g->worker->values + input * HTLR_ROW + g->count,
                   values + input * cloud->blocks.stride + first, count * sizeof *values);
        first += count;
        g->count += count;
        if (g->count == HTLR_ROW)
            HTLR_TRY(flush(g));
    }
    return HTLR_OK;
}

/* One row of a stored block. `column` is NULL in a dense one. */
static void apply_stored_row(const gathering *g, const int64_t sizes[2], const double *planes,
                             const double *column, const double *in, double *out) {
    const htlr_cloud *cloud = g->cloud;
    const int64_t stride = cloud->blocks.stride, sources = sizes[HTLR_SOURCES],
                  targets = sizes[HTLR_TARGETS];
    for (int output = 0; output < htlr_outputs(g->shape); output++) {
        double sum = 0;
        for (int input = 0; input < htlr_inputs(g->shape); input++) {
            const htlr_plane_use use = htlr_plane_between(g->shape, output, input);
            const double *plane = planes + use.plane * sources, *x = in + input * stride;
            if (g->taker == HTLR_TARGETS)
                sum += use.sign * cloud->simd->dot(sources, plane, x);
            else
                htlr_add_multiple(sources,
                                  use.sign * (column ? cloud->simd->dot(targets, column, x) : *x),
                                  plane, out + output * stride);
        }
        if (g->taker == HTLR_TARGETS && column)
            htlr_add_multiple(targets, sum, column, out + output * stride);
        else if (g->taker == HTLR_TARGETS)
            out[output * stride] += sum;
    }
}

static void apply_stored(const gathering *g, const htlr_direct_block *block) {
    const htlr_cloud *cloud = g->cloud;
    const int64_t sizes[] = {htlr_set_size(cloud, 0, block->sets[0]),
                             htlr_set_size(cloud, 1, block->sets[1])};
    const int64_t length = htlr_planes(g->shape) * sizes[HTLR_SOURCES];
    const double *in = cloud->blocks.in + htlr_set_start(cloud, !g->taker, block->sets[!g->taker]);
    for (int64_t row = 0; row < block->rank; row++)
        apply_stored_row(g, sizes, block->stored + row * length,
                         block->stored + block->rank * length + row * sizes[HTLR_TARGETS], in,
                         g->out);
    for (int64_t row = 0; block->rank < 0 && row < sizes[HTLR_TARGETS]; row++)
        if (length == sizes[HTLR_SOURCES] && g->taker == HTLR_TARGETS)
            g->out[row] += cloud->simd->dot(length, block->stored + row * length, in);
        else
            apply_stored_row(g, sizes, block->stored + row * length, NULL,
                             g->taker == HTLR_SOURCES ? in + row : in,
                             g->taker == HTLR_TARGETS ? g->out + row : g->out);
}

/* Blocks between sites take their coordinates as they are, and so are the exact matrix's. */
htlr_status htlr_apply_direct(const htlr_cloud *cloud, int taker, int32_t set,
                              htlr_worker *worker) {
    static const double ZERO[3] = {0};
    const htlr_block_lists *lists = &cloud->blocks.lists[taker];
    if (lists->starts[set] == lists->starts[set + 1])
        return HTLR_OK;
    gathering g = {.cloud = cloud,
                   .worker = worker,
                   .taker = taker,
                   .shape = taker == HTLR_TARGETS ? cloud->shape : htlr_transposed(cloud->shape),
                   .out = cloud->blocks.out + htlr_set_start(cloud, taker, set)};
    for (int nodes = set % 2; nodes < 2; nodes++) {
        const double *origin =
            nodes && cloud->invariant ? cloud->tree.clusters[set / 2].centre : ZERO;
        g.points = htlr_set_points(cloud, taker, set, origin, worker);
        memcpy(g.shift, set % 2 ? ZERO : origin, sizeof g.shift);
        for (int64_t i = lists->starts[set]; i < lists->starts[set + 1]; i++) {
            const htlr_direct_block *block = &cloud->blocks.direct[lists->blocks[i]];
            if (((block->sets[0] | block->sets[1]) & 1) != nodes)
                continue;
            if (block->stored)
                apply_stored(&g, block);
            else
                HTLR_TRY(gather(&g, block->sets[!taker], origin));
        }
        HTLR_TRY(flush(&g));
    }
    return HTLR_OK;
}
