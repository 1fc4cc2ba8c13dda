/* The error that blocks between points may have. It is relative to the far blocks of the same
 * level, and not to K. No close pair or dense cluster can then loosen it, and it holds on any patch
 * and for any weights. These are parts of the tolerance, in the root mean square. */
#ifndef HTLR_POINTS_SITES_SHARES_H
#define HTLR_POINTS_SITES_SHARES_H

/* The two are independent, and together leave a third for points that lie worse than at random. */
static const double HTLR_INTERPOLATION_PART = 0.45, HTLR_TRIMMING_PART = 0.5;

/* Of the trimming. Cores come from the kernel on a skeleton of the basis, which magnifies what the
 * basis lacks. */
static const double HTLR_SKELETON_PART = 1.0 / 20;

/* Of the trimming too, for the singular values of a core, which are then trimmed with the rest. */
static const double HTLR_FACTORING_PART = 0.25;

/* A level with few clusters costs little, and may hold most of the energy of K in a few directions,
 * which one rough vector can all but miss. It gets this part of the tolerance. It has few if it has
 * under a quarter of the fullest level's, or under the number below. */
static const double HTLR_SPARSE_LEVEL_PART = 0.25, HTLR_FEW_CLUSTERS = 2000;

/* The other levels are nearly all of the work. Where they hold little of the energy of K, they get
 * up to so many times the tolerance, as long as that comes to this part of its square. */
static const double HTLR_LOOSEST_LEVEL = 3, HTLR_FULL_LEVELS_SHARE = 0.4;

/* With periodic axes, for the sum over far images. Its block is held to no less than the second,
 * which is clear of that noise. */
static const double HTLR_IMAGE_PART = 1e-3, HTLR_FAR_IMAGES_PART = 1e-2;

/* The errors of dropped blocks add up without cancelling. */
static const double HTLR_DROPPING_PART = 0.1;

/* Of a level's error of interpolation, most is in its nearest blocks, and there between the nearest
 * points. So many times the mean is still a smooth kernel's. The nearest points are the more of a
 * block the fewer its dimensions, and the second is by those. */
static const double HTLR_NEAREST_BLOCK = 8, HTLR_NEAREST_POINTS[] = {0, 10, 80, 400};

/* A kink has no such pattern, and its series falls slowly. This much at the end of a long one is
 * about the mean error at the usual orders. */
static const double HTLR_KINK_PART = 3e-3;

/* The sampled rows of the finished matrix must be within this, as they are only a sample. */
static const double HTLR_CHECKED_PART = 0.85;

/* Below this, attempts see only rounding errors. */
static const double HTLR_TIGHTEST = 5e-14;

#endif
