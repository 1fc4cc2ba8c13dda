/* What every step of construction works from: the kernel on its grid, what the caller asked for,
 * and this rank's means. It is gone once the matrix is built. */
#ifndef HTLR_MEASURE_BUILDER_H
#define HTLR_MEASURE_BUILDER_H

#include "cell/cell_integral.h"
#include "geometry/grid.h"
#include "kernel/shape.h"
#include "parallel/placement.h"
#include "simd/simd.h"

typedef struct htlr_method {
    double tolerance; /* 0 for the fixed rank below */
    int tucker_rank, leaf_side;
    htlr_admissibility admissibility;
    double eta; /* 0 for sqrt(dim) */
    htlr_storage storage;
    int64_t memory_limit; /* 0 for the placement's */
    htlr_progress_fn progress;
    void *progress_context;
} htlr_method;

/* The errors of interpolation, as the blocks themselves show them. */
typedef struct htlr_loss {
    double energy;       /* these blocks' part of the whole */
    double worst;        /* one block's, over the allowance of its rows */
    htlr_index cells[2]; /* at the middle of that block */
} htlr_loss;

typedef struct htlr_builder {
    const htlr_placement *placement;
    const htlr_simd_kernels *simd;
    htlr_grid grid;
    htlr_kernel kernel; /* without its rule's stencil, which the correction holds */
    htlr_block_shape shape;
    bool invariant; /* the kernel depends on x - y alone */
    htlr_method method;
    double memory_limit; /* the least of any rank */
    int64_t evaluations; /* of the kernel, on this rank, over all attempts */

    /* Found by the present attempt. */
    htlr_cell_rule *rule;
    double diagonal[HTLR_MAX_PLANES]; /* of an invariant kernel */
    double row_energy;    /* the mean squared 2-norm of a row of K; 0 with a fixed rank */
    double spectral_norm; /* the budget's, which is gone when the matrix is checked */
    htlr_index heaviest;  /* a row that the check must not miss */
    htlr_loss loss;       /* of this rank's blocks */
} htlr_builder;

/* Whether one block will stand for itself and its transpose. Equal blocks save more than that. */
static inline bool htlr_keeps_half(const htlr_builder *builder) {
    return !builder->invariant && builder->method.storage == HTLR_STORAGE_AUTO &&
           htlr_kernel_is(&builder->kernel, HTLR_KERNEL_SYMMETRIC);
}

/* A copy with no periodic axes, and the kernel without its images. */
htlr_builder htlr_open_builder(const htlr_builder *builder);

/* Collective. */
htlr_status htlr_builder_begin(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, const htlr_method *method,
                               htlr_builder *builder);

/* Forgets what an attempt found. Another may follow. */
void htlr_builder_release(htlr_builder *builder);

/* Chooses the quadrature of the diagonal, and integrates an invariant kernel. */
htlr_status htlr_prepare_diagonal(htlr_builder *builder, double allowance);

/* HTLR_ERROR_TOO_LARGE if a rank cannot have that many bytes. */
htlr_status htlr_afford(const htlr_builder *builder, double bytes);

void htlr_report_progress(const htlr_builder *builder, const char *activity, double fraction);

#endif
