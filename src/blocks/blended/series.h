/* A series is the blocks of a level that have one offset and one shape, in one part of the box.
 * They are known by a few of their entries, the probes: a least-squares fit to those gives a
 * block's weights, and what the fit leaves over shows whether the block is a blend at all.
 *
 * Energies are in units of a block's budget, and the probes are scaled so that the sum of their
 * squares estimates the block's. */
#ifndef HTLR_BLOCKS_BLENDED_SERIES_H
#define HTLR_BLOCKS_BLENDED_SERIES_H

#include "blocks/blended/terms.h"
#include "pack/assemble.h"

enum { HTLR_MAX_RANK = 200 };

/* In one piece of memory, as terms are. */
typedef struct htlr_recipe {
    int64_t bytes;
    int probes, rank, planes;
    double numbers[]; /* see below */
} htlr_recipe;

/* What blocks chosen at random took. */
typedef struct htlr_typical {
    double terms, outliers; /* for a stroke; and the part of the blocks that are no blends */
    double bytes, entries;  /* of one that is kept by itself */
    double plain_entries;   /* the same, were it not factored */
    double lost;            /* by interpolation, and not in units of the budget */
} htlr_typical;

typedef struct htlr_series {
    const htlr_interaction *interaction;
    htlr_region targets;
    bool watches;        /* its probes meet every cell, so that it notices narrow features */
    htlr_recipe *recipe; /* both NULL where the blocks are no blends */
    htlr_terms *terms;
    htlr_typical typical;
} htlr_series;

/* A level's series, and what making their blocks takes. */
typedef struct htlr_blender {
    htlr_assembler assembler;
    int64_t reach[HTLR_AXES]; /* as in htlr_transfer */
    const double *rotation;   /* [function][cell] of a leaf, or NULL to keep the cells */
    int64_t count;
    htlr_series *series;
} htlr_blender;

/* Lists the series, as yet without recipes and terms. */
htlr_status htlr_blender_prepare(const htlr_builder *builder, const htlr_scheme *scheme,
                                 int stage_level, htlr_arena *arena, htlr_blender *blender);

/* Whether it has a target among the children of these clusters, or of those within `reach`. */
bool htlr_series_is_near(const htlr_blender *blender, const htlr_series *series,
                         const htlr_region *clusters, const int64_t reach[HTLR_AXES]);

/* The blocks of a series that the `owned` clusters of the stage need: the pairings that have some,
 * and for each the clusters that have one. */
typedef struct htlr_placings {
    int count;
    htlr_pairing pairings[1 << HTLR_AXES];
    htlr_region clusters[1 << HTLR_AXES];
    int64_t blocks;
} htlr_placings;

htlr_placings htlr_place_series(const htlr_blender *blender, const htlr_series *series,
                                const htlr_region *owned);

/* Brings `count` matrices of a series, [plane][size][size], to the form in which they are kept. */
htlr_status htlr_finish_matrices(const htlr_blender *blender, const htlr_series *series,
                                 htlr_sampler *sampler, int count, int size, double *values);

/* One block as a single term, whose weight is *weight. `block` is overwritten. */
htlr_status htlr_keep_block(const htlr_blender *blender, const htlr_series *series,
                            htlr_sampler *sampler, htlr_block *block, htlr_arena *arena,
                            htlr_terms **terms, double *weight);

/* A recipe with probes enough for that rank, and room for it. `model`, unless NULL, is the target
 * of a block whose large entries are to get half of them. */
htlr_status htlr_choose_probes(const htlr_blender *blender, const htlr_series *series, int rank,
                               const htlr_index *model, htlr_sampler *sampler, htlr_arena *arena,
                               htlr_recipe **result);

/* [term] = the energy trimmed from it; and [term][probe][plane], whose rows are orthonormal. */
double *htlr_recipe_trimmed(htlr_recipe *recipe);
double *htlr_recipe_projector(htlr_recipe *recipe);

/* Gives up the room for the terms past `rank`. */
void htlr_recipe_cut(htlr_recipe *recipe, int rank);

/* Leaves [block][probe][plane] in the sampler. */
htlr_status htlr_read_probes(const htlr_blender *blender, htlr_recipe *recipe,
                             htlr_sampler *sampler, int count, const htlr_index *targets);

/* What a fit with `rank` terms leaves of the probes, times this, is what it leaves of a block. */
double htlr_misfit_factor(const htlr_recipe *recipe, int rank);

enum { HTLR_MAX_WEIGHED = HTLR_BLEND_PACKS * HTLR_LANES };

typedef struct htlr_weighing {
    int count;
    htlr_index targets[HTLR_MAX_WEIGHED];
    int terms[HTLR_MAX_WEIGHED]; /* that a block needs; its other weights are zero */
    double errors[HTLR_MAX_WEIGHED];
    double weights[HTLR_MAX_WEIGHED * HTLR_MAX_RANK]; /* [block][term of the recipe] */
} htlr_weighing;

/* Completes a weighing whose targets are given. */
htlr_status htlr_weigh(const htlr_blender *blender, htlr_recipe *recipe, htlr_sampler *sampler,
                       htlr_weighing *weighing);

#endif
