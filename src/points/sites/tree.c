#include "points/sites/tree.h"

#include <math.h>
#include <string.h>

/* The root's side has five significant bits and its centre few more, so that all centres are exact.
 */
enum { SIDE_BITS = 5, CENTRE_BITS = 12 };

htlr_frame htlr_frame_at(const htlr_point_tree *tree, int level, const double centre[3]) {
    const double half = 0.5 * htlr_cluster_side(tree, level);
    htlr_frame frame = {{centre[0], centre[1], centre[2]},
                        {half * tree->aspect[0], half * tree->aspect[1], half * tree->aspect[2]}};
    for (int k = 0; k < 3 && tree->clips; k++) {
        const double lower = fmax(centre[k] - half, tree->lower[k]),
                     upper = fmin(centre[k] + half, tree->upper[k]);
        frame.middle[k] = 0.5 * lower + 0.5 * upper;
        frame.half[k] = fmax(0, 0.5 * upper - 0.5 * lower);
    }
    return frame;
}

htlr_cluster *htlr_add_clusters(htlr_point_tree *tree, int64_t count) {
    htlr_cluster *all =
        htlr_arena_grow(&tree->arena, tree->clusters, tree->count + count, sizeof *all);
    if (!all)
        return NULL;
    tree->clusters = all;
    tree->count += (int32_t)count;
    return memset(all + tree->count - count, 0, count * sizeof *all);
}

/* Polynomials are at their worst on a cluster's faces. Along an axis with room to spare, the points
 * begin at a third of the side: a plane of them then lies on no face, on any level. */
static double lower_face(const htlr_point_tree *tree, int k) {
    const double spare = tree->side - (tree->upper[k] - tree->lower[k]);
    return tree->lower[k] - (spare > tree->side / 2 ? tree->side / 3 : spare / 2);
}

static void fit_to_periods(htlr_point_tree *tree, htlr_cluster *root) {
    const htlr_repetition *r = tree->repetition;
    for (int k = 0; k < tree->dim && k < 3; k++)
        tree->side = k == 0 || r->periods[k] == 0 ? r->sides[k] : tree->side;
    for (int k = 0; k < tree->dim && k < 3; k++) {
        tree->aspect[k] = r->sides[k] / tree->side;
        root->centre[k] = (r->periods[k] > 0 ? r->lower[k] : lower_face(tree, k)) + r->sides[k] / 2;
    }
}

htlr_status htlr_plant_root(htlr_point_tree *tree, double stretch) {
    htlr_cluster *root = htlr_add_clusters(tree, 1);
    if (!root)
        return HTLR_ERROR_MEMORY;
    tree->aspect[0] = tree->aspect[1] = tree->aspect[2] = 1;
    if (tree->repetition) {
        fit_to_periods(tree, root);
        return HTLR_OK;
    }
    double extent = 0, reach = 0;
    for (int k = 0; k < tree->dim; k++) {
        extent = fmax(extent, tree->upper[k] - tree->lower[k]);
        reach = fmax(reach, fmax(fabs(tree->lower[k]), fabs(tree->upper[k])));
    }
    extent = stretch * fmax(extent, reach > 0 ? ldexp(reach, CENTRE_BITS - 52) : 1);
    const double unit = ldexp(1, ilogb(extent) + 1 - SIDE_BITS),
                 step = ldexp(unit, SIDE_BITS - CENTRE_BITS);
    tree->side = unit * ceil((extent + 4 * step) / unit);
    for (int k = 0; k < tree->dim; k++)
        root->centre[k] = step * round(lower_face(tree, k) / step) + tree->side / 2;
    return HTLR_OK;
}

