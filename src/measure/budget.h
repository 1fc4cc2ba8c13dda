/* The error that the tolerance allows, and every share into which it is divided. Errors are
 * energies, as in norms.h. */
#ifndef HTLR_MEASURE_BUDGET_H
#define HTLR_MEASURE_BUDGET_H

#include "geometry/tree.h"
#include "measure/norms.h"
#include "measure/scalings.h"

enum {
    HTLR_SMALLEST_LEAF = 16, /* cells */
    HTLR_PATCH = 32,         /* the side of the smallest patch on which the tolerance is promised */
    HTLR_MAX_ATTEMPTS = 3,
    HTLR_MAX_HINTS = 16,
    HTLR_SCATTERED_ANCHORS = 8,
    HTLR_MAX_VIEWS = 2 * ((1 << HTLR_AXES) + HTLR_SCATTERED_ANCHORS + HTLR_MAX_HINTS)
};

/* What an attempt that fell short leaves to the next. A general kernel is measured along a few rows
 * and columns, and these cells add theirs. */
typedef struct htlr_hints {
    int attempts, count;
    htlr_index cells[HTLR_MAX_HINTS];
} htlr_hints;

typedef struct htlr_budget {
    const htlr_builder *builder;
    double tolerance; /* the caller's, halved for each attempt that fell short */
    bool first_attempt;
    int view_count;
    htlr_view views[HTLR_MAX_VIEWS];
    htlr_norms norms;
    /* |K|_2 from below, the diagonal included. For a general kernel it is an estimate. */
    double spectral_norm;
} htlr_budget;

/* Collective. Measures the kernel, and prepares the builder's diagonal. */
htlr_status htlr_budget_measure(htlr_builder *builder, const htlr_hints *hints,
                                htlr_budget *budget);

/* Collective. The same for the radial part of a kernel that has scalings, where *found says so.
 * `radial` is that part's builder, and lasts as long as the budget. */
htlr_status htlr_budget_of_part(htlr_builder *builder, htlr_scalings *scalings,
                                htlr_builder *radial, htlr_budget *budget, bool *found);

/* Local. Gives the builder its norms and its diagonal from that budget. */
htlr_status htlr_adopt_budget(htlr_builder *builder, const htlr_scalings *scalings,
                              const htlr_budget *budget);

/* ---- Where blocks are approximated, level by level ---- */

/* What the levels so far, from the root down, have taken of the 2-norm. */
typedef struct htlr_spending {
    double dropped;    /* the sum of the dropped blocks' norms, one for each offset */
    double compressed; /* the squared norm of the other errors */
} htlr_spending;

/* The part of tolerance^2 times the energy of K that the blocks between a level's clusters get. */
double htlr_level_share(const htlr_budget *budget, const htlr_tree *tree, int level,
                        const htlr_spending *spent);

/* What it adds to `compressed` if the level uses that share. */
double htlr_squared_norm_of(const htlr_budget *budget, const htlr_tree *tree, int level,
                            double share);

/* The energy that the errors of all of a level's blocks may have together, if all were like those
 * at this offset: the errors of a level, each over its interaction's allowance, may add up to 1. */
double htlr_allowance(const htlr_budget *budget, const htlr_tree *tree, int level, double share,
                      htlr_index offset);

/* The same for one level's errors within the smallest patch. */
double htlr_patch_allowance(const htlr_budget *budget);

/* The same for a level's touching blocks, of which the smallest patch sees a corner. */
double htlr_touching_allowance(const htlr_budget *budget, const htlr_tree *tree, int level);

/* The most that a level may add to `dropped`. */
double htlr_dropping_allowance(const htlr_budget *budget, const htlr_spending *spent);

/* The rest are parts of a level's allowance. A block that is dropped saves little over one that is
 * nearly empty, and a further sample point buys a digit, so these two get little. */
static const double HTLR_DROPPING_SHARE = 0.05, HTLR_SAMPLING_SHARE = 0.02;

/* The residual at the cells may be this many times what sampling may miss: it holds the aliased
 * degrees as well as the missing ones. */
static const double HTLR_RESIDUAL_FACTOR = 4;

/* An invariant kernel's recompression; see scheme/recompress.h. The basis decides every cost, and
 * the entries only the stencil's. The energies of terms are estimates, so they get little. The last
 * is for each column left out of the stack, of which there are some 1e5 at most. */
