#include "scheme/diagonal.h"

#include "base/numbers.h"

enum { RUN = 256 }; /* cells */

/* Takes the kernel's limit at `cell` from `entry`. */
static htlr_status subtract_limit(htlr_sampler *sampler, htlr_index cell, double *entry) {
    const htlr_region one = htlr_region_at(cell);
    const htlr_lattice point = htlr_lattice_of_cells(&one);
    HTLR_TRY(htlr_sample(sampler, &point, &point, HTLR_LIMITS));
    for (int plane = 0; plane < htlr_planes(sampler->builder->shape); plane++)
        entry[plane] -= sampler->tensor.values[plane];
    return HTLR_OK;
}

htlr_status htlr_correct_diagonal(htlr_builder *builder, htlr_scheme *scheme) {
    const htlr_index origin = {{0}};
    htlr_correction *correction = &scheme->correction;
    *correction = (htlr_correction){.count = builder->invariant, .varies = !builder->invariant};
    for (int level = 0; level < scheme->tree.levels; level++) {
        const htlr_interaction *self = htlr_find_interaction(&scheme->levels[level], origin);
        correction->covered = correction->covered || (self && self->kind == HTLR_FAR);
    }
    for (int plane = 0; plane < HTLR_MAX_PLANES; plane++)
        correction->taps->entry[plane] = builder->diagonal[plane];
    if (correction->varies || !correction->covered)
        return HTLR_OK;
    htlr_sampler sampler = htlr_sampler_for(builder);
    const htlr_status status = subtract_limit(&sampler, origin, correction->taps->entry);
    htlr_sampler_release(&sampler, builder);
    return status;
}

htlr_status htlr_list_near_entries(htlr_builder *builder, int reach, htlr_correction *correction) {
    const int planes = htlr_planes(builder->shape);
    htlr_region near;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        near.upper[axis] = htlr_min(reach + 1, builder->grid.cells[axis]);
        near.lower[axis] = 1 - near.upper[axis];
    }
    const htlr_lattice differences = htlr_lattice_of_cells(&near);
    htlr_sampler sampler = htlr_sampler_for(builder);
    const htlr_status status = htlr_sample(&sampler, &differences, NULL, 0);
    *correction = (htlr_correction){.count = (int)htlr_region_size(&near)};
    for (int i = 0; status == HTLR_OK && i < correction->count; i++) {
        htlr_tap *tap = &correction->taps[i];
        tap->offset = htlr_negated(htlr_region_index(&near, i));
        for (int plane = 0; plane < planes; plane++)
            tap->entry[plane] = htlr_is_zero(tap->offset)
                                    ? builder->diagonal[plane]
                                    : sampler.tensor.values[i * planes + plane];
    }
    htlr_sampler_release(&sampler, builder);
    return status;
}

void htlr_correct_neighbours(const htlr_builder *builder, htlr_correction *correction) {
    const htlr_rule *rule = builder->kernel.rule;
    const int planes = htlr_planes(builder->shape);
    for (int i = 0; rule && i < rule->stencil.count; i++) {
        htlr_tap *tap = &correction->taps[correction->count++];
        tap->offset = rule->stencil.offsets[i];
        for (int plane = 0; plane < planes; plane++)
            tap->entry[plane] = rule->stencil.entries[i * planes + plane];
    }
}

typedef struct cell_job {
    bool covered;
    const htlr_region *cells;
    double *values;
} cell_job;

static htlr_status correct_run(void *context, htlr_sampler *sampler, int64_t run) {
    const cell_job *job = context;
    const htlr_builder *builder = sampler->builder;
    const int64_t count = htlr_min(RUN, htlr_region_size(job->cells) - run * RUN);
    const int planes = htlr_planes(builder->shape);
    double *values = job->values + run * RUN * planes;
    htlr_index cells[RUN] = {0};
    for (int64_t i = 0; i < count; i++)
        cells[i] = htlr_region_index(job->cells, run * RUN + i);
    HTLR_TRY(htlr_cell_integrals(builder->rule, count, cells, values));
    sampler->evaluations += count * htlr_cell_rule_cost(builder->rule);
    for (int64_t i = 0; job->covered && i < count; i++)
        HTLR_TRY(subtract_limit(sampler, cells[i], values + i * planes));
    return HTLR_OK;
}

htlr_status htlr_correct_cells(htlr_builder *builder, const htlr_correction *correction,
                               const htlr_region *cells, double *values) {
    cell_job job = {correction->covered, cells, values};
    const int64_t spent = htlr_cell_rule_setup_cost(builder->rule);
    HTLR_TRY(htlr_run_jobs(builder, "cell integrals", htlr_ceil_div(htlr_region_size(cells), RUN),
                           correct_run, &job));
    builder->evaluations += htlr_cell_rule_setup_cost(builder->rule) - spent;
    return HTLR_OK;
}
