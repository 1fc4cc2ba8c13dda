/* What a matrix consists of on one rank. Only this folder looks inside. */
#ifndef HTLR_MATRIX_INTERNAL_H
#define HTLR_MATRIX_INTERNAL_H

#include "level/backend.h"
#include "level/corrector.h"
#include "level/scaler.h"
#include "matrix/matrix.h"

/* One level as its back end compiled it. */
typedef struct htlr_compiled_level {
    const htlr_backend *backend;
    void *blocks;
    htlr_arena arena;
    double error_share;
} htlr_compiled_level;

/* One rank's stages, and the ranks that they exchange with. */
typedef struct htlr_share {
    htlr_arena arena;
    htlr_region subdomain;
    htlr_stage stages[HTLR_MAX_LEVELS];
    htlr_corrector corrector;
    htlr_scaler scaler;
    int64_t scratch_size; /* doubles for each thread */
    int peer_count;
    int *peers;
} htlr_share;

struct htlr_matrix {
    const htlr_placement *placement;
    const htlr_simd_kernels *simd;
    htlr_tree tree;
    htlr_partition partition;
    htlr_block_shape shape;
    bool symmetric;
    int batch;
    int64_t evaluations;
    htlr_stopwatch *watch;

    htlr_compiled_level levels[HTLR_MAX_LEVELS];
    htlr_share share;
    htlr_arena centres; /* of a correction that varies; and the scaler's factors */
    htlr_graph *graph;

    /* Work space: the threads' scratch, then the stages' arrays for `channels`. */
    htlr_arena work;
    double *space;
    int channels, most_channels; /* as bound now; and the most that there is room for */
};

#endif
