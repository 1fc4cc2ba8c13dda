#include "measure/budget.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "measure/spectrum.h"
#include "parallel/collective.h"

/* Each level may take this many times tolerance^2 of a patch's energy. The promise is 100 in all,
 * and about four levels reach into the smallest patch. */
static const double PATCH_SHARE = 20;

/* The errors of polynomials have some CORNER times their mean energy in a corner of a block. */
static const double CORNER = 16;

/* All levels together may take this many times tolerance^2 of the energy of K. The rest is for
 * dense blocks, for the diagonal, and for the doubt in every estimate. */
static const double WHOLE_SHARE = 0.7;

/* Of the same, for a general kernel's cell integrals. A finer rule costs no product anything. */
static const double DIAGONAL_SHARE = 0.01;

/* Parts of tolerance |K|_2. Dropped blocks may all have one sign, so their 2-norms add up. What
 * compression loses is orthogonal to a level's basis, so there the levels add in squares. */
static const double DROPPED_NORM = 0.3, COMPRESSED_NORM = 0.7;

/* Errors with the energy e in each row, in blocks of c cells, have the squared 2-norm c e if they
 * lie in one block of rank one for each cluster. Several blocks can raise that, and higher ranks
 * lower it. This factor is measured, by tests/measure/test_sweep.c. */
static const double COHERENCE = 2;

/* Sums over the samples of a radial kernel are good to a few percent, so this much of one is safe.
 */
static const double SAMPLED_NORM = 0.9;

static double diagonal_energy(const htlr_builder *builder) {
    return pow(htlr_entry_norm(builder->shape, builder->diagonal), 2);
}

/* Of the smallest patch that has this side. */
static int scale_for(int64_t side) {
    int scale = 0;
    while (scale < 62 && (int64_t)1 << scale < htlr_max(side, HTLR_PATCH))
        scale++;
    return scale;
}

static double cells_in_patch(const htlr_grid *grid, int64_t side) {
    const htlr_region patch = htlr_patch_on_grid(grid, scale_for(side));
    return (double)htlr_region_size(&patch);
}

static double allowance_in_patch(const htlr_budget *budget, int64_t side) {
    const htlr_grid *grid = &budget->builder->grid;
    /* Nothing is promised below the rounding error of a typical entry. */
    const double rounding = 1e-30 * budget->builder->row_energy * cells_in_patch(grid, side) /
                            (double)htlr_grid_size(grid);
    return fmax(rounding,
                PATCH_SHARE * budget->tolerance * budget->tolerance *
                    (budget->norms.patches[scale_for(side)] + diagonal_energy(budget->builder)));
}

double htlr_patch_allowance(const htlr_budget *budget) {
    return allowance_in_patch(budget, HTLR_PATCH);
}

/* Fine levels cost the most time, so they get the most. But a general kernel's coarse blocks in 3D
 * are large and share little, and hold most of its memory. */
static double level_weight(const htlr_budget *budget, const htlr_tree *tree, int level) {
    const double least = !budget->builder->invariant && tree->grid.dim == 3 ? 0.4 : 0.04;
    return fmax(least, fmin(1, 64 / (double)htlr_tree_cluster_cells(tree, level)));
}

static double share_by_energy(const htlr_budget *budget, const htlr_tree *tree, int level) {
    double total = level_weight(budget, tree, level);
    for (int other = 1; other < tree->levels; other++)
        if (other != level && htlr_tree_cluster_cells(tree, other) >= HTLR_SMALLEST_LEAF)
            total += level_weight(budget, tree, other);
    return WHOLE_SHARE * level_weight(budget, tree, level) / total;
}

static double budgeted_energy(const htlr_budget *budget) {
    return budget->norms.varying + diagonal_energy(budget->builder);
}

/* The highest limit under which the demands add up to at most `total`. */
static double fair_limit(int count, const double *demands, double total) {
    double limit = 0;
    for (int round = 0; round < count; round++) {
        double left = total;
        int unmet = 0;
        for (int i = 0; i < count; i++) {
            left -= demands[i] <= limit ? demands[i] : 0;
            unmet += demands[i] > limit;
        }
        limit = unmet ? left / unmet : INFINITY;
    }
    return limit;
}

double htlr_squared_norm_of(const htlr_budget *budget, const htlr_tree *tree, int level,
                            double share) {
    return share * budget->tolerance * budget->tolerance * budgeted_energy(budget) *
           fmin(COHERENCE * (double)htlr_tree_cluster_cells(tree, level),
                (double)htlr_grid_size(&tree->grid));
}

/* A level keeps its share of the energy unless the 2-norm forbids it. That happens where the
 * clusters are larger than the part of a row that holds its energy, as with a strong singularity:
 * errors that are small in each row then add up on a smooth input. Of this level and the finer
 * ones, those that ask for too much get equal parts of what the others leave. */
