/* The two passes over a stage's packs, on this rank's threads. A back end says what happens to the
 * folded rows in between, while they are in cache. */
#ifndef HTLR_PACK_SWEEP_H
#define HTLR_PACK_SWEEP_H

#include "pack/members.h"

enum { HTLR_MAX_TILE = 16 };

/* One channel of one pack. Slots go through the matrix kernel two at a time, and the two channels
 * of a complex vector are always such a pair. On the way down a slot has all components, and
 * `channel` counts the parts: see htlr_pass_parts. */
typedef struct htlr_slot {
    htlr_pack pack;
    int channel;
} htlr_slot;

/* Some slots, and one thread's room for them. */
typedef struct htlr_tile {
    const htlr_pass *pass;
    const htlr_stage *stage;
    int count;
    htlr_slot slots[HTLR_MAX_TILE];
    double *sums[HTLR_MAX_TILE]; /* packs of folded rows: [component][plane of a number] */
    double *small[2];            /* packs of coefficients, or of the back end's `small_rows` */
    double *spare;               /* one more pack of folded rows, for `keep` and `start` */
} htlr_tile;

typedef struct htlr_sweep {
    htlr_packing packing;
    int width; /* slots in a tile on the way down: even */
    int small_rows;
    double flops; /* of `add`, for each cluster and channel */

    /* These are called only where the level is coupled. On the way up: folds the pack `plain` into
     * slot i's sources, and returns the folded rows, which may be in sums[i]. */
    const double *(*keep)(const htlr_tile *tile, int i, const double *plain);
    /* On the way down, either may be NULL: writes the blocks' products into sums[i] before the far
     * field is added to them, or adds them to all the sums afterwards. */
    void (*start)(const htlr_tile *tile, const htlr_slot *slot, double *sums);
    void (*add)(const htlr_tile *tile);
} htlr_sweep;

/* Doubles for each thread; none for a rank without clusters. */
int64_t htlr_sweep_scratch(const htlr_sweep *sweep);

/* A back end's `contract`, where its layout starts with an htlr_sweep. */
void htlr_sweep_up(const htlr_pass *pass, const htlr_stage *stage, const htlr_array *members);

/* For some owned clusters: the far field from above and the level's own blocks, into the members.
 */
void htlr_sweep_down(const htlr_pass *pass, const htlr_stage *stage, const htlr_region *clusters,
                     const htlr_outlet *outlet);

/* The end of `apply_boundary` where blocks leave their products in `results`: those of a transposed
 * product go to their owners, and then all owned clusters are swept down. */
htlr_status htlr_sweep_results(const htlr_pass *pass, const htlr_stage *stage,
                               const htlr_array *results, const htlr_outlet *outlet);

#endif
