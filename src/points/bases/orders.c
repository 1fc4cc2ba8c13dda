#include "points/bases/orders.h"

#include "base/numbers.h"
#include "parallel/collective.h"
#include "points/bases/nodes.h"
#include "points/bases/probe.h"
#include "points/sites/shares.h"

/* Sizes are also taken on this many levels below the leaves, for a kernel that fades within one. */
enum { BELOW = 2, LEVELS = HTLR_DEEPEST + 1 + BELOW, LINES = 6, SEED = 0x0bde };

typedef struct survey {
    htlr_cloud *cloud;
    htlr_arena arena;
    htlr_box_prober prober;
    htlr_smoothness *blocks; /* by offset, of the level in hand */
    double frequencies[HTLR_OFFSETS];
    double sizes[LEVELS];
    double errors[LEVELS][HTLR_MOST_NODES]; /* by order, over what is allowed */
} survey;

/* Two clusters at that offset, anywhere among the points. False if there is no room for them. */
static bool place_block(const htlr_point_tree *tree, int level, int offset, htlr_frame frames[2]) {
    double centres[2][3] = {{0}};
    for (int k = 0; k < tree->dim && k < 3; k++) {
        const double side = htlr_cluster_side(tree, level) * tree->aspect[k],
                     shift = htlr_offset_along(offset, k) * side,
                     spare = tree->upper[k] - tree->lower[k] - fabs(shift);
        if (spare + side < 0 && !(tree->repetition && tree->repetition->periods[k] > 0))
            return false;
        centres[0][k] = tree->clips
                            ? tree->lower[k] + fmax(0, -shift) +
                                  spare * (spare > 0 ? htlr_random_uniform(SEED + k, offset) : 0.5)
                            : 0;
        centres[1][k] = centres[0][k] + shift;
    }
    frames[0] = htlr_frame_at(tree, level, centres[0]);
    frames[1] = htlr_frame_at(tree, level, centres[1]);
    return true;
}

static htlr_status probe_level(survey *s, const htlr_box_prober *prober, int level) {
    const htlr_point_tree *tree = &s->cloud->tree;
    double total = 0, size = 0;
    for (int offset = 0; offset < htlr_offset_count(tree->dim); offset++) {
        htlr_frame frames[2];
        s->frequencies[offset] = htlr_offset_frequency(tree->dim, offset);
        if (s->frequencies[offset] == 0 || !place_block(tree, level, offset, frames)) {
            s->frequencies[offset] = 0;
            continue;
        }
        HTLR_TRY(htlr_probe_frames(prober, frames, &s->blocks[offset]));
        total += s->frequencies[offset];
        size = hypot(size, sqrt(s->frequencies[offset]) * s->blocks[offset].size);
    }
    for (int offset = 0; offset < HTLR_OFFSETS && total > 0; offset++)
        s->frequencies[offset] /= total;
    s->sizes[level] = total > 0 ? size / sqrt(total) : 0;
    return HTLR_OK;
}

/* A kernel that fades faster than the volume grows has its row sums on finer levels, and needs no
 * accuracy of its own here. The real rows must bear that out. A general kernel's blocks each bring
 * their own size. */
static double scale_of(const survey *s, int level, double typical) {
    const htlr_point_tree *tree = &s->cloud->tree;
    double finer = 0;
    for (int below = level; below <= tree->depth + BELOW; below++)
        finer = fmax(finer, ldexp(s->sizes[below], (level - below) * tree->dim));
    return fmax(s->cloud->invariant ? s->sizes[level] : 0, fmin(typical, finer));
}

/* A level's energy is taken as if its sites were spread evenly over its clusters. A general
 * kernel's coarse blocks are as dear as its fine ones, and samples say less of its energy. */
