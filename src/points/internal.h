/* What a cloud consists of on one rank. Only this folder looks inside.
 *
 * A *set* is a leaf's sites, or a cluster's nodes: a tensor grid of Gauss points, on which the
 * kernel is interpolated. Every block of K joins a set of targets with a set of sources. Those
 * between the nodes of one level may share a core. The others are *direct*: evaluated in each
 * product, or stored.
 *
 * All values of a side lie in one array for each channel:
 *
 *     [away] [own sites] [ghost sites] [nodes, by level and slot: own ones, then ghosts]
 *            ^ 0 */
#ifndef HTLR_POINTS_INTERNAL_H
#define HTLR_POINTS_INTERNAL_H

#include <math.h>

#include "points/cloud.h"
#include "points/sites/values.h"

/* An offset is target minus source, in clusters: those from -3 to 3 along each axis are numbered in
 * base 7. */
enum { HTLR_OFFSETS = 343 };

/* What polynomials make of the blocks at an offset. */
typedef enum htlr_verdict { HTLR_UNTRIED, HTLR_SMOOTH, HTLR_NEGLIGIBLE } htlr_verdict;

/* The second times the first, or the second alone if the first has no steps. */
typedef struct htlr_core {
    htlr_staircase first, second;
} htlr_core;

static inline double htlr_core_work(const htlr_core *core) {
    return (double)(htlr_staircase_size(&core->first) + htlr_staircase_size(&core->second));
}

/* A level's blocks as U C V^T. Bases are by side and component; cores by the side that takes, by
 * offset, and by real and imaginary part. A cluster's coefficients are [part][stride]. */
typedef struct htlr_cores {
    int rank, stride;
    htlr_staircase compress[2][HTLR_MAX_SIDE], expand[2][HTLR_MAX_SIDE];
    htlr_core cores[2][HTLR_OFFSETS][HTLR_MAX_REALS];
    double works[HTLR_OFFSETS], work; /* multiply-adds in a block, and their mean */
} htlr_cores;

/* The blocks that share cores, as pairs of slots: by chunk of the slots that take, then by offset.
 */
typedef struct htlr_schedule {
    int64_t chunks, *starts;
    int32_t *from, *to;
} htlr_schedule;

/* Arrays of two are by side. */
typedef struct htlr_point_level {
    htlr_lagrange_basis basis;
    double weights[HTLR_MOST_NODES]; /* of the nodes along an axis; they add up to 1 */
    int size, stride;                /* of a cluster's nodes, and the room for them */
    const double *transfers[2][2];   /* [to this level, or from it][half], with the level above */
    double tolerance, scale;         /* its errors are relative to no less than this */
    uint8_t verdicts[HTLR_OFFSETS];

    const htlr_cores *cores; /* or NULL */
    double factor;           /* on them, where they are another level's */
    htlr_schedule schedules[2];
    double bytes; /* of the cores that it made */

    int32_t owned[2], slots[2], *clusters[2];
    int64_t starts[2];
} htlr_point_level;

/* A set's number is twice its cluster's, plus 1 for the nodes. */
typedef struct htlr_direct_block {
    int32_t sets[2]; /* by side */
    int32_t rank;    /* of a stored block, or -1 if it is dense */
    bool mutual;     /* it stands for its transpose too */
    double allowed;  /* the error of an entry, if the block is of low rank; otherwise 0 */
    double *stored;  /* or NULL */
} htlr_direct_block;

/* For each set of one side, its direct blocks. */
typedef struct htlr_block_lists {
    int64_t *starts;
    int32_t *blocks;
} htlr_block_lists;

/* One thread's. */
typedef struct htlr_worker {
    htlr_evaluator evaluator;
    double *values, *reactions; /* [channel][HTLR_ROW_SIZE] */
    double *nodes[2];           /* the coordinates of a set of each side */
    double *scratch[2];         /* for a cluster's nodes */
    double *inner;              /* between the two factors of cores */
} htlr_worker;

/* The links: the halo, then for each level and side its children on other ranks. */
enum { HTLR_HALO, HTLR_LINKS = 1 + 2 * (HTLR_DEEPEST + 1) };

