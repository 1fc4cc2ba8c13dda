#include "points/direct.h"

#include <string.h>

#include "base/numbers.h"
#include "points/bases/nodes.h"
#include "tensor/lapack.h"

/* Part of a row, and where its reactions go. */
typedef struct piece {
    double *out;
    int first, count;
} piece;

/* The blocks of one set, on their way through a worker's row. */
typedef struct gathering {
    const htlr_cloud *cloud;
    htlr_worker *worker;
    int taker, count;
    htlr_block_shape shape; /* as it is applied */
    htlr_point_set points;
    double shift[3];  /* what is still to be taken from those points */
    const double *in; /* at those points, for mutual blocks */
    double *out;
    int pieces; /* of the row whose reactions count */
    piece *mutual;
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

/* Where the values of a row's other points lie, and their reactions if those are wanted. */
typedef struct line {
    int64_t count, plane_stride, channel_stride;
    const double *in;
    double *reactions;
} line;

static inline void add_row(const gathering *g, const line *l, const double *planes, int64_t point) {
    const htlr_simd_kernels *simd = g->cloud->simd;
    const int64_t stride = g->cloud->blocks.stride;
    if (htlr_planes(g->shape) == 1) {
        g->out[point] +=
            l->reactions ? simd->dot_both_ways(l->count, planes, l->in, g->in[point], l->reactions)
                         : simd->dot(l->count, planes, l->in);
        return;
    }
    for (int output = 0; output < htlr_outputs(g->shape); output++)
        for (int input = 0; input < htlr_inputs(g->shape); input++) {
            const htlr_plane_use use = htlr_plane_between(g->shape, output, input);
            const double *plane = planes + use.plane * l->plane_stride,
                         *in = l->in + input * l->channel_stride;
            const int back = g->shape.reals == 2 && output % 2 > input % 2 ? -1 : 1;
            g->out[output * stride + point] +=
                use.sign * (l->reactions
                                ? simd->dot_both_ways(l->count, plane, in,
                                                      back * g->in[output * stride + point],
                                                      l->reactions + input * l->channel_stride)
                                : simd->dot(l->count, plane, in));
        }
}

static void return_reactions(gathering *g, int padded) {
    for (int channel = 0; channel < htlr_inputs(g->shape) && g->pieces; channel++) {
        double *reactions = g->worker->reactions + channel * HTLR_ROW_SIZE;
        for (int i = 0; i < g->pieces; i++)
            htlr_add_multiple(g->mutual[i].count, 1, reactions + g->mutual[i].first,
                              g->mutual[i].out + channel * g->cloud->blocks.stride);
        memset(reactions, 0, padded * sizeof *reactions);
    }
    g->pieces = 0;
}

static htlr_status flush(gathering *g) {
    enum { TILE = 16 };
    htlr_evaluator *e = &g->worker->evaluator;
    const int dim = g->cloud->tree.dim, padded = (g->count + 7) & -8,
              planes = htlr_planes(g->shape);
    const line l = {padded, HTLR_ROW_SIZE, HTLR_ROW_SIZE, g->worker->values,
                    g->pieces ? g->worker->reactions : NULL};
    if (!g->count)
        return HTLR_OK;
    for (int k = 0; k < dim; k++)
        htlr_pad_others(e->others + k * HTLR_ROW_SIZE, g->count);
    for (int input = 0; input < htlr_inputs(g->shape); input++)
        memset(g->worker->values + input * HTLR_ROW_SIZE + g->count, 0,
               (padded - g->count) * sizeof(double));
    htlr_status status = HTLR_OK;
    for (int64_t first = 0; first < g->points.count && status == HTLR_OK;
         first += htlr_min(TILE, e->tile)) {
        const int64_t tile = htlr_min(htlr_min(TILE, e->tile), g->points.count - first);
        double x[3 * TILE];
        for (int k = 0; k < dim && k < 3; k++)
            for (int64_t t = 0; t < tile; t++)
                x[k * tile + t] = g->points.x[k * g->points.stride + first + t] - g->shift[k];
        status = htlr_evaluate_tile(e, g->taker == HTLR_SOURCES, (htlr_point_set){tile, tile, x},
                                    g->count);
        for (int64_t t = 0; t < tile && status == HTLR_OK; t++)
            add_row(g, &l, e->planes + t * planes * HTLR_ROW_SIZE, first + t);
    }
    return_reactions(g, padded); /* after a failure too: the next product needs them zeroed */
    g->count = 0;
    return status;
}

static htlr_status gather(gathering *g, const htlr_direct_block *block, const double origin[3]) {
    const int32_t set = block->sets[!g->taker];
    const htlr_cloud *cloud = g->cloud;
    const htlr_point_set points = htlr_set_points(cloud, !g->taker, set, origin, g->worker);
    const int64_t start = htlr_set_start(cloud, !g->taker, set);
    const double *values = cloud->blocks.in + start;
    for (int64_t first = 0; first < points.count;) {
        const int count = (int)htlr_min(points.count - first, HTLR_ROW_SIZE - g->count);
        for (int k = 0; k < cloud->tree.dim && k < 3; k++) {
            const double *restrict from = points.x + k * points.stride + first,
                                   shift = set % 2 ? 0 : origin[k];
            double *restrict to = g->worker->evaluator.others + k * HTLR_ROW_SIZE + g->count;
            for (int i = 0; i < count; i++)
                to[i] = from[i] - shift;
        }
        for (int input = 0; input < htlr_inputs(g->shape); input++)
            memcpy(g->worker->values + input * HTLR_ROW_SIZE + g->count,
                   values + input * cloud->blocks.stride + first, count * sizeof *values);
        if (block->mutual)
            g->mutual[g->pieces++] = (piece){cloud->blocks.out + start + first, g->count, count};
        first += count;
        g->count += count;
        if (g->count == HTLR_ROW_SIZE)
            HTLR_TRY(flush(g));
    }
    return HTLR_OK;
}

/* One row of a stored block, forward or transposed. `column` is NULL in a dense one. */
static void apply_stored_row(const htlr_cloud *cloud, bool transposed, const int64_t sizes[2],
                             const double *planes, const double *column, const double *in,
                             double *out) {
    const htlr_block_shape shape = transposed ? htlr_transposed(cloud->shape) : cloud->shape;
    const int64_t stride = cloud->blocks.stride, sources = sizes[HTLR_SOURCES],
                  targets = sizes[HTLR_TARGETS];
    for (int output = 0; output < htlr_outputs(shape); output++) {
        double sum = 0;
        for (int input = 0; input < htlr_inputs(shape); input++) {
            const htlr_plane_use use = htlr_plane_between(shape, output, input);
            const double *plane = planes + use.plane * sources, *x = in + input * stride;
            if (transposed)
                htlr_add_multiple(sources,
                                  use.sign * (column ? cloud->simd->dot(targets, column, x) : *x),
                                  plane, out + output * stride);
            else
                sum += use.sign * cloud->simd->dot(sources, plane, x);
        }
        if (!transposed)
            htlr_add_multiple(targets, sum, column, out + output * stride);
    }
}

static void apply_stored(const gathering *g, const htlr_direct_block *block) {
    const htlr_cloud *cloud = g->cloud;
    const int64_t sizes[] = {htlr_set_size(cloud, 0, block->sets[0]),
                             htlr_set_size(cloud, 1, block->sets[1])};
    const int64_t length = htlr_planes(g->shape) * sizes[HTLR_SOURCES],
                  start = htlr_set_start(cloud, !g->taker, block->sets[!g->taker]);
    const line l = {sizes[HTLR_SOURCES], sizes[HTLR_SOURCES], cloud->blocks.stride,
                    cloud->blocks.in + start, block->mutual ? cloud->blocks.out + start : NULL};
    for (int64_t row = 0; row < block->rank; row++) {
        const double *planes = block->stored + row * length,
                     *column = block->stored + block->rank * length + row * sizes[HTLR_TARGETS];
        apply_stored_row(cloud, g->taker == HTLR_SOURCES, sizes, planes, column, l.in, g->out);
        if (block->mutual)
            apply_stored_row(cloud, true, sizes, planes, column, g->in, l.reactions);
    }
    for (int64_t row = 0; block->rank < 0 && row < sizes[HTLR_TARGETS]; row++)
        if (g->taker == HTLR_TARGETS)
            add_row(g, &l, block->stored + row * length, row);
        else
            apply_stored_row(cloud, true, sizes, block->stored + row * length, NULL, l.in + row,
                             g->out);
}

/* Blocks between sites take their coordinates as they are, and so are the exact matrix's. */
htlr_status htlr_apply_direct(const htlr_cloud *cloud, int taker, int32_t set,
                              htlr_worker *worker) {
    static const double ZERO[3] = {0};
    const htlr_block_lists *lists = &cloud->blocks.lists[taker];
    if (lists->starts[set] == lists->starts[set + 1])
        return HTLR_OK;
    piece mutual[HTLR_ROW_SIZE];
    gathering g = {.cloud = cloud,
                   .mutual = mutual,
                   .in = cloud->blocks.in + htlr_set_start(cloud, taker, set),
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
                HTLR_TRY(gather(&g, block, origin));
        }
        HTLR_TRY(flush(&g));
    }
    return HTLR_OK;
}
