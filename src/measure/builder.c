#include "measure/builder.h"

#include <stddef.h>

#include "parallel/collective.h"

htlr_status htlr_builder_begin(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, const htlr_method *method,
                               htlr_builder *builder) {
    *builder = (htlr_builder){
        .placement = placement,
        .grid = *grid,
        .kernel = htlr_kernel_averages(kernel) ? *kernel : htlr_pointwise(kernel),
        .shape = htlr_kernel_shape(kernel),
        .invariant = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT),
        .method = *method,
        .memory_limit =
            (double)(method->memory_limit ? method->memory_limit : placement->memory_bytes),
    };
    return htlr_reduce(placement->comm, htlr_simd_select(&builder->simd), &builder->memory_limit, 1,
                       MPI_MIN);
}

htlr_builder htlr_open_builder(const htlr_builder *builder) {
    htlr_builder open = *builder;
    open.kernel = htlr_without_images(&builder->kernel);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        open.grid.periodic[axis] = false;
    return open;
}

void htlr_builder_release(htlr_builder *builder) {
    htlr_cell_rule_destroy(builder->rule);
    builder->rule = NULL;
    builder->loss = (htlr_loss){0};
}

htlr_status htlr_prepare_diagonal(htlr_builder *builder, double allowance) {
    const htlr_index first = {{0}};
    HTLR_TRY(htlr_cell_rule_create(&builder->kernel, &builder->grid, allowance, &builder->rule));
    builder->evaluations += htlr_cell_rule_setup_cost(builder->rule);
    return builder->invariant ? htlr_cell_integrals(builder->rule, 1, &first, builder->diagonal)
                              : HTLR_OK;
}

htlr_status htlr_afford(const htlr_builder *builder, double bytes) {
    if (bytes <= builder->memory_limit)
        return HTLR_OK;
    const bool giga = bytes >= 1e9;
    const double unit = giga ? 1e9 : 1e6;
    return HTLR_FAIL(
        HTLR_ERROR_TOO_LARGE,
        "the operator will not fit in memory: it needs %.3g %s on a rank, which has "
        "%.3g %s; use more nodes, a coarser grid or %s",
        bytes / unit, giga ? "GB" : "MB", builder->memory_limit / unit, giga ? "GB" : "MB",
        builder->method.tolerance > 0 ? "a looser tolerance" : "a lower rank or smaller leaves");
}

void htlr_report_progress(const htlr_builder *builder, const char *activity, double fraction) {
    if (builder->method.progress)
        builder->method.progress(builder->method.progress_context, activity, fraction);
}