/* What one attempt at the tolerance builds. */
typedef struct htlr_point_blocks {
    double tolerance;
    htlr_arena arena, work;
    htlr_point_level levels[HTLR_DEEPEST + 1];
    int coarsest; /* level whose nodes some block uses */

    int64_t direct_count;
    htlr_direct_block *direct;
    htlr_block_lists lists[2];
    int64_t run;       /* one thread takes the leaves that begin in so many sites */
    double entries[2]; /* in direct blocks: evaluated, and stored */
    double direct_flops;
    bool evaluates; /* on any rank */

    /* The entries of their block, on the root's owner; zero until the rest is checked. */
    double *far_images;
    htlr_sites ghosts;
    int link_count, peers;
    htlr_link links[HTLR_LINKS];
    htlr_graph *graph;

    int64_t lengths[2]; /* of a side's values, from 0 on */
    int64_t stride;
    double *in, *out, *coefficients[2];
    htlr_worker *workers;
} htlr_point_blocks;

struct htlr_cloud {
    const htlr_placement *placement;
    const htlr_simd_kernels *simd;
    htlr_kernel kernel;
    htlr_block_shape shape;
    bool invariant;
    bool symmetric;   /* K is its own transpose, but for the weights */
    double pair_work; /* what an entry of a direct block costs, in multiply-adds */
    double memory_limit;
    int64_t evaluations;
    htlr_stopwatch *watch;

    htlr_point_tree tree;
    htlr_gateway gateways[2];
    htlr_link gates[2];
    htlr_graph *gate_graph;
    double *weights;                        /* or NULL */
    const htlr_pair_correction *correction; /* or NULL */
    htlr_point_blocks blocks;
};

/* The side whose sites and slots stand for this one. */
static inline int htlr_side_of(const htlr_cloud *cloud, int side) {
    return cloud->tree.sides == 2 ? side : HTLR_SOURCES;
}

static inline int htlr_side_channels(const htlr_cloud *cloud, int side) {
    return side == HTLR_SOURCES ? htlr_inputs(cloud->shape) : htlr_outputs(cloud->shape);
}

static inline int htlr_offset_count(int dim) {
    return dim == 3 ? 343 : dim == 2 ? 49 : 7;
}

static inline int htlr_offset_along(int offset, int axis) {
    return offset / (axis == 2 ? 49 : axis == 1 ? 7 : 1) % 7 - 3;
}

/* How many blocks a cluster has at an offset, on average: at 3 it has half as many as at 2. */
static inline double htlr_offset_frequency(int dim, int offset) {
    double frequency = 1;
    bool apart = false;
    for (int k = 0; k < dim; k++) {
        const int square = htlr_offset_along(offset, k) * htlr_offset_along(offset, k);
        frequency *= square == 9 ? 0.5 : 1;
        apart |= square > 1;
    }
    return apart ? frequency : 0;
}

/* Where the values of a cluster's nodes, or of a leaf's sites, begin. */
static inline int64_t htlr_set_start(const htlr_cloud *cloud, int side, int32_t set) {
    const htlr_cluster *cluster = &cloud->tree.clusters[set / 2];
    const htlr_point_level *level = &cloud->blocks.levels[cluster->level];
    side = htlr_side_of(cloud, side);
    return set % 2 ? level->starts[side] + (int64_t)cluster->slots[side] * level->stride
                   : cluster->first[side];
}

static inline int64_t htlr_set_size(const htlr_cloud *cloud, int side, int32_t set) {
    const htlr_cluster *cluster = &cloud->tree.clusters[set / 2];
    return set % 2 ? cloud->blocks.levels[cluster->level].size : cluster->counts[side];
}

static inline double htlr_cloud_bytes(const htlr_cloud *cloud) {
    return (double)(cloud->tree.arena.bytes + cloud->blocks.arena.bytes + cloud->blocks.work.bytes);
}

/* HTLR_ERROR_TOO_LARGE if this rank cannot have that many bytes more. */
static inline htlr_status htlr_cloud_afford(const htlr_cloud *cloud, double bytes) {
    return htlr_cloud_bytes(cloud) + bytes <= cloud->memory_limit
               ? HTLR_OK
               : HTLR_FAIL(
                     HTLR_ERROR_TOO_LARGE,
                     "the operator will not fit in memory: a rank needs over %.3g GB, and has "
                     "%.3g GB; use more nodes or a looser tolerance",
                     (htlr_cloud_bytes(cloud) + bytes) / 1e9, cloud->memory_limit / 1e9);
}

#endif