double htlr_level_share(const htlr_budget *budget, const htlr_tree *tree, int level,
                        const htlr_spending *spent) {
    double demands[HTLR_MAX_LEVELS] = {0};
    int count = 0;
    for (int finer = level; finer < tree->levels; finer++)
        if (finer == level || htlr_tree_cluster_cells(tree, finer) >= HTLR_SMALLEST_LEAF)
            demands[count++] =
                htlr_squared_norm_of(budget, tree, finer, share_by_energy(budget, tree, finer));
    const double whole = pow(COMPRESSED_NORM * budget->tolerance * budget->spectral_norm, 2);
    const double limit = fair_limit(count, demands, whole - spent->compressed);
    return share_by_energy(budget, tree, level) * (demands[0] > limit ? limit / demands[0] : 1);
}

/* Each level may take half of what is left, as the finer ones may need some too. */
double htlr_dropping_allowance(const htlr_budget *budget, const htlr_spending *spent) {
    return 0.5 * (DROPPED_NORM * budget->tolerance * budget->spectral_norm - spent->dropped);
}

double htlr_touching_allowance(const htlr_budget *budget, const htlr_tree *tree, int level) {
    double patches = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        patches *= fmax((double)tree->sides[level][axis] / HTLR_PATCH, 1);
    return fmax(patches / CORNER, 1) * htlr_patch_allowance(budget);
}

/* A kernel that grows with distance has far more energy on the patch that holds a block than on the
 * smallest. A block that reaches into that one is held to its energy for each entry. */
double htlr_allowance(const htlr_budget *budget, const htlr_tree *tree, int level, double share,
                      htlr_index offset) {
    int64_t span = 0, gap = 0; /* between the block's farthest cells, and its nearest */
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t distance = htlr_tree_distance(tree, level, offset, axis);
        span = htlr_max(span, distance + tree->sides[level][axis]);
        gap = htlr_max(gap, distance - tree->sides[level][axis] + 1);
    }
    const double in_smallest = htlr_patch_allowance(budget) * cells_in_patch(&tree->grid, span) /
                               cells_in_patch(&tree->grid, HTLR_PATCH);
    return fmin(share * budget->tolerance * budget->tolerance * budgeted_energy(budget),
                fmin(allowance_in_patch(budget, span), gap < HTLR_PATCH ? in_smallest : INFINITY));
}

/* The three are nearly orthogonal, so their energies add up, to WHOLE_SHARE; their 2-norms add up
 * to the tolerance. A better fit costs whole terms, and so gets the most. A band's end is a tap. */
static const struct {
    double energy, norm;
} SOURCE_SHARES[] = {
    [HTLR_FITTING] = {0.42, 0.6}, [HTLR_CUTTING] = {0.08, 0.2}, [HTLR_ALIASING] = {0.2, 0.2}};

double htlr_source_share(htlr_error_source source) {
    return SOURCE_SHARES[source].energy;
}

/* Sums over the ranks differ in their last bits with the number of ranks, which the matrix should
 * not. */
static double round_down(double value) {
    return exp2((floor(8 * log2(value) - 0.37) + 0.37) / 8);
}

/* On a patch the three share what four levels and their dense blocks would. */
htlr_error htlr_source_allowance(const htlr_budget *budget, htlr_error_source source) {
    const double energy = budgeted_energy(budget);
    return (htlr_error){
        round_down(SOURCE_SHARES[source].energy * budget->tolerance * budget->tolerance * energy),
        round_down(1.5 * htlr_patch_allowance(budget)),
        round_down(SOURCE_SHARES[source].norm * budget->tolerance * budget->spectral_norm)};
}

/* The errors of different levels and axes are orthogonal. The first transfer decides how much stays
 * on the cells, and gets the most; the shares of the others add up to the rest. */
double htlr_transfer_share(int height) {
    return height ? 0.8 / ((height + 1) * (height + 2)) : 0.6;
}

/* The error buys the most taps from the widest term of a level, whose band also sets the halo. A
 * tap costs less on a higher level. */
double htlr_cutting_weight(int height, double width) {
    return (0.03 + pow(width, 4)) / (1 + height * height);
}

/* The corners see the longest offsets. */
static void choose_views(htlr_budget *budget, const htlr_hints *hints) {
    const htlr_builder *builder = budget->builder;
    const htlr_grid *grid = &builder->grid;
    const int corners = 1 << grid->dim, own = corners + HTLR_SCATTERED_ANCHORS;
    if (builder->invariant) {
        budget->views[budget->view_count++] = (htlr_view){.kind = HTLR_DIFFERENCE};
        return;
    }
    for (int i = 0; i < own + hints->count; i++) {
        htlr_index anchor = i < own ? (htlr_index){{0}} : hints->cells[i - own];
        for (int axis = 0; i < own && axis < HTLR_AXES; axis++) {
            const double at =
                i < corners ? i >> (HTLR_AXES - 1 - axis) & 1 : htlr_random_uniform(axis, i);
            anchor.at[axis] = llround(at * (double)(grid->cells[axis] - 1));
        }
        budget->views[budget->view_count++] = (htlr_view){.kind = HTLR_ROW, .anchor = anchor};
        if (!htlr_keeps_half(builder))
            budget->views[budget->view_count++] =
                (htlr_view){.kind = HTLR_COLUMN, .anchor = anchor};
    }
}

