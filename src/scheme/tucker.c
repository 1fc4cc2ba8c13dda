#include "scheme/tucker.h"

#include <string.h>

#include "measure/budget.h"
#include "scheme/basis.h"
#include "scheme/cross.h"

enum { MODES = 2 * HTLR_AXES, EXTRA_POINTS = 3 };

static int highest_order(const htlr_interpolation *interpolation,
                         const htlr_interaction *interaction) {
    return !interpolation->fixed && !interpolation->scheme->invariant
               ? interaction->order + EXTRA_POINTS
               : interaction->order;
}

static htlr_status prepare_order(const htlr_scheme *scheme, int order, htlr_arena *arena,
                                 htlr_interpolation *interpolation) {
    if (interpolation->projections[order][0][0])
        return HTLR_OK;
    const htlr_region clusters = htlr_tree_clusters(&scheme->tree, interpolation->level);
    const htlr_index last = htlr_region_index(&clusters, htlr_region_size(&clusters) - 1);
    const htlr_region extents[2] = {htlr_region_of(scheme->tree.sides[interpolation->level]),
                                    htlr_cluster_extent(scheme, interpolation->level, last)};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int end = 0; end < 2; end++) {
            htlr_projection *projection = HTLR_TAKE(arena, 1, htlr_projection);
            if (!projection)
                return arena->status;
            HTLR_TRY((interpolation->fixed ? htlr_chebyshev_projection : htlr_gauss_projection)(
                arena, htlr_region_side(&extents[end], axis), order, projection));
            interpolation->projections[order][axis][end] = projection;
        }
    return HTLR_OK;
}

htlr_status htlr_interpolation_prepare(const htlr_builder *builder, const htlr_scheme *scheme,
                                       int level, htlr_arena *arena,
                                       htlr_interpolation *interpolation) {
    const htlr_level *blocks = &scheme->levels[level];
    *interpolation = (htlr_interpolation){
        .scheme = scheme, .fixed = builder->method.tolerance == 0, .level = level};
    for (const htlr_interaction *interaction = blocks->interactions;
         interaction < blocks->interactions + blocks->interaction_count; interaction++)
        for (int order = interaction->order;
             interaction->kind == HTLR_FAR && order <= highest_order(interpolation, interaction);
             order++)
            HTLR_TRY(prepare_order(scheme, order, arena, interpolation));
    return HTLR_OK;
}

/* The target's or the source's half of a block. */
typedef struct side {
    htlr_lattice nodes;
    htlr_region degrees;
    unsigned inexact; /* the axes with fewer points than cells */
} side;

static side prepare_side(const htlr_scheme *scheme, const htlr_interpolation *interpolation,
                         int order, htlr_index cluster, htlr_mode_factor *factors) {
    const htlr_region extent = htlr_cluster_extent(scheme, interpolation->level, cluster);
    const htlr_projection *projections[HTLR_AXES];
    side result = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t cells = htlr_region_side(&extent, axis);
        const bool clipped = cells < scheme->tree.sides[interpolation->level][axis];
        const htlr_projection *projection = interpolation->projections[order][axis][clipped];
        projections[axis] = projection;
        factors[axis] =
            (htlr_mode_factor){projection->nodes, projection->order, projection->matrix};
        result.degrees.upper[axis] = projection->order;
        result.inexact |= (unsigned)(projection->nodes < cells) << axis;
    }
    result.nodes = htlr_lattice_of_nodes(&extent, projections);
    return result;
}

/* The energy in the first degrees that were not sampled, from the decay of the last two that
 * were. `energy` has an entry for each degree. */
static double extrapolate(const side *half, const double *energy) {
    double last = 0, before = 0;
    htlr_index degree;
    for (degree.at[0] = 0; degree.at[0] < half->degrees.upper[0]; degree.at[0]++)
        for (degree.at[1] = 0; degree.at[1] < half->degrees.upper[1]; degree.at[1]++)
            for (degree.at[2] = 0; degree.at[2] < half->degrees.upper[2]; degree.at[2]++, energy++)
                for (int axis = 0; axis < HTLR_AXES; axis++) {
                    const int64_t above = half->degrees.upper[axis] - degree.at[axis];
                    last += (half->inexact >> axis & 1) && above == 1 ? *energy : 0;
                    before += (half->inexact >> axis & 1) && above == 2 ? *energy : 0;
                }
    return last < before ? last * last / before : last;
}

/* places[i] is where function i lies among the sampled degrees; -1 if it does not, or its total
 * degree is above `degree`. Returns one past the last that is there, and marks those degrees in
 * `used`. */
static int locate(const htlr_basis *basis, const htlr_region *degrees, int degree, int *places,
                  char *used) {
    int size = 0;
    memset(used, 0, htlr_region_size(degrees));
    for (int i = 0; i < basis->size; i++) {
        const htlr_index term = htlr_term_index(basis->terms[i]);
        const bool kept = term.at[0] + term.at[1] + term.at[2] <= degree;
        places[i] =
            kept && htlr_region_holds(degrees, term) ? (int)htlr_region_place(degrees, term) : -1;
        if (places[i] >= 0) {
            used[places[i]] = 1;
            size = i + 1;
        }
    }
    return size;
}

/* The share of a block's energy that is rounding error. */
static const double NOISE = 1e-29;

