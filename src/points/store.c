#include "points/store.h"

#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "points/direct.h"
#include "tensor/cross.h"

/* A double comes from memory in about a nanosecond, and memory is worth something too. */
static const double COSTLY_SECONDS = 4e-9;

enum { SLAB = 1 << 20, SEED = 0x5707e };

typedef struct depot {
    htlr_cloud *cloud;
    double room; /* in doubles */
    int64_t left;
    double *next;
} depot;

/* One thread's block in hand. */
typedef struct maker {
    const htlr_cloud *cloud;
    htlr_worker *worker;
    htlr_arena arena;
    htlr_point_set points[2];
    double *space, *line;
} maker;

/* NULL once the room is used up. */
static double *allot(depot *d, int64_t count) {
    double *place = NULL;
#pragma omp critical(htlr_depot)
    {
        if (count > d->left && (double)count <= d->room) {
            const int64_t size =
                htlr_max(count, (int64_t)fmin(fmin(SLAB, d->room),
                                              (double)d->cloud->blocks.arena.bytes / 64));
            d->next = HTLR_TAKE(&d->cloud->blocks.arena, size, double);
            d->left = d->next ? size : 0;
            d->room -= (double)size;
        }
        if (count <= d->left && d->next) {
            place = d->next;
            d->next += count;
            d->left -= count;
        }
    }
    return place;
}

static htlr_status take_line(void *context, int end, int64_t place, double *line) {
    maker *m = context;
    const htlr_point_set sources = m->points[HTLR_SOURCES], targets = m->points[HTLR_TARGETS];
    if (end)
        return htlr_evaluate_block(&m->worker->evaluator, false, htlr_subset(targets, place, 1),
                                   sources, line);
    HTLR_TRY(htlr_evaluate_block(&m->worker->evaluator, true,
                                 htlr_subset(sources, place % sources.count, 1), targets, m->line));
    memcpy(line, m->line + place / sources.count * targets.count, targets.count * sizeof *line);
    return HTLR_OK;
}

/* An entry in each row and in each column. `room` is for their points and values. */
static htlr_status watch(const maker *m, int64_t pairs, int64_t *places, double *residuals,
                         double *room) {
    const int dim = m->cloud->tree.dim, planes = htlr_planes(m->cloud->shape);
    for (int side = 0; side < 2; side++)
        for (int64_t i = 0; i < pairs; i++) {
            const htlr_point_set points = m->points[side];
            const int64_t own = side ? i - m->points[0].count : i;
            const int64_t place = own >= 0 && own < points.count
                                      ? own
                                      : (int64_t)(htlr_random_bits(SEED + side, i) % points.count);
            for (int k = 0; k < dim; k++)
                room[(3 * !side + k) * pairs + i] = points.x[k * points.stride + place];
            for (int plane = 0; plane < planes; plane++)
                places[(!side * pairs + i) * planes + plane] =
                    side ? place : plane * points.count + place;
        }
    m->worker->evaluator.evaluations += pairs;
    return htlr_kernel_evaluate(&m->cloud->kernel, pairs, room, room + 3 * pairs, residuals);
}

/* Leaves the block without a rank if it has no low one. */
static htlr_status store_by_crosses(maker *m, depot *d, htlr_direct_block *block) {
    const int64_t planes = htlr_planes(m->cloud->shape),
                  pairs = m->points[0].count + m->points[1].count;
    htlr_crossing c = {
        .simd = m->cloud->simd,
        .line = take_line,
        .context = m,
        .lengths = {m->points[HTLR_TARGETS].count, planes * m->points[HTLR_SOURCES].count},
        .watched = pairs * planes};
    bool done = false;
    c.most = (int)(c.lengths[0] * c.lengths[1] / (c.lengths[0] + c.lengths[1]));
    const int64_t room = htlr_lay_out_crossing(&c, NULL);
    double *space =
        htlr_arena_grow(&m->arena, m->space, room + c.watched + 6 * pairs, sizeof *space);
    if (!space)
        return HTLR_ERROR_MEMORY;
    htlr_lay_out_crossing(&c, m->space = space);
    m->line = space + room;
    HTLR_TRY(watch(m, pairs, c.places[0], c.residuals, m->line + c.watched));
    HTLR_TRY(htlr_add_crosses(&c, block->allowed * block->allowed / (double)planes, &done));
    block->stored = done ? allot(d, htlr_max(1, c.rank * (c.lengths[0] + c.lengths[1]))) : NULL;
    if (!block->stored)
        return HTLR_OK;
    block->rank = c.rank;
    memcpy(block->stored, c.factors[1], c.rank * c.lengths[1] * sizeof(double));
    memcpy(block->stored + c.rank * c.lengths[1], c.factors[0],
           c.rank * c.lengths[0] * sizeof(double));
    return HTLR_OK;
}

