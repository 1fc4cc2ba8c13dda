/* What a matrix consists of on one rank. Only its construction and its apply look inside. */
#ifndef HTLR_MATRIX_INTERNAL_H
#define HTLR_MATRIX_INTERNAL_H

#include "blocks/stored/chunks.h"
#include "scheme/adapt.h"

/* One rank's stages, and the ranks that they exchange with. */
typedef struct htlr_share {
    htlr_arena arena;
    htlr_stage stages[HTLR_MAX_LEVELS];
    int64_t scratch_size; /* doubles for each thread */
    int peer_count;
    int *peers;
} htlr_share;

struct htlr_matrix {
    htlr_arena arena; /* of the maps and the blocks */
    const htlr_placement *placement;
    const htlr_simd_kernels *simd;
    htlr_tree tree;
    htlr_partition partition;
    int reals;
    bool per_block, symmetric;
    double shift;       /* K is its blocks plus this times the identity */
    double block_scale; /* see htlr_blocks_scale */
    int64_t evaluations;

    htlr_maps maps[HTLR_MAX_LEVELS];
    htlr_share share;
    htlr_blocks blocks[HTLR_MAX_LEVELS];
    htlr_graph *graph;

    /* Work space: the threads' scratch, then the stages' arrays for `channels`. */
    htlr_arena work;
    double *space;

    int channels, most_channels; /* as bound now; and the most that there is room for */
};

/* Collective. The scheme, and all of the matrix that is the same on every rank. */
htlr_status htlr_prepare_matrix(const htlr_placement *placement, const htlr_grid *grid,
                                const htlr_kernel *kernel, const htlr_method *method,
                                const htlr_hints *hints, htlr_scheme *scheme, htlr_matrix *matrix);

/* Local. The stages of any rank of the matrix's partition, without their data. */
htlr_status htlr_lay_out_share(const htlr_matrix *matrix, int rank, htlr_share *share);

/* What a share will take: its blocks, and then its work space for one vector. */
double htlr_share_bytes(const htlr_matrix *matrix, const htlr_scheme *scheme, htlr_share *share,
                        double *workspace);

/* Binds a share's stages to `space`, or only counts its doubles if that is NULL. */
int64_t htlr_bind_workspace(const htlr_matrix *matrix, htlr_share *share, int channels,
                            double *space);

/* Binds the work space for a batch of channels. Collective when it has to grow. */
htlr_status htlr_prepare_workspace(htlr_matrix *matrix, int channels);

#endif