/* The squared error: degrees that the basis lacks, and those beyond the samples. */
static double estimate_loss(const side sides[2], int planes, const double *core,
                            const char *const used[2], double *energy) {
    const int64_t counts[2] = {htlr_region_size(&sides[0].degrees),
                               htlr_region_size(&sides[1].degrees)};
    if (!sides[0].inexact && !sides[1].inexact && !memchr(used[0], 0, counts[0]) &&
        !memchr(used[1], 0, counts[1]))
        return 0;
    double *const energies[2] = {energy, energy + counts[0]};
    memset(energy, 0, (counts[0] + counts[1]) * sizeof *energy);
    for (int plane = 0; plane < planes; plane++)
        for (int64_t i = 0; i < counts[0]; i++, core += counts[1]) {
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (int64_t j = 0; j < counts[1]; j++) {
                sum += core[j] * core[j];
                energies[1][j] += core[j] * core[j];
            }
            energies[0][i] += sum;
        }
    double lost = 0;
    for (int64_t i = 0; i < counts[0]; i++)
        lost -= NOISE * energy[i];
    for (int half = 0; half < 2; half++) {
        lost += extrapolate(&sides[half], energies[half]);
        for (int64_t i = 0; i < counts[half]; i++)
            lost += used[half][i] ? 0 : energies[half][i];
    }
    return lost > 0 ? lost : 0;
}

/* The energy that one block may lose. */
static double bearable(const htlr_interpolation *interpolation,
                       const htlr_interaction *interaction) {
    const htlr_scheme *scheme = interpolation->scheme;
    return interaction->allowance *
           (double)htlr_tree_cluster_cells(&scheme->tree, interpolation->level) /
           (double)scheme->levels[interpolation->level].far_count;
}

static htlr_status sample_block(htlr_sampler *sampler, const htlr_interpolation *interpolation,
                                const htlr_interaction *interaction, const side sides[2]) {
    const double cells =
        (double)htlr_tree_cluster_cells(&interpolation->scheme->tree, interpolation->level);
    bool smooth = !interpolation->fixed && !htlr_is_zero(interaction->offset);
    /* A block with a point on every cell may have jumps, which crosses can miss. */
    for (int i = 0; i < 2 * HTLR_AXES; i++)
        smooth = smooth && (sides[i % 2].inexact >> i / 2 & 1 ||
                            interpolation->scheme->tree.grid.cells[i / 2] == 1);
    if (!smooth)
        return htlr_sample(sampler, &sides[0].nodes, &sides[1].nodes, HTLR_LIMITS);
    return htlr_sample_by_crosses(sampler, &sides[0].nodes, &sides[1].nodes,
                                  HTLR_CROSS_SHARE * bearable(interpolation, interaction) /
                                      (cells * cells));
}

static htlr_status interpolate(htlr_sampler *sampler, const htlr_interpolation *interpolation,
                               const htlr_interaction *interaction, htlr_index target,
                               htlr_block *block) {
    const htlr_scheme *scheme = interpolation->scheme;
    const htlr_basis *basis = &scheme->levels[interpolation->level].basis;
    htlr_mode_factor factors[MODES];
    const side sides[2] = {prepare_side(scheme, interpolation, interaction->order, target, factors),
                           prepare_side(scheme, interpolation, interaction->order,
                                        htlr_moved(target, interaction->offset),
                                        factors + HTLR_AXES)};
    HTLR_TRY(sample_block(sampler, interpolation, interaction, sides));
    HTLR_TRY(htlr_mode_products(&sampler->tensor, MODES, factors, htlr_planes(scheme->shape)));

    const int64_t rows = htlr_region_size(&sides[0].degrees);
    const int64_t columns = htlr_region_size(&sides[1].degrees);
    double *energy =
        htlr_sampler_scratch(sampler, HTLR_FOR_STEP, 2 * (rows + columns) + basis->size);
    if (!energy)
        return HTLR_ERROR_MEMORY;
    int *row_places = (int *)(energy + rows + columns), *column_places = row_places + basis->size;
    char *row_used = (char *)(column_places + basis->size), *column_used = row_used + rows;
    const int row_size =
        locate(basis, &sides[0].degrees, interaction->degree, row_places, row_used);
    const int column_size =
        locate(basis, &sides[1].degrees, interaction->degree, column_places, column_used);
    block->size = row_size > column_size ? row_size : column_size;

    const double *core = sampler->tensor.values;
    double *next = block->values;
    for (int64_t plane = 0; plane < htlr_planes(scheme->shape); plane++)
        for (int i = 0; i < block->size; i++)
            for (int j = 0; j < block->size; j++)
                *next++ = row_places[i] < 0 || column_places[j] < 0
                              ? 0
                              : core[(plane * rows + row_places[i]) * columns + column_places[j]];
    block->lost = estimate_loss(sides, htlr_planes(scheme->shape), core,
                                (const char *[]){row_used, column_used}, energy);
    return HTLR_OK;
}

htlr_status htlr_interpolate_block(htlr_sampler *sampler, const htlr_interpolation *interpolation,
                                   const htlr_interaction *interaction, htlr_index target,
                                   htlr_block *block) {
    htlr_interaction raised = *interaction;
    for (;; block->extra++) {
        raised.order = interaction->order + block->extra;
        raised.degree = interaction->degree + block->extra;
        HTLR_TRY(interpolate(sampler, interpolation, &raised, target, block));
        if (!(block->lost > bearable(interpolation, interaction)) || block->settled ||
            raised.order >= highest_order(interpolation, interaction))
            return HTLR_OK;
    }
}
