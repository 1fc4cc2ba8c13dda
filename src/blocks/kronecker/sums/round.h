/* How a sum of Kronecker products is cut: its products into rounds over the output, by what the
 * caches hold, and the output into tiles. */
#ifndef HTLR_BLOCKS_KRONECKER_SUMS_ROUND_H
#define HTLR_BLOCKS_KRONECKER_SUMS_ROUND_H

#include "blocks/kronecker/sums/product.h"

enum { HTLR_MAX_USES = 64 }; /* in a round; each is a product on one channel */

/* The first two passes on one channel of an array, for the products that use them. */
typedef struct htlr_strand {
    const htlr_summand *summand;
    const htlr_band *bands[HTLR_AXES]; /* by role; along the lines, the widest of its products' */
    int input, first_use, uses;
    int turner;               /* the first strand of those that share its pass across the layers */
    const htlr_band *turning; /* of a turner: the widest of their bands along the columns */
    int keeper;               /* the first strand of those that add up in its ring */
    int64_t ahead;       /* lines that it runs in front of its own need, to share the input's */
    int64_t ring, slots; /* where its lines are in the scratch, and how many */
    /* Around a period the last lines are the first again. Those keep slots of their own, before the
     * others, if there is room for so many. */
    int64_t kept;
} htlr_strand;

/* The strands that one round over the output adds up: those of some successive products, as many
 * as have room for their rings, channel by channel. */
typedef struct htlr_round {
    const htlr_sum *sum;
    const htlr_region *output;
    htlr_block_shape shape;
    bool flat; /* there is one line, and no pass along the lines */
    int64_t columns, room;
    int taps; /* the most in a pass along the columns or the lines */
    int count, use_count;
    htlr_strand strands[HTLR_MAX_USES];
    const htlr_kronecker *uses[HTLR_MAX_USES];
} htlr_round;

static inline const htlr_band *htlr_band_in(const htlr_round *s, const htlr_kronecker *product,
                                            int role) {
    return &product->bands[s->sum->roles.axes[role]];
}

/* The odd row keeps a ring's lines from falling on the same cache sets. */
static inline int64_t htlr_ring_line(int64_t columns) {
    return (columns + 1) * HTLR_LANES;
}

/* Whether a strand feeds one channel of the output. Its weight then goes into its ring, which
 * others can add to. */
static inline bool htlr_feeds_one(const htlr_round *s, const htlr_strand *strand) {
    return !s->flat && strand->summand->coupling && s->shape.reals == 1 && strand->uses == 1;
}

/* What all rounds of a sum have in common. It has no strands yet. */
htlr_round htlr_round_for(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                          const htlr_placement *placement);

/* Takes the products that fit from number *next on, counting through both summands, and moves that
 * past them. Returns whether any are left. */
bool htlr_fill_round(htlr_round *s, int *next);

#endif