static double entries_of(const htlr_cloud *cloud, const htlr_direct_block *block) {
    return (double)htlr_set_size(cloud, 0, block->sets[0]) *
           (double)htlr_set_size(cloud, 1, block->sets[1]);
}

/* Of the points about `origin`. Sites that have to be moved there go to the maker's space. */
static htlr_status find_points(maker *m, const htlr_direct_block *block) {
    const htlr_cloud *cloud = m->cloud;
    const bool moved = cloud->invariant && (block->sets[0] | block->sets[1]) & 1;
    const double zero[3] = {0},
                 *origin =
                     moved ? cloud->tree.clusters[block->sets[HTLR_TARGETS] / 2].centre : zero;
    for (int side = 0; side < 2; side++) {
        const htlr_point_set points = m->points[side] =
            htlr_set_points(cloud, side, block->sets[side], origin, m->worker);
        if (!moved || block->sets[side] % 2)
            continue;
        double *x = htlr_arena_grow(&m->arena, m->space, 3 * points.count, sizeof *x);
        if (!x)
            return HTLR_ERROR_MEMORY;
        for (int k = 0; k < cloud->tree.dim && k < 3; k++)
            for (int64_t i = 0; i < points.count; i++)
                x[k * points.count + i] = points.x[k * points.stride + i] - origin[k];
        m->points[side] = (htlr_point_set){points.count, points.count, m->space = x};
    }
    return HTLR_OK;
}

/* Sets *full if there was no room for it. */
static htlr_status store_block(maker *m, depot *d, htlr_direct_block *block, bool *full) {
    HTLR_TRY(find_points(m, block));
    block->rank = -1;
    if (block->allowed > 1e-140 && block->allowed < 1e140)
        HTLR_TRY(store_by_crosses(m, d, block));
    if (block->stored)
        return HTLR_OK;
    block->stored = allot(d, (int64_t)entries_of(m->cloud, block) * htlr_planes(m->cloud->shape));
    *full = !block->stored;
    return *full ? HTLR_OK
                 : htlr_evaluate_block(&m->worker->evaluator, false, m->points[HTLR_TARGETS],
                                       m->points[HTLR_SOURCES], block->stored);
}

static htlr_status store_all(htlr_cloud *cloud, double room, double entries) {
    htlr_point_blocks *b = &cloud->blocks;
    htlr_failure failure = {0};
    depot d = {.cloud = cloud, .room = room};
#pragma omp parallel num_threads(                                                                  \
    htlr_kernel_threads(&cloud->kernel, htlr_team_for(cloud->placement, 40 * entries)))
    {
        maker m = {.cloud = cloud, .worker = &b->workers[omp_get_thread_num()]};
        bool full = false;
#pragma omp for schedule(dynamic, 16)
        for (int64_t i = 0; i < b->direct_count; i++)
            if (!full && !b->direct[i].stored && !htlr_failure_seen(&failure))
                htlr_failure_record(&failure, store_block(&m, &d, &b->direct[i], &full));
        htlr_arena_release(&m.arena);
    }
    HTLR_TRY(htlr_failure_raise(&failure));
    return b->arena.status;
}

