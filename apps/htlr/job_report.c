/* The keys that the subcommands' reports share. */
#include <inttypes.h>
#include <stdio.h>
#include <sys/resource.h>

#include "job.h"
#include "report.h"

static void report_shape(const char *key, int dim, const int64_t *sides) {
    char text[80] = "";
    int length = 0;
    for (int k = 0; k < dim; k++)
        length += snprintf(text + length, sizeof text - (size_t)length, "%s%" PRId64, k ? "x" : "",
                           sides[k]);
    report_text(key, text);
}

void job_report_domain(const job *work) {
    report_number("unknowns", count_global(&work->space));
    if (work->targets.points)
        report_number("targets", count_global(&work->targets));
    if (work->has_grid)
        report_shape("grid", work->grid.dim, work->grid.shape);
    else if (work->mesh) /* every report on a mesh has this key */
        report_text("grid", "none");
    if (work->shape.rows * work->shape.columns > 1)
        report_shape("components", 2, (int64_t[]){work->shape.rows, work->shape.columns});
}

htlr_status job_report(job *work, double error) {
    double threads = 0, operator_bytes = 0, workspace_bytes = 0;
    TRY(library(htlr_operator_figure(work->op, HTLR_FIGURE_THREADS, &threads)));
    TRY(library(htlr_operator_figure(work->op, HTLR_FIGURE_OPERATOR_BYTES, &operator_bytes)));
    TRY(library(htlr_operator_figure(work->op, HTLR_FIGURE_WORKSPACE_BYTES, &workspace_bytes)));
    if (given(&work->opts, OPT_VIEW) || !work->has_grid)
        TRY(library(htlr_operator_view(work->op, &work->levels, work->view)));
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    const double peak = largest(1024.0 * (double)usage.ru_maxrss);

    report_begin(&work->opts);
    job_report_domain(work);
    report_number("vectors", (double)work->vectors);
    report_number("ranks", world_size());
    report_number("threads", threads);
    report_text("simd", htlr_simd());
    if (!work->has_grid)
        report_text("near_blocks", work->view[work->levels - 1].backend);
    report_number("construct_seconds", work->construct_seconds);
    report_number("operator_bytes", operator_bytes);
    report_number("workspace_bytes", workspace_bytes);
    report_number("peak_bytes_per_rank", peak);
    if (given(&work->opts, OPT_CHECK))
        report_number("error", error);
    return HTLR_OK;
}

htlr_status job_report_end(const job *work) {
    if (!given(&work->opts, OPT_VIEW))
        return report_end();
    report_rows_begin("view");
    for (int level = 0; level < work->levels; level++) {
        const htlr_level_view *row = &work->view[level];
        report_row();
        report_number("level", level);
        if (work->has_grid)
            report_shape("cluster", work->grid.dim, row->sides);
        report_text("backend", row->backend);
        report_number("basis", row->basis);
        report_number("bytes", row->bytes);
        report_number("flops", row->flops);
        report_number("error_share", row->error_share);
    }
    report_rows_end();
    return report_end();
}