bool htlr_should_split(const htlr_point_tree *tree, const htlr_cluster *cluster) {
    if ((cluster->counts[0] <= tree->leaf_size && cluster->counts[1] <= tree->leaf_size) ||
        cluster->level == HTLR_DEEPEST)
        return false;
    const double finest = ldexp(htlr_cluster_side(tree, cluster->level), 50 - SIDE_BITS);
    return fabs(cluster->centre[0]) < finest && fabs(cluster->centre[1]) < finest &&
           fabs(cluster->centre[2]) < finest;
}

/* Coordinates past the dimension are 0, like the centre's. */
static int octant_of(const double *centre, const double *x) {
    return (x[0] > centre[0]) | (x[1] > centre[1]) << 1 | (x[2] > centre[2]) << 2;
}

void htlr_sort_octants(const htlr_point_tree *tree, const htlr_cluster *cluster,
                       htlr_site_record *const records[2], htlr_site_record *spare,
                       int64_t held[2][8]) {
    const double centre[] = {cluster->centre[0], cluster->centre[1], cluster->centre[2]};
    memset(held, 0, 2 * sizeof *held);
    for (int side = 0; side < tree->sides; side++) {
        htlr_site_record *own = records[side] + cluster->first[side];
        const int64_t count = cluster->held[side];
        int64_t next[8] = {0};
        for (int64_t i = 0; i < count; i++) {
            held[side][octant_of(centre, own[i].x)]++;
            spare[i] = own[i];
        }
        for (int octant = 1; octant < 8; octant++)
            next[octant] = next[octant - 1] + held[side][octant - 1];
        for (int64_t i = 0; i < count; i++)
            own[next[octant_of(centre, spare[i].x)]++] = spare[i];
    }
    if (tree->sides == 1)
        memcpy(held[1], held[0], sizeof *held);
}

htlr_status htlr_add_children(htlr_point_tree *tree, int32_t parent, const int64_t *counts) {
    tree->clusters[parent].child = tree->count;
    for (int octant = 0; octant < 8; octant++) {
        if (!counts[octant] && !counts[8 + octant])
            continue;
        htlr_cluster *child = htlr_add_clusters(tree, 1), *above = &tree->clusters[parent];
        if (!child)
            return HTLR_ERROR_MEMORY;
        const double quarter = 0.25 * htlr_cluster_side(tree, above->level);
        *child = (htlr_cluster){.counts = {counts[octant], counts[8 + octant]},
                                .owner = above->owner,
                                .id = tree->count - 1,
                                .level = above->level + 1,
                                .reached = above->reached};
        for (int k = 0; k < tree->dim; k++)
            child->centre[k] =
                above->centre[k] + (octant >> k & 1 ? quarter : -quarter) * tree->aspect[k];
        above->children++;
    }
    return HTLR_OK;
}

void htlr_share_out(htlr_point_tree *tree, int32_t parent, const int64_t *held) {
    const htlr_cluster *above = &tree->clusters[parent];
    htlr_cluster *children = &tree->clusters[above->child];
    for (int side = 0; side < 2; side++)
        for (int32_t i = 0, first = above->first[side]; i < above->children; i++) {
            children[i].first[side] = first;
            first += children[i].held[side] =
                (int32_t)held[8 * side + octant_of(above->centre, children[i].centre)];
        }
}

htlr_status htlr_grow_subtree(htlr_point_tree *tree, int32_t cluster,
                              htlr_site_record *const records[2], htlr_site_record *spare) {
    int64_t held[2][8];
    tree->clusters[cluster].leaf = !htlr_should_split(tree, &tree->clusters[cluster]);
    if (tree->clusters[cluster].leaf)
        return HTLR_OK;
    htlr_sort_octants(tree, &tree->clusters[cluster], records, spare, held);
    HTLR_TRY(htlr_add_children(tree, cluster, (const int64_t *)held));
    htlr_share_out(tree, cluster, (const int64_t *)held);
    for (int i = 0; i < tree->clusters[cluster].children; i++)
        HTLR_TRY(htlr_grow_subtree(tree, tree->clusters[cluster].child + i, records, spare));
    return HTLR_OK;
}
