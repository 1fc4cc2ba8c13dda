#include <math.h>

#include "figures.h"
#include "job.h"
#include "process/blas.h"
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

static const char *const phase_keys[] = {[HTLR_PHASE_CONTRACTION] = "contraction",
                                         [HTLR_PHASE_NEAR] = "near",
                                         [HTLR_PHASE_FAR] = "far",
                                         [HTLR_PHASE_WAITING] = "waiting",
                                         [HTLR_PHASE_EXPANSION] = "expansion"};

enum { PHASES = sizeof phase_keys / sizeof *phase_keys };

/* Reading the clock takes time too, so the phases get products of their own. Of the fastest, each
 * phase is the mean over the ranks: the largest of each would count a delay again as waiting. */
static htlr_status time_phases(job *work, double phases[PHASES]) {
    enum { MOST_PRODUCTS = 3 };
    const int repeats = integer_or(&work->opts, OPT_REPEAT, MOST_PRODUCTS);
    double best = INFINITY;
    progress_step("timing the phases");
    for (int done = 0; done < repeats && done < MOST_PRODUCTS; done++) {
        double seconds = 0;
        TRY(library(htlr_operator_set_timing(work->op, 1)));
        TRY(job_apply(work, &seconds));
        for (int phase = 0; phase < PHASES && seconds < best; phase++)
            TRY(library(htlr_operator_phase_seconds(work->op, (htlr_phase)phase, &phases[phase])));
        best = fmin(best, seconds);
    }
    MPI_Allreduce(MPI_IN_PLACE, phases, PHASES, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    for (int phase = 0; phase < PHASES; phase++)
        phases[phase] /= world_size();
    return library(htlr_operator_set_timing(work->op, 0));
}

htlr_status run_bench(job *work) {
    double seconds = 0, error = 0, dgemm_rate = 0, flops = 0, evaluations = 0;
    double figures[SHARED_FIGURES], phases[PHASES] = {0};
    TRY(job_place(work));
    TRY(job_describe(work));
    TRY(job_open(work, OPT_IN));
    TRY(job_build(work));
    TRY(time_products(work, &seconds));
    TRY(time_phases(work, phases));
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
    report_group_begin("phases");
    for (int phase = 0; phase < PHASES; phase++)
        report_number(phase_keys[phase], phases[phase]);
    report_group_end();
    report_number("ns_per_unknown",
                  1e9 * seconds_per_vector / (double)htlr_operator_global_size(work->op));
    report_number("gflops_per_core", rate / 1e9);
    report_number("dgemm_gflops_per_core", dgemm_rate / 1e9);
    report_number("fraction_of_dgemm", rate / dgemm_rate);
    report_text("blas", blas_description());
    for (int i = 0; i < SHARED_FIGURES; i++)
        report_number(work->space.points && shared_figures[i].figure == HTLR_FIGURE_LEAF_CELLS
                          ? "leaf_points"
                          : shared_figures[i].key,
                      figures[i]);
    report_number("kernel_evaluations", evaluations);
    return job_report_end(work);
}
