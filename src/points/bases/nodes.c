#include "points/bases/nodes.h"

#include "kernel/gauss.h"
#include "tensor/lapack.h"

static double lagrange(const htlr_lagrange_basis *basis, int k, double x) {
    double value = basis->scales[k];
    for (int j = 0; j < basis->order; j++)
        value *= j == k ? 1 : x - basis->nodes[j];
    return value;
}

/* The parent's polynomials at the child's nodes, which lie at shift + scale times their own. */
static void make_transfer(const htlr_lagrange_basis *parent, const htlr_lagrange_basis *child,
                          double shift, double scale, bool down, double *matrix) {
    for (int i = 0; i < child->order; i++)
        for (int j = 0; j < parent->order; j++)
            matrix[down ? j * child->order + i : i * parent->order + j] =
                lagrange(parent, j, shift + scale * child->nodes[i]);
}

htlr_status htlr_set_order(htlr_cloud *cloud, int level, int order) {
    htlr_point_level *l = &cloud->blocks.levels[level];
    htlr_lagrange_basis *basis = &l->basis;
    basis->order = order;
    htlr_gauss_legendre(order, basis->nodes, l->weights);
    for (int k = 0; k < order; k++) {
        basis->nodes[k] = 2 * basis->nodes[k] - 1;
        basis->scales[k] = 1;
    }
    for (int k = 0; k < order; k++)
        basis->scales[k] = 1 / lagrange(basis, k, basis->nodes[k]);
    l->size = (int)lround(pow(order, cloud->tree.dim));
    l->stride = (l->size + HTLR_STEP - 1) / HTLR_STEP * HTLR_STEP;
    for (int i = 0; i < 4 && level > htlr_first_far(&cloud->tree); i++) {
        double *matrix =
            HTLR_TAKE(&cloud->blocks.arena, order * l[-1].basis.order + HTLR_SLACK, double);
        if (!matrix)
            return HTLR_ERROR_MEMORY;
        make_transfer(&l[-1].basis, basis, i % 2 - 0.5, 0.5, i / 2, matrix);
        l->transfers[i / 2][i % 2] = matrix;
    }
    return HTLR_OK;
}

htlr_point_set htlr_place_nodes(const htlr_point_level *level, int dim, const htlr_frame *frame,
                                const double origin[3], double *x) {
    const int order = level->basis.order;
    double *next = x;
    for (int k = 0, run = level->size / order; k < dim && k < 3; k++, run /= order)
        for (int line = 0; line < level->size / run; line++) {
            const double node =
                frame->middle[k] - origin[k] + frame->half[k] * level->basis.nodes[line % order];
            for (int i = 0; i < run; i++)
                *next++ = node;
        }
    return (htlr_point_set){level->size, level->size, x};
}

htlr_point_set htlr_sites_of(const htlr_cloud *cloud, int side, const htlr_cluster *cluster) {
    side = htlr_side_of(cloud, side);
    const htlr_sites *own = &cloud->tree.sites[side], *ghosts = &cloud->blocks.ghosts;
    const int64_t first = cluster->first[side];
    return cluster->reached ? (htlr_point_set){cluster->held[side], own->count, own->x + first}
                            : (htlr_point_set){cluster->held[side], ghosts->count,
                                               ghosts->x + (first - own->count)};
}

static double inverse_of(double half) {
    return half > 0 ? 1 / half : 0;
}

htlr_boxed_points htlr_box_points(int dim, const htlr_frame *frame, htlr_point_set points) {
    htlr_boxed_points boxed = {dim, points.count, points.stride, points.x, {0}, {0}};
    for (int k = 0; k < 3; k++) {
        boxed.middle[k] = frame->middle[k];
        boxed.inverse[k] = inverse_of(frame->half[k]);
    }
    return boxed;
}

static void transfer(const htlr_cloud *cloud, const htlr_cluster *parent, const htlr_cluster *child,
                     bool down, const double *from, double *to, htlr_worker *worker) {
    const htlr_point_tree *tree = &cloud->tree;
    const htlr_point_level *below = &cloud->blocks.levels[child->level], *above = below - 1;
    const int ins = (down ? above : below)->basis.order, outs = (down ? below : above)->basis.order;
    int64_t size = (down ? above : below)->size;
    for (int k = 0; k < tree->dim && k < 3; k++) {
        double clipped[HTLR_MOST_NODES * HTLR_MOST_NODES + HTLR_SLACK];
        if (tree->clips) {
            const htlr_frame outer = htlr_frame_of(tree, parent),
                             inner = htlr_frame_of(tree, child);
            const double inverse = inverse_of(outer.half[k]);
            make_transfer(&above->basis, &below->basis,
                          (inner.middle[k] - outer.middle[k]) * inverse, inner.half[k] * inverse,
                          down, clipped);
        }
        const double *matrix =
            tree->clips ? clipped : below->transfers[down][child->centre[k] > parent->centre[k]];
        cloud->simd->contract(from, ins, size / ins, matrix, outs, worker->scratch[k % 2]);
        from = worker->scratch[k % 2];
        size = size / ins * outs;
    }
    htlr_add_multiple(size, 1, from, to);
}

void htlr_pass_values(const htlr_cloud *cloud, int side, int32_t cluster, bool down, double *values,
                      htlr_worker *worker) {
    const htlr_cluster *c = &cloud->tree.clusters[cluster];
    double *nodes = values + htlr_set_start(cloud, side, 2 * cluster + 1);
    if (c->leaf) {
        const htlr_frame frame = htlr_frame_of(&cloud->tree, c);
        const htlr_boxed_points points =
            htlr_box_points(cloud->tree.dim, &frame, htlr_sites_of(cloud, side, c));
        const htlr_lagrange_basis *basis = &cloud->blocks.levels[c->level].basis;
        double *sites = values + htlr_set_start(cloud, side, 2 * cluster);
        if (down)
            cloud->simd->interpolate(basis, &points, nodes, sites);
        else
            cloud->simd->anterpolate(basis, &points, sites, nodes);
    }
    for (int32_t child = c->child; child < c->child + c->children; child++) {
        if (!cloud->tree.clusters[child].counts[side])
            continue;
        double *members = values + htlr_set_start(cloud, side, 2 * child + 1);
        transfer(cloud, c, &cloud->tree.clusters[child], down, down ? nodes : members,
                 down ? members : nodes, worker);
    }
}