static void share_tolerance(const survey *s) {
    const htlr_point_tree *tree = &s->cloud->tree;
    double few = HTLR_FEW_CLUSTERS, all = 0, full = 0;
    for (int level = htlr_first_far(tree); level <= tree->depth; level++)
        few = fmax(few, tree->tallies[level][HTLR_TARGETS][0] / 4);
    for (int level = htlr_first_far(tree); level <= tree->depth; level++) {
        const double *sources = tree->tallies[level][HTLR_SOURCES],
                     *targets = tree->tallies[level][HTLR_TARGETS];
        const double blocks = pow(6, tree->dim) - pow(3, tree->dim);
        const double norm =
            s->sizes[level] * sqrt(targets[1] * sources[1] * blocks / (sources[0] + 2 * blocks));
        all = hypot(all, level < 2 ? 0 : tree->repetition && level == 2 ? norm / 2 : norm);
        full = targets[0] < few ? full : hypot(full, norm);
    }
    /* Coarse blocks cancel where the images weaken K, and their errors on a smooth input do not. */
    const double strength = tree->repetition ? tree->repetition->strength : 1,
                 sparse = HTLR_SPARSE_LEVEL_PART * strength * fmax(strength, 0.25);
    const double loose =
        full > 0 ? fmin(HTLR_LOOSEST_LEVEL, fmax(1, sqrt(HTLR_FULL_LEVELS_SHARE) * all / full)) : 1;
    for (int level = htlr_first_far(tree); level <= tree->depth; level++) {
        const double part = tree->tallies[level][HTLR_TARGETS][0] < few ? sparse : strength * loose;
        s->cloud->blocks.levels[level].tolerance =
            fmax(HTLR_TIGHTEST, s->cloud->blocks.tolerance * (s->cloud->invariant ? part : 1));
    }
}

static void add_errors(survey *s, int level, const htlr_smoothness *block, double frequency,
                       double allowed) {
    for (int order = 1; order <= s->prober.order; order++) {
        const double typical = hypot(block->typical[0][order], block->typical[1][order]),
                     extreme = fmax(block->extreme[0][order], block->extreme[1][order]);
        double *sum = &s->errors[level][order];
        *sum = fmax(hypot(*sum, sqrt(frequency) * typical / allowed), extreme / allowed);
    }
}

static void judge_offsets(survey *s, int level) {
    htlr_point_level *l = &s->cloud->blocks.levels[level];
    const int highest = s->prober.order;
    for (int offset = 0; offset < HTLR_OFFSETS; offset++) {
        const htlr_smoothness *block = &s->blocks[offset];
        if (s->frequencies[offset] == 0)
            continue;
        const double error = l->tolerance * fmax(l->scale, s->cloud->invariant ? 0 : block->size);
        const double allowed = HTLR_INTERPOLATION_PART * error;
        const htlr_verdict verdict = block->peak <= HTLR_DROPPING_PART * error ? HTLR_NEGLIGIBLE
                                     : htlr_is_smooth(block, 0, highest, allowed / 2) &&
                                             htlr_is_smooth(block, 1, highest, allowed / 2)
                                         ? HTLR_SMOOTH
                                         : HTLR_UNTRIED;
        l->verdicts[offset] = s->cloud->invariant ? verdict : HTLR_UNTRIED;
        if (verdict == HTLR_SMOOTH)
            add_errors(s, level, block, s->frequencies[offset], allowed);
    }
}

/* A probe's boxes are apart, so the targets' is moved by two sides. */
static int far_images(void *context, int dim, int64_t count, const double *x, const double *y,
                      double *values) {
    const htlr_repetition *r = context;
    for (int64_t i = 0; i < count; i++) {
        double d[3];
        for (int k = 0; k < dim && k < 3; k++)
            d[k] = x[k * count + i] - y[k * count + i] - (k ? 0 : 2 * r->sides[0]);
        if (htlr_expansion_evaluate(&r->images.table, dim, 1, d,
                                    values + i * r->images.table.planes) != HTLR_OK)
            return 1;
    }
    return 0;
}

