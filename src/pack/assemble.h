/* The blocks of a stage, one by one: where they lie, their values, and what they may lose. */
#ifndef HTLR_PACK_ASSEMBLE_H
#define HTLR_PACK_ASSEMBLE_H

#include "scheme/tucker.h"

/* One block of each cluster: between its child `target`, and child `source` of the cluster
 * `offset` away. The children of a leaf are taken to be the leaf itself. */
typedef struct htlr_pairing {
    htlr_index offset, target, source;
    const htlr_interaction *interaction;
} htlr_pairing;

typedef struct htlr_assembler {
    const htlr_scheme *scheme;
    int level;            /* of the clusters that the blocks join */
    bool dense;           /* leaves, and not the children of a stage's clusters */
    htlr_region children; /* of a stage's cluster */
    htlr_region existing; /* on `level` */
    int size;
    htlr_interpolation interpolation;
} htlr_assembler;

enum { HTLR_ENTRY_WORK = 10 }; /* multiply-adds in the time that an entry takes to arrive */

/* As in htlr_estimate, if each block of the stage were read from memory. */
double htlr_work_of_entries(const htlr_scheme *scheme, int stage_level);

/* For the blocks of one stage. It can list pairings at once, and make blocks once prepared. */
htlr_assembler htlr_assembler_for(const htlr_scheme *scheme, int stage_level);
htlr_status htlr_assembler_prepare(const htlr_builder *builder, htlr_assembler *m,
                                   htlr_arena *arena);

/* Pairings are numbered by near interaction, then target and source. Not
 * every number below the bound has one. */
int64_t htlr_pairing_bound(const htlr_assembler *m);
bool htlr_find_pairing(const htlr_assembler *m, int64_t number, htlr_pairing *p);

/* The pairing in which `child` is the target of that interaction. False if there is none. */
bool htlr_pairing_for(const htlr_assembler *m, const htlr_interaction *interaction,
                      htlr_index child, htlr_pairing *p);

/* A child of a stage's cluster, as a cluster of the assembler's level. */
static inline htlr_index htlr_child_of(const htlr_assembler *m, htlr_index cluster,
                                       htlr_index child) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        child.at[axis] += cluster.at[axis] * m->children.upper[axis];
    return child;
}

/* Of a symmetric pair of blocks, the one kept is that whose offset is not positive. */
static inline bool htlr_is_positive(htlr_index offset) {
    return (offset.at[0] ? offset.at[0] : offset.at[1] ? offset.at[1] : offset.at[2]) > 0;
}

/* The values are in the sampler's scratch. `block` starts zeroed, or says how it is sampled. */
htlr_status htlr_make_block(const htlr_assembler *m, htlr_sampler *sampler,
                            const htlr_interaction *interaction, htlr_index target,
                            htlr_block *block);

/* The energy that a back end may take from one block. None from a shared core, which has spent its
 * allowance already. */
double htlr_block_budget(const htlr_assembler *m, const htlr_interaction *interaction);

/* A symmetric matrix as L + L^T. Whatever is then trimmed from L, the sum stays symmetric. */
void htlr_keep_lower_half(int64_t size, double *values);

/* Counts a block's error towards the check of the finished matrix. */
void htlr_note_loss(const htlr_assembler *m, const htlr_interaction *interaction, htlr_index target,
                    double lost, htlr_loss *loss);
void htlr_add_loss(const htlr_loss *part, htlr_loss *whole);

#endif
