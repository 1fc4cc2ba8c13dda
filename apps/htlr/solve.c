#include <inttypes.h>
#include <math.h>

#include "job.h"
#include "process/signals.h"
#include "progress.h"
#include "report.h"

static const char *const PRECONDITIONERS[] = {"auto", "none", "multilevel", "factor"};

static int watch(void *context, int64_t iteration, double residual) {
    (void)context;
    if (iteration == 0)
        progress_step("solving");
    else
        progress_say("iteration %" PRId64 ": residual %.2e", iteration, residual);
    return signals_ask_to_stop();
}

static htlr_status configure(job *work) {
    const options *opts = &work->opts;
    TRY(library(htlr_solver_create(work->op, &work->solver)));
    htlr_solver *solver = work->solver;
    TRY(library(
        htlr_solver_set_method(solver, (htlr_solve_method)integer_or(opts, OPT_METHOD, 0))));
    TRY(library(htlr_solver_set_preconditioner(
        solver, (htlr_preconditioner)integer_or(opts, OPT_PRECOND, 0))));
    if (given(opts, OPT_RTOL))
        TRY(blame("rtol", library(htlr_solver_set_tolerance(solver, opts->number[OPT_RTOL]))));
    if (given(opts, OPT_MAX_ITER))
        TRY(library(htlr_solver_set_max_iterations(solver, integer_or(opts, OPT_MAX_ITER, 0))));
    if (given(opts, OPT_RESTART))
        TRY(blame("restart",
                  library(htlr_solver_set_restart(solver, integer_or(opts, OPT_RESTART, 0)))));
    TRY(library(htlr_solver_set_use_guess(solver, given(opts, OPT_GUESS))));
    return library(htlr_solver_set_monitor(solver, watch, NULL));
}

static void comment_on_check(const job *work, double error) {
    const double asked = number_or(&work->opts, OPT_RTOL, 1e-8);
    if (error > 10 * asked)
        warn("against the exact matrix the residual is %.1e, not %.1e: %s", error, asked,
             work->oversample > 0 ? "the transfer between mesh and grid limits it; raise "
                                    "--oversample, or leave it out"
                                  : "the operator's own error limits it; give a smaller --tol");
}

/* Writes and reports the solution, or after `outcome` the best iterate. */
static htlr_status deliver(job *work, htlr_status outcome, double setup_seconds, double seconds) {
    double error = NAN;
    TRY(job_write(work));
    if (outcome != HTLR_ERROR_INTERRUPTED)
        TRY(job_check(work, work->sought, work->given, &error));
    if (htlr_solver_warning(work->solver))
        warn("%s", htlr_solver_warning(work->solver));
    else if (outcome == HTLR_OK)
        comment_on_check(work, error);
    TRY(job_report(work, error));
    report_number("iterations", (double)htlr_solver_iterations(work->solver));
    report_number("residual", htlr_solver_residual(work->solver));
    report_truth("converged", htlr_solver_converged(work->solver));
    report_number("solve_seconds", seconds);
    report_number("setup_seconds", setup_seconds);
    report_text("preconditioner", PRECONDITIONERS[htlr_solver_preconditioner(work->solver)]);
    report_number("preconditioner_levels", htlr_solver_levels(work->solver));
    return job_report_end(work);
}

/* The solver found, before it began, that it could not converge. There is no iterate to write. */
static htlr_status report_no_attempt(job *work, double seconds) {
    TRY(job_report(work, NAN));
    report_number("iterations", 0);
    report_number("residual", NAN);
    report_truth("converged", false);
    report_number("solve_seconds", seconds);
    return job_report_end(work);
}

htlr_status run_solve(job *work) {
    if (number_or(&work->opts, OPT_RTOL, 0) >= 1)
        return REFUSE("--rtol is relative to the right-hand side, and must be below 1");
    TRY(job_place(work));
    TRY(job_describe(work));
    if (work->shape.rows != work->shape.columns)
        return REFUSE("a solve needs a square kernel, and this one is %d x %d", work->shape.rows,
                      work->shape.columns);
    if (integer_or(&work->opts, OPT_PRECOND, 0) ==
        (work->has_grid ? HTLR_PRECONDITIONER_FACTOR : HTLR_PRECONDITIONER_MULTILEVEL))
        return REFUSE("--precond multilevel is for --grid, and factor for --points and for --mesh "
                      "without --oversample");
    TRY(job_open(work, OPT_RHS));
    TRY(job_build(work));
    TRY(agree(configure(work)));

    progress_step("setting up the solver");
    const double started = MPI_Wtime();
    const htlr_status readiness = library(htlr_solver_setup(work->solver));
    const double setup_seconds = largest(MPI_Wtime() - started);
    if (readiness == HTLR_ERROR_CONVERGENCE && given(&work->opts, OPT_JSON))
        TRY(report_no_attempt(work, setup_seconds));
    TRY(readiness);
    signals_catch_ending();
    const htlr_status outcome =
        library(htlr_solve(work->solver, work->scalar, work->vectors, work->given, work->sought));
    const double seconds = largest(MPI_Wtime() - started);
    if (outcome != HTLR_OK && outcome != HTLR_ERROR_CONVERGENCE &&
        outcome != HTLR_ERROR_INTERRUPTED)
        return outcome;

    TRY(deliver(work, outcome, setup_seconds, seconds));
    const char *path = work->opts.text[OPT_OUT];
    if (outcome == HTLR_ERROR_INTERRUPTED)
        set_cause("stopped by a signal after %" PRId64 " iterations, at a residual of %.2e",
                  htlr_solver_iterations(work->solver), htlr_solver_residual(work->solver));
    if (outcome != HTLR_OK)
        set_cause("%s\nhtlr: %s holds the best iterate, NOT CONVERGED%s", cause(), path,
                  has_extension(path, ".vti") || has_extension(path, ".vtu")
                      ? ""
                      : "; --guess resumes from it");
    return outcome;
}
