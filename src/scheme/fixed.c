#include "scheme/fixed.h"

#include <math.h>
#include <string.h>

#include "measure/norms.h"
#include "parallel/collective.h"
#include "scheme/basis.h"
#include "scheme/diagonal.h"
#include "scheme/tucker.h"

/* The paper's largest blocks span half of the box. Overhang can make a level's clusters longer,
 * and interpolation on them worse, so their blocks wait for the next level. */
static bool too_long(const htlr_method *method, const htlr_scheme *scheme, int level) {
    const htlr_grid *grid = &scheme->tree.grid;
    double box = 0, cluster = 0;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++) {
        const int64_t side = scheme->tree.sides[level][axis];
        box = fmax(box, (double)grid->cells[axis] * grid->step[axis]);
        if (side > 1 && side >= method->tucker_rank)
            cluster = fmax(cluster, (double)side * grid->step[axis]);
    }
    return cluster > 0.55 * box;
}

static bool admissible(const htlr_method *method, const htlr_scheme *scheme, int level,
                       htlr_index offset) {
    const double eta = method->eta > 0 ? method->eta : sqrt(scheme->tree.grid.dim);
    if (too_long(method, scheme, level))
        return false;
    return method->admissibility == HTLR_WEAK
               ? !htlr_is_zero(offset)
               : htlr_tree_admissible(&scheme->tree, level, offset, eta);
}

static htlr_status classify_level(const htlr_builder *builder, htlr_scheme *scheme, int level) {
    const int order = builder->method.tucker_rank;
    htlr_level *blocks = &scheme->levels[level];
    HTLR_TRY(htlr_afford(builder,
                         (double)htlr_most_interactions(scheme, level) * sizeof(htlr_interaction)));
    HTLR_TRY(htlr_list_interactions(scheme, level));
    for (htlr_interaction *interaction = blocks->interactions;
         interaction < blocks->interactions + blocks->interaction_count; interaction++) {
        interaction->kind =
            interaction->covered || admissible(&builder->method, scheme, level, interaction->offset)
                ? HTLR_FAR
                : HTLR_NEAR;
        interaction->order = order;
        interaction->degree = HTLR_AXES * order;
    }
    htlr_count_interactions(blocks);
    if (blocks->far_count || (level && scheme->levels[level - 1].basis.size))
        return htlr_polynomial_basis(scheme, level, order, HTLR_AXES * order);
    return HTLR_OK;
}

static htlr_status interpolate_core(void *context, htlr_sampler *sampler, int64_t job) {
    const htlr_interpolation *interpolation = context;
    const htlr_interaction *interaction =
        &interpolation->scheme->levels[interpolation->level].interactions[job];
    htlr_block block = {.values = interaction->core};
    htlr_index target; /* any whole pair will do; this one is inside the box if any is */
    for (int axis = 0; axis < HTLR_AXES; axis++)
        target.at[axis] = interaction->offset.at[axis] < 0 ? -interaction->offset.at[axis] : 0;
    return interaction->core
               ? htlr_interpolate_block(sampler, interpolation, interaction, target, &block)
               : HTLR_OK;
}

static int64_t core_values(const htlr_scheme *scheme, int level) {
    const int64_t size = scheme->levels[level].basis.size;
    return htlr_planes(scheme->shape) * size * size;
}

static htlr_status make_cores(htlr_builder *builder, htlr_scheme *scheme) {
    double values = 0;
    for (int level = 0; level < scheme->tree.levels; level++)
        for (int64_t i = 0; i < scheme->levels[level].interaction_count; i++)
            if (htlr_holds_core(scheme, level, &scheme->levels[level].interactions[i]))
                values += (double)core_values(scheme, level);
    HTLR_TRY(htlr_afford(builder, values * sizeof(double)));

    for (int level = 0; level < scheme->tree.levels; level++) {
        const htlr_level *blocks = &scheme->levels[level];
        htlr_interpolation interpolation;
        for (htlr_interaction *interaction = blocks->interactions;
             interaction < blocks->interactions + blocks->interaction_count; interaction++)
            if (htlr_holds_core(scheme, level, interaction))
                interaction->core = HTLR_TAKE(&scheme->arena, core_values(scheme, level), double);
        HTLR_TRY(scheme->arena.status);
        HTLR_TRY(
            htlr_interpolation_prepare(builder, scheme, level, &scheme->arena, &interpolation));
        HTLR_TRY(htlr_run_jobs(builder, NULL, blocks->interaction_count, interpolate_core,
                               &interpolation));
    }
    return HTLR_OK;
}

static htlr_status build(htlr_builder *builder, htlr_scheme *scheme) {
    HTLR_TRY(htlr_prepare_diagonal(builder, 0));
    for (int level = 0; level < scheme->tree.levels; level++)
        HTLR_TRY(classify_level(builder, scheme, level));
    HTLR_TRY(htlr_correct_diagonal(builder, scheme));
    return scheme->has_cores ? make_cores(builder, scheme) : HTLR_OK;
}

htlr_status htlr_fixed_scheme(htlr_builder *builder, htlr_scheme *scheme) {
    scheme->shape = builder->shape;
    scheme->invariant = builder->invariant;
    scheme->has_cores = builder->invariant && builder->method.storage == HTLR_STORAGE_AUTO;
    scheme->symmetric = htlr_keeps_half(builder);
    htlr_tree_with_leaf(&builder->grid, builder->method.leaf_side, &scheme->tree);
    if (scheme->has_cores) {
        const htlr_view difference = {.kind = HTLR_DIFFERENCE};
        htlr_norms norms;
        HTLR_TRY(htlr_measure_norms(builder, 1, &difference, &norms));
        memcpy(scheme->odd, norms.odd, sizeof scheme->odd);
        scheme->reciprocal = htlr_kernel_is(&builder->kernel, HTLR_KERNEL_SYMMETRIC);
        /* Folding pairs each cell of a leaf with another. */
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const int64_t side = scheme->tree.sides[scheme->tree.levels - 1][axis];
            scheme->mirrored[axis] = norms.mirrored[axis] && (side == 1 || side % 2 == 0);
        }
    }
    return htlr_agree(builder->placement->comm, build(builder, scheme));
}