static double diagonal_allowance(const htlr_budget *budget) {
    return sqrt(DIAGONAL_SHARE * fmin(budget->tolerance * budget->tolerance * budget->norms.varying,
                                      htlr_patch_allowance(budget)));
}

static htlr_status prepare_diagonal(htlr_builder *builder, const htlr_budget *budget) {
    builder->row_energy = budget->norms.whole;
    HTLR_TRY(htlr_prepare_diagonal(builder, builder->invariant ? 0 : diagonal_allowance(budget)));
    builder->row_energy += diagonal_energy(builder);
    /* Errors are counted in squares, which must neither overflow nor underflow. */
    double first[HTLR_MAX_PLANES] = {0};
    HTLR_TRY(htlr_cell_integrals(builder->rule, 1, &(htlr_index){{0}}, first));
    const double size = budget->norms.magnitude + htlr_entry_norm(builder->shape, first);
    if (size > 1e130 || (size > 0 && size < 1e-130))
        return HTLR_FAIL(HTLR_ERROR_KERNEL,
                         "a row of K sums to about %.0e, outside 1e-130 to 1e130; take a constant "
                         "factor out of the kernel",
                         size);
    return HTLR_OK;
}

/* The 2-norm is at least that of a row, and at least any Rayleigh quotient. */
static htlr_status measure_spectral_norm(htlr_builder *builder, htlr_budget *budget) {
    enum { EVERY = 3 }; /* view, as each costs a kernel value for every cell */
    const int views = (int)htlr_ceil_div(budget->view_count, EVERY);
    double energy = 0;
    for (int v = 0; v < budget->view_count; v += EVERY) {
        double quotient = 0;
        HTLR_TRY(htlr_largest_quotient(builder, &budget->views[v], &budget->norms, &quotient));
        energy += quotient * quotient / views;
    }
    budget->spectral_norm =
        (builder->kernel.radial ? SAMPLED_NORM : 1) *
        sqrt(fmax(energy, builder->row_energy /
                              (double)htlr_min(builder->shape.rows, builder->shape.columns)));
    return htlr_reduce(builder->placement->comm, HTLR_OK, &budget->spectral_norm, 1, MPI_MIN);
}

htlr_status htlr_budget_measure(htlr_builder *builder, const htlr_hints *hints,
                                htlr_budget *budget) {
    *budget = (htlr_budget){.builder = builder,
                            .tolerance = builder->method.tolerance / pow(2, hints->attempts),
                            .first_attempt = !hints->attempts};
    choose_views(budget, hints);
    builder->kernel.rough = true;
    HTLR_TRY(htlr_measure_norms(builder, budget->view_count, budget->views, &budget->norms));
    HTLR_TRY(htlr_agree(builder->placement->comm, prepare_diagonal(builder, budget)));
    HTLR_TRY(measure_spectral_norm(builder, budget));
    builder->kernel.rough = false;
    builder->spectral_norm = budget->spectral_norm;
    return HTLR_OK;
}

/* The scalings may put the largest weight on the radial part's error, and a typical one on the part
 * itself. What they leave in an entry themselves is rounding, and gets next to nothing. */
htlr_status htlr_budget_of_part(htlr_builder *builder, htlr_scalings *scalings,
                                htlr_builder *radial, htlr_budget *budget, bool *found) {
    static const double SCALING_SHARE = 0.02, LEAST_TOLERANCE = 1e-13;
    HTLR_TRY(
        htlr_find_scalings(builder, SCALING_SHARE * builder->method.tolerance, scalings, found));
    if (!*found)
        return HTLR_OK;
    radial->kernel = htlr_radial_part(scalings);
    radial->invariant = true;
    radial->method.tolerance = round_down((1 - SCALING_SHARE) * builder->method.tolerance *
                                          scalings->typical / scalings->largest);
    *found = radial->method.tolerance >= LEAST_TOLERANCE;
    return *found ? htlr_budget_measure(radial, &(htlr_hints){0}, budget) : HTLR_OK;
}

htlr_status htlr_adopt_budget(htlr_builder *builder, const htlr_scalings *scalings,
                              const htlr_budget *budget) {
    const double typical = round_down(scalings->typical);
    builder->row_energy = typical * typical * budget->builder->row_energy;
    builder->spectral_norm = typical * budget->spectral_norm;
    builder->heaviest = scalings->heaviest;
    return htlr_prepare_diagonal(builder, typical * diagonal_allowance(budget));
}