/* Their sum is one more block of the root, and may be of a higher degree than any image. */
static htlr_status judge_far_images(survey *s) {
    const htlr_cloud *cloud = s->cloud;
    const htlr_repetition *r = cloud->tree.repetition;
    const htlr_point_level *root = cloud->blocks.levels;
    const htlr_frame frames[] = {htlr_frame_at(&cloud->tree, 0, (double[3]){0}),
                                 htlr_frame_at(&cloud->tree, 0, (double[3]){2 * r->sides[0]})};
    htlr_kernel sum = cloud->kernel;
    htlr_box_prober prober = s->prober;
    htlr_smoothness block;
    sum.callback = far_images;
    sum.context = (void *)r;
    prober.kernel = &sum;
    HTLR_TRY(htlr_probe_frames(&prober, frames, &block));
    if (block.size > 0)
        add_errors(s, 0, &block, 1,
                   fmax(HTLR_INTERPOLATION_PART * root->tolerance * root->scale,
                        HTLR_FAR_IMAGES_PART * cloud->blocks.tolerance * block.size));
    return HTLR_OK;
}

/* A level also carries the polynomials of those above it. On half the length their series fall
 * faster by a factor of 2 in each degree. */
static int order_of(const survey *s, int level) {
    const htlr_point_level *l = &s->cloud->blocks.levels[level];
    if (s->errors[level][1] == 0 && s->sizes[level] > l->tolerance * l->scale)
        return (int)fmin(s->prober.order, 2 - log10(l->tolerance));
    for (int order = 2; order < s->prober.order; order++) {
        bool enough = s->errors[level][order] <= 1;
        for (int above = htlr_first_far(&s->cloud->tree); above < level; above++)
            enough &= ldexp(s->errors[above][order], 2 - order * (level - above)) <= 1;
        if (enough)
            return order;
    }
    return s->prober.order;
}

static htlr_status survey_levels(survey *s, double typical, double *orders) {
    htlr_cloud *cloud = s->cloud;
    htlr_box_prober glance;
    s->blocks = HTLR_TAKE(&s->arena, HTLR_OFFSETS, htlr_smoothness);
    HTLR_TRY(
        htlr_box_prober_begin(cloud, cloud->tree.dim == 3 ? 19 : 28, LINES, &s->arena, &s->prober));
    HTLR_TRY(htlr_box_prober_begin(cloud, 2, 2, &s->arena, &glance));
    for (int level = htlr_first_far(&cloud->tree); level <= cloud->tree.depth + BELOW; level++)
        HTLR_TRY(probe_level(s, &glance, level));
    share_tolerance(s);
    for (int level = htlr_first_far(&cloud->tree); level <= cloud->tree.depth; level++) {
        HTLR_TRY(probe_level(s, &s->prober, level));

        cloud->blocks.levels[level].scale = scale_of(s, level, typical);
        judge_offsets(s, level);
        if (level == 0 && cloud->tree.repetition && cloud->tree.repetition->images.table.data)
            HTLR_TRY(judge_far_images(s));
        orders[level] = order_of(s, level);
    }
    return HTLR_OK;
}

/* ---- Rough clusters ---- */

/* A point that is apart from the cluster, within the bounds. False if there is none. */
static bool find_partner(const htlr_point_tree *tree, const htlr_cluster *cluster,
                         double *partner) {
    const double side = htlr_cluster_side(tree, cluster->level);
    double farthest = 0;
    for (int k = 0; k < tree->dim; k++) {
        const double centre = cluster->centre[k];
        partner[k] = tree->upper[k] - centre > centre - tree->lower[k]
                         ? fmin(centre + 2 * side, tree->upper[k])
                         : fmax(centre - 2 * side, tree->lower[k]);
        farthest = fmax(farthest, fabs(partner[k] - centre));
    }
    return farthest >= 1.5 * side;
}

/* A jump in a coefficient can pass between a probe's lines, but not between the sites themselves.
 */