static const double HTLR_BASIS_SHARE = 0.6, HTLR_ENTRY_SHARE = 0.3, HTLR_TERM_SHARE = 0.01,
                    HTLR_COLUMN_SHARE = 1e-7;

/* A level's blocks are truncated again on every level below. Doubling their energy each time
 * bounds the sum by twice the first. */
static const double HTLR_INHERITED_WEIGHT = 2;

/* A general kernel's separated blocks are sampled to suit their worst row, which is some ten times
 * worse than their mean. */
static const double HTLR_WORST_ROW_SHARE = 1.5;

/* The samples themselves may come from a cross approximation. Its errors grow where blocks are
 * combined, and a further cross is cheap. */
static const double HTLR_CROSS_SHARE = 0.01;

/* Its entries that are left out or rounded, which decide its size. Interpolation has the rest. The
 * dense blocks get half as much again, out of what the levels leave of the tolerance. */
static const double HTLR_ENCODING_SHARE = 0.6, HTLR_DENSE_SHARE = 0.3;

/* Of those two, for rounding. A float's error is so small that this lets most columns be floats. */
static const double HTLR_FLOAT_SHARE = 0.2;

/* The mean square of a float's relative rounding error is below this. */
static const double HTLR_FLOAT_ENERGY = 0x1p-46 / 12;

/* Where blocks are weighted sums of a few terms, the rest of those two goes to the terms that the
 * whole offset lacks, to those that one block leaves out, and to the entries trimmed from the
 * terms. The entries are the work, so they get the most. */
static const double HTLR_RANK_SHARE = 0.2, HTLR_TAIL_SHARE = 0.1, HTLR_TRIMMING_SHARE = 0.5;

/* Of the trimming, for singular values where terms are factored. Their vectors can be trimmed
 * to nothing, so a low rank saves little. */
static const double HTLR_FACTORING_SHARE = 0.25;

/* Such errors are means over the offset. A block with this many times its share is kept by itself;
 * and one with the second has met a feature, which any block of its clusters may hide. */
static const double HTLR_OUTLIER = 10, HTLR_FEATURE = 100;

/* Probes estimate a matrix's energy within a factor of ten or so. Past this they have missed it. */
static const double HTLR_BLIND_PROBES = 100;

/* The finished matrix is refused if one block has this many times its allowance, as the promise on
 * a patch is then in doubt. */
static const double HTLR_WORST_BLOCK = 10;

/* The same if one row's squared error on random signs is this many times (tolerance |K|_2)^2. Its
 * mean is the row's energy, which is at most the squared 2-norm of the error; the factor is for
 * chance. */
static const double HTLR_WORST_ROW = 4;

/* ---- Where the kernel itself is approximated, offset by offset ---- */

/* Sums over the offsets of an error: its energy in a row; the same within the smallest patch; and
 * its absolute values, which bound its 2-norm. */
typedef struct htlr_error {
    double energy, patch_energy, sum;
} htlr_error;

typedef enum htlr_error_source {
    HTLR_FITTING, /* the kernel by a sum of products over the axes */
    HTLR_CUTTING, /* their factors down to bands */
    HTLR_ALIASING /* on the way to coarser lines and back */
} htlr_error_source;

/* Its part of the squared tolerance, and all that it is allowed. */
double htlr_source_share(htlr_error_source source);
htlr_error htlr_source_allowance(const htlr_budget *budget, htlr_error_source source);

/* Of the aliasing, for the transfer from a level at this height above the cells. */
double htlr_transfer_share(int height);

/* Of a transfer's share, for the frequencies that the next level cannot hold. The filter has the
 * rest. */
static const double HTLR_EXCESS_SHARE = 0.5;

/* Rounding errors may add this much to the cutting, out of what the three sources leave. */
static const double HTLR_ROUNDING_SHARE = 0.25;

/* The same part of it, for each periodic axis whose images fall between a level's points. Those
 * errors lie only next to the faces, so it comes on top. */
static const double HTLR_SEAM_SHARE = 0.1;

/* A term's claim on the cutting. `width` is relative to the widest term of its level. */
double htlr_cutting_weight(int height, double width);

#endif
