/* Entries of K on tensor products of points, and the threads that compute them. */
#ifndef HTLR_MEASURE_SAMPLER_H
#define HTLR_MEASURE_SAMPLER_H

#include "measure/builder.h"
#include "tensor/modes.h"
#include "tensor/polynomials.h"

/* Along each axis, in cells: start + points[i], or start + i * step where there is no list. */
typedef struct htlr_lattice {
    int64_t count[HTLR_AXES];
    double start[HTLR_AXES], step[HTLR_AXES];
    const double *points[HTLR_AXES];
} htlr_lattice;

static inline int64_t htlr_lattice_size(const htlr_lattice *lattice) {
    return lattice->count[0] * lattice->count[1] * lattice->count[2];
}

static inline double htlr_lattice_point(const htlr_lattice *lattice, int axis, int64_t i) {
    return lattice->start[axis] +
           (lattice->points[axis] ? lattice->points[axis][i] : (double)i * lattice->step[axis]);
}

/* Along one axis: `count` points that stand for equal parts of `side` cells from `first` on, or
 * their mirror images about 0. */
void htlr_lattice_spread(htlr_lattice *lattice, int axis, int64_t first, int64_t side,
                         int64_t count, bool mirrored);

htlr_lattice htlr_lattice_of_cells(const htlr_region *cells);

/* The points of a projection for each axis, about the middle of `cells`. */
htlr_lattice htlr_lattice_of_nodes(const htlr_region *cells,
                                   const htlr_projection *const projections[HTLR_AXES]);

/* Arrays that a thread keeps from job to job: for a step within one call, for the block being
 * made, and for the stream being written. */
typedef enum htlr_scratch { HTLR_FOR_STEP, HTLR_FOR_BLOCK, HTLR_FOR_STREAM } htlr_scratch;

/* One thread's means. Results arrive in tensor.values. */
typedef struct htlr_sampler {
    const htlr_builder *builder;
    htlr_tensor tensor;
    htlr_arena arena; /* for its user too */
    double *coordinates, *batch, *scratch[HTLR_FOR_STREAM + 1];
    int64_t evaluations;
} htlr_sampler;

htlr_sampler htlr_sampler_for(const htlr_builder *builder);
void htlr_sampler_release(htlr_sampler *sampler, htlr_builder *builder);

/* At least `count` doubles, with their former contents; NULL if memory runs out. */
double *htlr_sampler_scratch(htlr_sampler *sampler, htlr_scratch use, int64_t count);

enum {
    HTLR_LENIENT = 1, /* values that are not finite are passed on */
    HTLR_LIMITS = 2   /* a pair with x = y gets the mean of the values just either side, not zero */
};

/* [target][source][plane] = k(x, y) |cell|. The kernel is never evaluated at x = y. Without
 * `sources`, the targets are values of x - y for an invariant kernel. */
htlr_status htlr_sample(htlr_sampler *sampler, const htlr_lattice *targets,
                        const htlr_lattice *sources, unsigned options);

/* [corner][pair][plane] = the entries of a general kernel's K between the same pairs of cells,
 * counted from each of some corners. `pairs` is [target or source][axis][pair], and none has x = y.
 */
htlr_status htlr_sample_pairs(htlr_sampler *sampler, int64_t corner_count,
                              const htlr_index *corners, int64_t pair_count, const double *pairs);

/* A function of one point that stands for the kernel: a row of K, a column, or an invariant kernel
 * as a function of x - y. Its points are measured from the anchor. */
typedef struct htlr_view {
    enum { HTLR_DIFFERENCE, HTLR_ROW, HTLR_COLUMN } kind;
    /* It seeks the edge of a support, which crosses the rim of a box that it cuts. */
    bool for_edges;
    htlr_index anchor;
} htlr_view;

/* The points at which a view has an entry of K. */
htlr_region htlr_view_domain(const htlr_grid *grid, const htlr_view *view);

htlr_status htlr_sample_view(htlr_sampler *sampler, const htlr_view *view,
                             const htlr_lattice *points, unsigned options);

typedef htlr_status (*htlr_job_fn)(void *context, htlr_sampler *sampler, int64_t job);

/* Runs the jobs 0, ..., count - 1 on this rank's threads, which take them in turn, until one fails.
 * `activity`, if not NULL, names them for the progress callback. */
htlr_status htlr_run_jobs(htlr_builder *builder, const char *activity, int64_t count,
                          htlr_job_fn run, void *context);

#endif