/* A callback's least time in a few tries, on the first sites. */
static htlr_status time_kernel(const htlr_cloud *cloud, double *seconds) {
    enum { TRIES = 5 };
    htlr_evaluator *e = &cloud->blocks.workers->evaluator;
    const htlr_sites *sites = &cloud->tree.sites[HTLR_TARGETS],
                     *others = &cloud->tree.sites[HTLR_SOURCES];
    if (!cloud->kernel.callback || !sites->count || others->count < HTLR_ROW_SIZE / 4)
        return HTLR_OK;
    const int count = (int)htlr_min(HTLR_ROW_SIZE, others->count);
    for (int k = 0; k < cloud->tree.dim; k++) {
        memcpy(e->others + k * HTLR_ROW_SIZE, others->x + k * others->count,
               count * sizeof(double));
        htlr_pad_others(e->others + k * HTLR_ROW_SIZE, count);
    }
    const htlr_point_set points = {htlr_min(e->tile, sites->count), sites->count, sites->x};
    *seconds = INFINITY;
    for (int i = 0; i < TRIES; i++) {
        const double start = omp_get_wtime();
        HTLR_TRY(htlr_evaluate_tile(e, false, points, count));
        *seconds = fmin(*seconds, (omp_get_wtime() - start) /
                                      (double)(points.count * count * htlr_planes(cloud->shape)));
    }
    return HTLR_OK;
}

static void count_entries(htlr_cloud *cloud) {
    htlr_point_blocks *b = &cloud->blocks;
    const double products = 2.0 * htlr_inputs(cloud->shape) * htlr_outputs(cloud->shape);
    b->entries[0] = b->entries[1] = b->direct_flops = 0;
    for (const htlr_direct_block *block = b->direct; block && block < b->direct + b->direct_count;
         block++) {
        const double entries = entries_of(cloud, block),
                     lines = (double)(htlr_set_size(cloud, 0, block->sets[0]) +
                                      htlr_set_size(cloud, 1, block->sets[1]));
        b->entries[block->stored != NULL] +=
            block->stored && block->stored == b->far_images ? 0 : entries;
        b->direct_flops += !block->stored    ? 2 * cloud->pair_work * entries
                           : block->rank < 0 ? products * entries
                                             : products * block->rank * lines;
    }
}

htlr_status htlr_store_blocks(htlr_cloud *cloud, htlr_storage storage) {
    MPI_Comm comm = cloud->placement->comm;
    htlr_point_blocks *b = &cloud->blocks;
    const double room = 0.5 * (cloud->memory_limit - htlr_cloud_bytes(cloud)) / sizeof(double);
    count_entries(cloud);
    double most[] = {0, b->entries[0] * htlr_planes(cloud->shape) > 0.9 * room};
    HTLR_TRY(htlr_reduce(comm, time_kernel(cloud, &most[0]), most, 2, MPI_MAX));
    if (!cloud->invariant ||
        ((most[0] > COSTLY_SECONDS || storage == HTLR_STORAGE_PER_BLOCK) && most[1] == 0))
        HTLR_TRY(htlr_agree(comm, store_all(cloud, room, b->entries[0])));
    count_entries(cloud);
    double evaluated = b->entries[0];
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, &evaluated, 1, MPI_MAX));
    b->evaluates = evaluated > 0;
    return HTLR_OK;
}

htlr_status htlr_store_far_images(const htlr_cloud *cloud) {
    if (!cloud->blocks.far_images)
        return HTLR_OK;
    const int32_t set = !cloud->tree.clusters->leaf, planes = htlr_planes(cloud->shape);
    const double *centre = cloud->tree.clusters->centre;
    const htlr_point_set sources = htlr_set_points(cloud, HTLR_SOURCES, set, centre,
                                                   cloud->blocks.workers),
                         targets = htlr_set_points(cloud, HTLR_TARGETS, set, centre,
                                                   cloud->blocks.workers);
    const int64_t count = sources.count;
    htlr_arena arena = {0};
    double *d = HTLR_TAKE(&arena, (3 + planes) * count, double), *row = cloud->blocks.far_images;
    htlr_status status = arena.status;
    for (int64_t t = 0; t < targets.count && status == HTLR_OK; t++) {
        for (int k = 0; k < cloud->tree.dim; k++)
            for (int64_t i = 0; i < count; i++)
                d[k * count + i] =
                    targets.x[k * targets.stride + t] - sources.x[k * sources.stride + i];
        status = htlr_expansion_evaluate(&cloud->tree.repetition->images.table, cloud->tree.dim,
                                         count, d, d + 3 * count);
        for (int64_t i = 0; i < planes * count; i++)
            *row++ = d[3 * count + i % count * planes + i / count];
    }
    htlr_arena_release(&arena);
    return status;
}
