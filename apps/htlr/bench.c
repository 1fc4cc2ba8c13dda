#include <math.h>

#include "blas.h"
#include "figures.h"
#include "job.h"
#include "progress.h"
#include "report.h"

static htlr_status time_products(job *work, double *best) {
    const int repeats = integer_or(&work->opts, OPT_REPEAT, 5);
    progress_step("warming up");
    TRY(job_apply(work, best));
    *best = INFINITY;
    for (int done = 0; done < repeats; done++) {
        double seconds = 0;
        progress_say("timing product %d of %d", done + 1, repeats);
        TRY(job_apply(work, &seconds));
        *best = fmin(*best, seconds);
    }
    return HTLR_OK;
}

htlr_status run_bench(job *work) {
    double seconds = 0, error = 0, dgemm_rate = 0, flops = 0, evaluations = 0;
    double figures[SHARED_FIGURES];
    TRY(job_place(work));
    TRY(job_describe(work));
    TRY(job_open(work, OPT_IN));
    TRY(job_build(work));
    TRY(time_products(work, &seconds));
    TRY(blas_measure_rate(&dgemm_rate));
    TRY(job_check(work, work->given, work->sought, &error));
    for (int i = 0; i < SHARED_FIGURES; i++)
        TRY(library(htlr_operator_figure(work->op, shared_figures[i].figure, &figures[i])));
    TRY(library(htlr_operator_figure(work->op, HTLR_FIGURE_FLOPS, &flops)));
    TRY(library(htlr_operator_figure(work->op, HTLR_FIGURE_KERNEL_EVALUATIONS, &evaluations)));
    double cores = job_threads(work);
    MPI_Allreduce(MPI_IN_PLACE, &cores, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);

    const double seconds_per_vector = seconds / (double)work->vectors;
    const double rate = flops / seconds_per_vector / cores;
    TRY(job_report(work, error));
    report_number("apply_seconds", seconds);
    report_number("ns_per_unknown",
                  1e9 * seconds_per_vector / (double)htlr_operator_global_size(work->op));
    report_number("gflops_per_core", rate / 1e9);
    report_number("dgemm_gflops_per_core", dgemm_rate / 1e9);
    report_number("fraction_of_dgemm", rate / dgemm_rate);
    report_text("blas", blas_description());
    for (int i = 0; i < SHARED_FIGURES; i++)
        report_number(shared_figures[i].key, figures[i]);
    report_number("kernel_evaluations", evaluations);
    return report_end();
}