static htlr_status test_cluster(htlr_cloud *cloud, htlr_evaluator *e, htlr_arena *arena, int side,
                                htlr_cluster *cluster) {
    const htlr_point_level *level = &cloud->blocks.levels[cluster->level];
    const htlr_point_set sites = htlr_sites_of(cloud, side, cluster);
    const htlr_frame frame = htlr_frame_of(&cloud->tree, cluster);
    const htlr_boxed_points boxed = htlr_box_points(cloud->tree.dim, &frame, sites);
    const int planes = htlr_planes(cloud->shape);
    double partner[3], origin[3] = {0}, size = level->scale, error = 0;
    if (!sites.count || !find_partner(&cloud->tree, cluster, partner))
        return HTLR_OK;
    double *nodes = HTLR_TAKE(arena, (3 + planes) * level->size + planes * sites.count, double);
    if (!nodes)
        return HTLR_ERROR_MEMORY;
    double *at_nodes = nodes + 3 * level->size, *at_sites = at_nodes + planes * level->size;
    const htlr_point_set one = {1, 1, partner};
    /* The kernel need not be defined away from the points. */
    if (htlr_evaluate_block(e, side, one,
                            htlr_place_nodes(level, cloud->tree.dim, &frame, origin, nodes),
                            at_nodes) != HTLR_OK ||
        htlr_evaluate_block(e, side, one, sites, at_sites) != HTLR_OK)
        error = INFINITY;
    for (int64_t i = 0; i < planes * sites.count; i++) {
        size = fmax(size, fabs(at_sites[i]));
        at_sites[i] = -at_sites[i];
    }
    for (int plane = 0; plane < planes && error == 0; plane++)
        cloud->simd->interpolate(&level->basis, &boxed, at_nodes + plane * level->size,
                                 at_sites + plane * sites.count);
    for (int64_t i = 0; i < planes * sites.count; i++)
        error = fmax(error, fabs(at_sites[i]));
    cluster->rough[side] = error > HTLR_NEAREST_BLOCK * level->tolerance * size;
    htlr_arena_drop(arena, nodes);
    return HTLR_OK;
}

static htlr_status mark_rough(htlr_cloud *cloud, htlr_arena *arena) {
    htlr_point_tree *tree = &cloud->tree;
    htlr_evaluator e;
    double *marks = HTLR_TAKE(arena, 2 * tree->tops, double);
    htlr_status status = htlr_evaluator_begin(&cloud->kernel, arena, &e);
    for (int32_t i = 0; i < 2 * tree->owned && status == HTLR_OK; i++) {
        htlr_cluster *cluster = &tree->clusters[i / 2];
        cluster->rough[i % 2] = false;
        if (cluster->reached && cluster->level >= htlr_first_far(&cloud->tree))
            status = test_cluster(cloud, &e, arena, i % 2, cluster);
        if (i < 2 * tree->tops)
            marks[i] = cluster->rough[i % 2];
    }
    cloud->evaluations += e.evaluations;
    HTLR_TRY(htlr_reduce(cloud->placement->comm, status, marks, 2 * tree->tops, MPI_MAX));
    for (int32_t i = 0; i < 2 * tree->tops; i++)
        tree->clusters[i / 2].rough[i % 2] = marks[i] != 0;
    return HTLR_OK;
}

htlr_status htlr_choose_orders(htlr_cloud *cloud, double typical) {
    MPI_Comm comm = cloud->placement->comm;
    double orders[HTLR_DEEPEST + 1] = {0};
    survey s = {.cloud = cloud};
    if (cloud->tree.depth < htlr_first_far(&cloud->tree))
        return HTLR_OK;
    htlr_status status =
        htlr_reduce(comm, survey_levels(&s, typical, orders), orders, HTLR_DEEPEST + 1, MPI_MAX);
    for (int level = htlr_first_far(&cloud->tree); level <= cloud->tree.depth && status == HTLR_OK;
         level++)
        status = htlr_set_order(cloud, level, (int)orders[level]);
    status = htlr_agree(comm, status);
    if (status == HTLR_OK && !cloud->invariant)
        status = mark_rough(cloud, &s.arena);
    htlr_arena_release(&s.arena);
    return status;
}
