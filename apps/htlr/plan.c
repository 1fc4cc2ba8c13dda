#include <math.h>

#include "figures.h"
#include "job.h"
#include "progress.h"
#include "report.h"

htlr_status run_plan(job *work) {
    enum { OPERATOR_BYTES = SHARED_FIGURES, WORKSPACE_BYTES, FIGURES };
    htlr_figure figures[FIGURES] = {[OPERATOR_BYTES] = HTLR_FIGURE_OPERATOR_BYTES,
                                    [WORKSPACE_BYTES] = HTLR_FIGURE_WORKSPACE_BYTES};
    double values[FIGURES] = {0};
    for (int i = 0; i < SHARED_FIGURES; i++)
        figures[i] = shared_figures[i].figure;
    const int ranks = integer_or(&work->opts, OPT_RANKS, 1);
    TRY(job_describe(work));
    progress_step("planning");
    TRY(agree(world_rank() == 0 ? library(htlr_plan_view(work->problem, ranks, FIGURES, figures,
                                                         values, &work->levels, work->view))
                                : HTLR_OK));

    report_begin(&work->opts);
    job_report_domain(work);
    report_number("ranks", ranks);
    report_number("operator_bytes", values[OPERATOR_BYTES]);
    report_number("workspace_bytes", values[WORKSPACE_BYTES]);
    report_number("vector_bytes_per_rank", sizeof(double) *
                                               ceil(count_global(&work->space) / ranks) *
                                               fmax(work->shape.rows, work->shape.columns));
    for (int i = 0; i < SHARED_FIGURES; i++)
        report_number(shared_figures[i].key, values[i]);
    return job_report_end(work);
}
